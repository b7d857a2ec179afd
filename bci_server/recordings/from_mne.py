"""From what MNE has read, or holds in memory, to a recording."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bci_server.conventions.layout import Column
from bci_server.conventions.names import is_trigger
from bci_server.conventions.overrides import NO_OVERRIDES, Overrides
from bci_server.core.errors import BciError, RecordingError
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import (
    BLOCK_BYTES,
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    checked_rate,
    damaged,
    is_bad_span,
    until_end,
)

_VOLTS = 107
_SUMMED_TRIGGERS = ("STI101", "STI 014")
_JOINS = ("BAD boundary", "EDGE boundary")  # where MNE has joined two recordings


def recording_from_raw(raw: Any, name: str | None = None) -> Recording:
    """Of any MNE Raw, which is left as it is. Its bad channels and `BAD_` spans are honoured."""
    path = Path(name or raw.filenames[0] or "raw")
    try:
        return convert(raw, path, NO_OVERRIDES)
    except Unreadable as error:
        raise RecordingError(f"Cannot use '{path.name}': {error}") from None


@contextmanager
def mne_reading() -> Iterator[None]:
    """MNE warns of harmless things, such as a file's name, and raises errors of every type on a damaged file."""
    import mne

    with warnings.catch_warnings(), mne.use_log_level("CRITICAL"):
        warnings.simplefilter("ignore")
        try:
            yield
        except (Unreadable, BciError, MemoryError):
            raise
        except Exception as error:
            raise damaged(f"it holds no continuous signal that MNE can read ({str(error)[:200]})") from error


def convert(
    raw: Any, path: Path, overrides: Overrides, notes: Sequence[str] = (), *, cut_at: str | None = None
) -> Recording:
    """`cut_at` is the annotation by which this format tells that samples were taken out."""
    rate = checked_rate(raw.info["sfreq"])
    checked_channel_count(len(raw.ch_names))
    kinds, names = raw.get_channel_types(), list(raw.ch_names)
    triggers = [index for index, name in enumerate(names) if kinds[index] == "stim" or is_trigger(name)]
    # A summed trigger channel repeats what the single lines beside it say.
    summed = [names.index(name) for name in _SUMMED_TRIGGERS if name in names and not overrides.trigger_channel][:1]
    picks = [index for index in range(len(names)) if index not in triggers] + (summed or triggers)
    splitter = ColumnSplitter.of(
        path, [_column(raw.info["chs"][at], kinds[at]) for at in picks], raw.n_times, overrides
    )
    step = max(1, BLOCK_BYTES // len(names))
    for start in range(0, raw.n_times, step):
        splitter.add(raw.get_data(picks, start, min(start + step, raw.n_times)).T)
    times = np.arange(splitter.filled) / rate
    markers, gaps, spans = [], [], []
    for annotation in raw.annotations:
        onset, text = float(annotation["onset"] - raw.first_time), str(annotation["description"])
        onset, seconds = _on_sample(onset, rate, raw.first_time), float(np.nan_to_num(annotation["duration"]))
        if text in (*_JOINS, cut_at):
            gaps.append(int(np.ceil(onset * rate - 0.25)))
        if text not in _JOINS:
            markers.append(Marker(onset, text))
            spans += [(onset, onset + seconds)] * is_bad_span(text, seconds)
    bad = [column for column, index in enumerate(picks) if names[index] in raw.info["bads"]]
    markers = until_end(markers, times, rate)
    return assemble(path, rate, splitter, times, markers, gaps=gaps, warnings=notes, bad_columns=bad, bad_spans=spans)


def _column(channel: dict[str, Any], kind: str) -> Column:
    is_voltage = channel["unit"] == _VOLTS and kind != "stim" and not is_trigger(channel["ch_name"])
    return Column(channel["ch_name"], "V" if is_voltage else "", kind)


def _on_sample(onset: float, rate: float, first_time: float) -> float:
    """FIF stores onsets as float32, whose rounding could move a marker past its sample."""
    nearest = round(onset * rate) / rate
    return nearest if abs(nearest - onset) <= 1e-6 + 2e-7 * abs(onset + first_time) else onset
