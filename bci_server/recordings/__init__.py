"""Reading recordings in the formats that labs use, and writing XDF."""

from bci_server.recordings.reading import main_files, read_recording

__all__ = ["main_files", "read_recording"]
