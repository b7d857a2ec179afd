"""The one way in to every format."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_server.core.electrodes import apply_montage
from bci_server.core.errors import RecordingError, listing
from bci_server.core.signal import Recording, Reference
from bci_server.recordings.assembly import Unreadable
from bci_server.recordings.brainvision import read_brainvision
from bci_server.recordings.brainvision_files import COMPANIONS, header_of
from bci_server.recordings.edf import read_edf
from bci_server.recordings.fif import read_fif
from bci_server.recordings.fif_tags import continuations
from bci_server.recordings.gdf import read_gdf
from bci_server.recordings.muse import read_muse
from bci_server.recordings.openbci import is_openbci, read_openbci
from bci_server.recordings.tables import open_table
from bci_server.recordings.xdf import read_xdf


def _read_table(path: Path) -> Recording:
    table = open_table(path)
    return read_openbci(table) if is_openbci(table) else read_muse(table)


_READERS: dict[str, Callable[[Path], Recording]] = {
    ".vhdr": read_brainvision,
    ".edf": read_edf,
    ".bdf": read_edf,
    ".fif": read_fif,
    ".fif.gz": read_fif,
    ".xdf": read_xdf,
    ".gdf": read_gdf,
    ".txt": _read_table,
    ".csv": _read_table,
    ".tsv": _read_table,
}


def read_recording(
    path: str | os.PathLike[str], *, montage: str | None = None, reference: Reference | None = None
) -> Recording:
    """A recording in float32 microvolts. `montage` names the cap, and `reference` is noted for the pipeline."""
    path = Path(path)
    try:
        _require_content(path)
        if path.suffix.lower() in COMPANIONS:
            path = _header_among(path, sorted(path.parent.iterdir()))
        with np.errstate(all="ignore"):  # NaN and overflow in a file are data, which the pipeline calls unusable
            recording = _reader(path)(path)
    except Unreadable as error:
        raise RecordingError(f"Cannot read '{path.name}': {error}") from None
    except OSError as error:
        raise RecordingError(
            f"Cannot read '{path}': {error.strerror or error}. Check the path, and that you may read the file."
        ) from None
    except MemoryError:
        raise RecordingError(f"'{path.name}' does not fit in memory. Split it into shorter recordings.") from None
    info = recording.info
    channels = info.channels if montage is None else apply_montage(info.channels, montage)
    return replace(recording, info=replace(info, channels=channels, reference=reference or info.reference))


def main_files(paths: Sequence[Path]) -> list[Path]:
    """Of files that came together, those to pass to `read_recording`: the others are parts of these."""
    parts = set()
    for path in paths:
        if path.suffix.lower() in COMPANIONS:
            _header_among(path, paths)
            parts.add(path)
        elif _reader(path) is read_fif:
            parts.update(continuations(path))
    return [path for path in paths if path not in parts]


def _require_content(path: Path) -> None:
    if "\0" in str(path) or not path.exists():
        raise RecordingError(f"There is no file '{path}'. Check the path and its spelling.")
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise RecordingError(f"'{path}' is {kind}. Name a recording's file: {listing(_READERS, most=20)}.")
    if not path.stat().st_size:
        raise RecordingError(f"'{path.name}' is empty. Copy or export the recording again.")


def _reader(path: Path) -> Callable[[Path], Recording]:
    for ending, reader in _READERS.items():
        if path.name.lower().endswith(ending):
            return reader
    raise RecordingError(
        f"'{path.name}' is not a kind of recording that can be read. Known: {listing(_READERS, most=20)}. "
        "Export it in one of these formats."
    )


def _header_among(companion: Path, paths: Sequence[Path]) -> Path:
    header = header_of(companion, paths)
    if header is None:
        raise RecordingError(
            f"'{companion.name}' is one part of a BrainVision recording, and its header '{companion.stem}.vhdr' "
            "is missing. Keep the .vhdr, .vmrk and .eeg files together."
        )
    return header
