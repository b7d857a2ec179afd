"""FIF, through MNE, after a check of the sizes and the file names that MNE would trust."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bci_server.core import limits
from bci_server.core.channels import is_trigger
from bci_server.core.errors import RecordingError
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import (
    BLOCK_BYTES,
    Column,
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_rate,
    cut_short,
    damaged,
    until_end,
)
from bci_server.recordings.fif_tags import Part, copy_whole_tags, scan

_VOLTS = 107
_SUMMED_TRIGGERS = ("STI101", "STI 014")


def read_fif(path: Path) -> Recording:
    import mne

    parts = [scan(path)]
    while (following := parts[-1].following) and following.is_file():
        if any(part.path == following for part in parts):
            raise damaged("its parts name each other in a circle")
        parts.append(scan(following))
    # MNE warns of harmless things, such as a file's name, and raises errors of every type on a damaged file.
    with warnings.catch_warnings(), mne.use_log_level("CRITICAL"), TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        source = copy_whole_tags(parts, Path(folder)) if parts[-1].cut else path
        try:
            raw = mne.io.read_raw_fif(source, allow_maxshield="yes", on_split_missing="ignore")
            parts += [scan(Path(name)) for name in raw.filenames[len(parts) :]]  # those that go on by number
            return _convert(raw, parts)
        except (Unreadable, MemoryError):
            raise
        except Exception as error:
            raise damaged(f"it holds no continuous signal that MNE can read ({str(error)[:200]})") from error


def recording_from_raw(raw: Any, name: str | None = None) -> Recording:
    """Of any MNE Raw, which is left as it is. Its bad channels are kept, but no longer count as EEG."""
    path = Path(name or raw.filenames[0] or "raw")
    try:
        recording = _from_raw(raw, path)
    except Unreadable as error:
        raise RecordingError(f"Cannot use '{path.name}': {error}") from None
    channels = tuple(replace(c, type="aux") if c.name in raw.info["bads"] else c for c in recording.info.channels)
    return replace(recording, info=replace(recording.info, channels=channels))


def _convert(raw: Any, parts: list[Part]) -> Recording:
    if raw.n_times * len(raw.ch_names) > sum(part.size for part in parts) + 16 * limits.MIB:  # pauses add samples
        raise damaged(f"it claims {raw.n_times} samples, far more than it holds")
    notes = [cut_short(raw.n_times, checked_rate(raw.info["sfreq"]))] if parts[-1].cut else []
    if missing := parts[-1].following:
        notes.append(f"The recording goes on in '{missing.name}', which is not beside it. Only this part is read.")
    return _from_raw(raw, parts[0].path, notes)


def _from_raw(raw: Any, path: Path, notes: Sequence[str] = ()) -> Recording:
    rate = checked_rate(raw.info["sfreq"])
    kinds = raw.get_channel_types()
    names = list(raw.ch_names)
    triggers = [index for index, name in enumerate(names) if kinds[index] == "stim" or is_trigger(name)]
    # A summed trigger channel repeats what the single lines beside it say.
    summed = [names.index(name) for name in _SUMMED_TRIGGERS if name in names][:1]
    picks = [index for index in range(len(names)) if index not in triggers] + (summed or triggers)
    columns = [_column(raw.info["chs"][index], kinds[index]) for index in picks]
    splitter = ColumnSplitter(columns, raw.n_times)
    step = max(1, BLOCK_BYTES // len(names))
    for start in range(0, raw.n_times, step):
        splitter.add(raw.get_data(picks, start, min(start + step, raw.n_times)).T)
    times = np.arange(splitter.filled) / rate
    markers, gaps = [], []
    for onset, text in zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True):
        if text in ("BAD boundary", "EDGE boundary"):  # where MNE has joined two recordings
            gaps.append(round(onset * rate))
        else:
            markers.append(Marker(_on_sample(float(onset), rate, raw.first_time), str(text)))
    markers = until_end(markers, times, rate) + splitter.markers(times)
    return assemble(path, rate, splitter.channels, splitter.samples, times, markers, gaps=gaps, warnings=notes)


def _column(channel: dict[str, Any], kind: str) -> Column:
    is_voltage = channel["unit"] == _VOLTS and kind != "stim" and not is_trigger(channel["ch_name"])
    return Column(channel["ch_name"], "V" if is_voltage else "", kind)


def _on_sample(onset: float, rate: float, first_time: float) -> float:
    """FIF stores onsets as float32, whose rounding could move a marker past its sample."""
    nearest = round(onset * rate) / rate
    return nearest if abs(nearest - onset) <= 1e-6 + 2e-7 * abs(onset + first_time) else onset
