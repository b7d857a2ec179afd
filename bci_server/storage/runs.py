"""Recorded runs: `recordings/ID/` holds `run.json` and `run.xdf`."""

import logging
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import msgspec

from bci_server.core.errors import Conflict, NotFound, StorageError, listing
from bci_server.storage.data_dir import DataDirectory
from bci_server.storage.files import ID_PATTERN, new_id, now, read_record, write_record, writing

log = logging.getLogger(__name__)

VERSION = 1
_INTERRUPTED = "The server stopped without closing it. All but its last moment is in the file."


@dataclass
class RunEntry:
    headset: str
    stream: str
    state: Literal["recording", "done", "failed"] = "recording"
    error: str | None = None
    continues: str | None = None  # the recording that this one took over from
    id: str = field(default_factory=new_id)
    created: str = field(default_factory=now)


class RunShelf:
    def __init__(self, data: DataDirectory) -> None:
        self._data, self._folder = data, data.path / "recordings"
        self._entries: dict[str, RunEntry] = {}
        for record in self._folder.glob("*/run.json"):
            try:
                entry = msgspec.convert(read_record(record, VERSION), RunEntry)
            except (StorageError, msgspec.ValidationError) as error:
                log.warning("A recording is left out: %s", error, extra={"recording": record.parent.name})
                continue
            if entry.state == "recording":
                entry.state, entry.error = "failed", _INTERRUPTED
            if ID_PATTERN.fullmatch(record.parent.name):
                entry.id = record.parent.name
                self._entries[entry.id] = entry

    def file(self, run_id: str) -> Path:
        return self._folder / self._entry(run_id).id / "run.xdf"

    def describe(self, run_id: str) -> dict[str, Any]:
        entry, size, seconds = self._entry(run_id), 0, 0.0
        with suppress(OSError, ValueError):
            facts = self.file(run_id).stat()
            size, seconds = facts.st_size, max(facts.st_mtime - datetime.fromisoformat(entry.created).timestamp(), 0.0)
        return asdict(entry) | {"bytes": size, "seconds": round(seconds, 1)}

    def describe_all(self) -> list[dict[str, Any]]:
        return sorted(map(self.describe, list(self._entries)), key=lambda each: each["created"])

    def add(self, entry: RunEntry) -> None:
        folder = self._folder / entry.id
        try:
            with writing("the recording"):
                folder.mkdir(parents=True)
            write_record(folder / "run.json", VERSION, asdict(entry))
        except StorageError:
            with suppress(OSError):
                folder.rmdir()
            raise
        self._entries[entry.id] = entry

    def save(self, entry: RunEntry) -> None:
        """On a full disk the record stays as it was, and a restart takes the run for interrupted."""
        with suppress(StorageError):
            write_record(self._folder / entry.id / "run.json", VERSION, asdict(entry))

    def delete(self, run_id: str) -> None:
        entry = self._entry(run_id)
        if entry.state == "recording":
            raise Conflict(
                f"This recording is still running. End it with DELETE /v1/headsets/{entry.headset}/recording."
            )
        self._entries.pop(run_id, None)
        self._data.remove(self._folder / run_id)

    def _entry(self, run_id: str) -> RunEntry:
        if run_id not in self._entries:
            raise NotFound(f"There is no recording '{run_id:.64}'. Known: {listing(list(self._entries))}.")
        return self._entries[run_id]
