"""Reading recordings in the formats that labs use, and writing XDF."""

from bci_server.recordings.from_mne import recording_from_raw
from bci_server.recordings.reading import main_files, read_recording
from bci_server.recordings.xdf_writer import XdfWriter

__all__ = ["XdfWriter", "main_files", "read_recording", "recording_from_raw"]
