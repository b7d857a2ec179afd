"""A headset's folder, from which a restart brings it back: `headset.json`, and what its model has learned."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from bci_server.core.errors import StorageError
from bci_server.core.events import Mode
from bci_server.storage.files import new_id, now, read_record, write_record, writing

VERSION = 1


@dataclass(frozen=True)
class DecoderEntry:
    """The model that a headset runs, and how."""

    model: str
    mode: Mode
    hop_seconds: float
    learn: bool = False
    # Names the file of what it learns. Each new choice has its own, so none starts from another's learning.
    sitting: str = field(default_factory=new_id, compare=False)

    def learned_file(self, folder: Path) -> Path:
        return folder / f"{self.sitting}.bci"


@dataclass
class HeadsetEntry:
    id: str
    settings: dict[str, Any]
    from_settings_file: bool = False
    decoder: DecoderEntry | None = None
    outlet: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)  # JSON values of what else runs on it, by name
    created: str = field(default_factory=now)

    def save(self, folder: Path) -> None:
        with writing("the headset's record"):
            folder.mkdir(exist_ok=True)
            write_record(folder / "headset.json", VERSION, asdict(self))
            for learned in set(folder.glob("*.bci")) - {self.decoder and self.decoder.learned_file(folder)}:
                learned.unlink(missing_ok=True)


def read_headset(folder: Path) -> HeadsetEntry:
    try:
        return msgspec.convert(read_record(folder / "headset.json", VERSION), HeadsetEntry)
    except msgspec.ValidationError as error:
        raise StorageError(f"'{folder}' holds a damaged record: {error}. Delete the folder.") from error
