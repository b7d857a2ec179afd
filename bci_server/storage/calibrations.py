"""A calibration's folder: `calibration.json`, and a folder for each recording with its files and `recording.json`."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from bci_server.core.errors import StorageError
from bci_server.storage.files import new_id, now, read_record, write_record

VERSION = 1

State = Literal["collecting", "training", "done", "failed"]


@dataclass
class RecordingEntry:
    """One upload, or one unbroken stretch from a headset. `main_files` are those to open; the rest belong to them."""

    files: list[str]
    main_files: list[str]
    trials: dict[str, int] = field(default_factory=dict)
    ignored_markers: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    montage: str | None = None
    reference: str | list[str] | None = None
    id: str = field(default_factory=new_id)
    created: str = field(default_factory=now)
    overrides: dict[str, Any] = field(default_factory=dict)  # further arguments for `read_recording`

    def save(self, folder: Path) -> None:
        write_record(folder / "recording.json", VERSION, asdict(self))


@dataclass
class CalibrationEntry:
    paradigm: dict[str, Any]
    user: str | None = None
    state: State = "collecting"
    model: str | None = None
    error: str | None = None
    created: str = field(default_factory=now)

    def save(self, folder: Path) -> None:
        write_record(folder / "calibration.json", VERSION, asdict(self))


def files_of(calibration: Path, recording_id: str) -> Path:
    """Kept apart from our own records, so that no upload's name can collide with them."""
    return calibration / recording_id / "files"


def read_calibration(folder: Path) -> tuple[CalibrationEntry, list[RecordingEntry]]:
    try:
        entry = CalibrationEntry(**read_record(folder / "calibration.json", VERSION))
        recordings = [RecordingEntry(**read_record(path, VERSION)) for path in folder.glob("*/recording.json")]
    except TypeError as error:
        raise StorageError(f"'{folder}' holds a damaged record: {error}. Restore it from a backup.") from error
    return entry, sorted(recordings, key=lambda recording: recording.created)
