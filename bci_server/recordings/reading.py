"""The one way in to every format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_server.conventions.clutter import is_clutter
from bci_server.conventions.overrides import Overrides, parse_names
from bci_server.core.errors import RecordingError, StreamError
from bci_server.core.signal import Recording, Reference
from bci_server.recordings.assembly import Unreadable
from bci_server.recordings.bids import is_bids_recording, is_sidecar, read_bids
from bci_server.recordings.fif import read_fif
from bci_server.recordings.fif_tags import continuations
from bci_server.recordings.formats import KNOWN, is_accessory, main_file, reader_for
from bci_server.recordings.xdf import read_xdf


def read_recording(
    path: str | os.PathLike[str],
    *,
    montage: str | None = None,
    reference: Reference | None = None,
    channel_names: str | Sequence[str] | None = None,
    sample_rate: float | None = None,
    unit: str | None = None,
    trigger_channel: str | None = None,
    markers: str | None = None,
    marker_channel: str | None = None,
) -> Recording:
    """A recording in float32 microvolts. `montage` names the cap, and `reference` is noted for the pipeline.

    The other arguments overrule what the file states: see `bci_server.conventions.overrides`.
    """
    path = Path(path)
    overrides = Overrides(parse_names(channel_names), sample_rate, unit, trigger_channel, marker_channel, markers)
    try:
        _require_content(path)
        beside = path.parent
        path = main_file(path, lambda: sorted(beside.iterdir()))
        with np.errstate(all="ignore"):  # NaN and overflow in a file are data, which the pipeline calls unusable
            recording = _read(path, overrides)
    except (Unreadable, StreamError) as error:
        raise RecordingError(f"Cannot read '{path.name}': {error}") from None
    except OSError as error:
        raise RecordingError(
            f"Cannot read '{path}': {error.strerror or error}. Check the path, and that you may read the file."
        ) from None
    except MemoryError:
        raise RecordingError(f"'{path.name}' does not fit in memory. Split it into shorter recordings.") from None
    return recording.with_cap(montage, reference)


def main_files(paths: Sequence[Path]) -> list[Path]:
    """Of files that came together, those to pass to `read_recording`: the others are parts of these, or clutter."""
    paths = [path for path in paths if not is_clutter(path.name)]
    mains = [path for path in paths if not is_accessory(path, paths) and main_file(path, lambda: paths) == path]
    later_parts = {part for path in mains if reader_for(path) is read_fif for part in continuations(path)}
    return [path for path in mains if path not in later_parts]


def _read(path: Path, overrides: Overrides) -> Recording:
    if is_sidecar(path) and path.name.lower().startswith("sub-"):
        raise Unreadable(
            "it describes a BIDS recording. Give the file whose name ends in _eeg, and keep this beside it."
        )
    reader, is_bids = reader_for(path), is_bids_recording(path)
    recording = read_bids(path, overrides, reader) if is_bids else reader(path, overrides)
    if reader is read_xdf:
        return recording
    if overrides.markers or (overrides.marker_channel and not is_bids):
        note = (
            f"'{path.name}' has no marker streams, so the settings 'markers' and 'marker_channel' do not apply to it."
        )
        recording = replace(recording, warnings=(*recording.warnings, note))
    return _at_rate(recording, overrides.sample_rate or recording.info.sample_rate)


def _at_rate(recording: Recording, rate: float) -> Recording:
    """Where a file's times come from the rate that it states, they change with it."""
    stretch = recording.info.sample_rate / rate
    if stretch == 1:
        return recording
    return replace(
        recording,
        info=replace(recording.info, sample_rate=rate),
        times=recording.times * stretch,
        markers=tuple(replace(marker, time=marker.time * stretch) for marker in recording.markers),
        bad_spans=tuple((start * stretch, end * stretch) for start, end in recording.bad_spans),
    )


def _require_content(path: Path) -> None:
    if "\0" in str(path) or not path.exists():
        raise RecordingError(f"There is no file '{path}'. Check the path and its spelling.")
    if path.is_dir() and path.suffix.lower() == ".mff":
        return
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise RecordingError(f"'{path}' is {kind}. Name a recording's file: {KNOWN}.")
    if not path.stat().st_size:
        raise RecordingError(f"'{path.name}' is empty. Copy or export the recording again.")
