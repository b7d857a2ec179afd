"""Which headsets a server starts with: those of its settings file, and those that it had when it last ran."""

import logging
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from bci_server.core.errors import BciError
from bci_server.runtime.settings import HeadsetSettings
from bci_server.storage.headsets import HeadsetEntry, read_headset

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Remembered:
    folder: Path
    entry: HeadsetEntry
    settings: HeadsetSettings


def read_remembered(headsets: Path) -> list[Remembered]:
    """Newest first. A record that cannot be read stays where it is."""
    found = []
    for folder in (record.parent for record in headsets.glob("*/headset.json")):
        try:
            entry = read_headset(folder)
            found.append(Remembered(folder, entry, HeadsetSettings.model_validate(entry.settings)))
        except (BciError, ValidationError) as error:
            log.warning("A headset is not restored: %s", error, extra={"folder": str(folder)})
    return sorted(found, key=lambda each: each.entry.created, reverse=True)


def is_same_stream(one: HeadsetSettings, other: HeadsetSettings) -> bool:
    """Amplifiers of one make share a name, so whatever tells them apart must not differ."""
    marks = [(getattr(one, name), getattr(other, name)) for name in ("source_id", "hostname")]
    return one.stream == other.stream and all(None in pair or pair[0] == pair[1] for pair in marks)


def take_predecessor(
    wanted: HeadsetSettings, remembered: list[Remembered], named: set[str | None]
) -> Remembered | None:
    """Remove from the list the one that this headset of the settings file carries on. `named` are that file's ids."""
    candidates = [
        each
        for each in remembered
        if is_same_stream(wanted, each.settings) and (each.entry.id == wanted.id or each.entry.id not in named)
    ]
    best = max(
        candidates,
        key=lambda each: (
            each.entry.id == wanted.id,
            each.entry.from_settings_file,
            each.entry.settings == wanted.connection(),
        ),
        default=None,
    )
    if best:
        remembered.remove(best)
    return best
