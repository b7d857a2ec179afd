"""What every reader shares: checks on a header's figures, its samples, and the finished recording."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bci_server.conventions.echoes import Route, without_echoes
from bci_server.conventions.layout import Column, Layout, arrange
from bci_server.conventions.overrides import Overrides
from bci_server.conventions.unpacker import Unpacker
from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, Recording, SignalInfo

BLOCK_BYTES = limits.MIB  # files are converted a block at a time, so that memory stays near the result's size
EXPORT_AGAIN = "Copy or export the recording again."
EVENTS = Route("file")

_BAD = re.compile(r"bad(?:[_ ]|$)", re.IGNORECASE)
_SLOWEST_RATE = 1e-3


class Unreadable(Exception):
    """Why a file cannot be read, and the remedy. `read_recording` puts the file's name in front."""


def damaged(found: str) -> Unreadable:
    return Unreadable(f"{found}. {EXPORT_AGAIN}")


def cut_short(samples: int, rate: float) -> str:
    return f"The file is truncated: only its first {samples / rate:.1f} s ({samples} samples) could be read."


def number(text: str, what: str) -> float:
    """A header's figure, with a decimal point or comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise damaged(f"{what} should be a number, but is {text[:40]!r}")
    return value


def checked_rate(rate: float) -> float:
    if not _SLOWEST_RATE <= rate <= limits.SAMPLE_RATE:
        raise damaged(f"its sample rate is {rate:g} Hz, and must be from {_SLOWEST_RATE} to {limits.SAMPLE_RATE:g} Hz")
    return float(rate)


def checked_channel_count(count: float) -> int:
    if not 1 <= count <= limits.CHANNELS or count != int(count):
        raise Unreadable(f"it has {count:g} channels, and 1 to {limits.CHANNELS} can be read. Export those you need.")
    return int(count)


class ColumnSplitter:
    """Takes blocks of a file's columns, and parts them into microvolts and trigger markers, as a stream's are."""

    def __init__(self, layout: Layout, count: int) -> None:
        if not layout.columns:
            raise Unreadable("it holds triggers or annotations, but no signal. Choose the file with the EEG.")
        self.layout, self.filled = layout, 0
        self._unpacker = Unpacker(layout)
        self._samples = np.empty((count, len(layout.columns)), np.float32)
        self._found: list[tuple[str, Marker]] = []

    @classmethod
    def of(cls, path: Path, columns: Sequence[Column], count: int, overrides: Overrides) -> "ColumnSplitter":
        return cls(arrange(path.name, 0.0, columns, overrides), count)

    def add(self, block: FloatArray) -> None:
        """The next rows, (samples, columns), as they are stored."""
        if not len(block):
            return
        start, self.filled = self.filled, self.filled + len(block)
        raw, scales = Chunk(block, np.arange(start, self.filled, dtype=np.float64)), self._unpacker.scales
        self._samples[start : self.filled] = self._unpacker.signal(raw).samples
        if self._unpacker.scales is not scales:
            self._samples[:start] *= np.nan_to_num(self._unpacker.scales / scales)
        self._found += self._unpacker.markers(raw)

    @property
    def info(self) -> SignalInfo:
        return self._unpacker.info

    @property
    def samples(self) -> FloatArray:
        return self._samples[: self.filled]

    @property
    def warnings(self) -> list[str]:
        return self.layout.notes + self._unpacker.notes

    def markers(self, times: FloatArray) -> list[tuple[Route, Marker]]:
        return [(Route("trigger", name), Marker(float(times[int(at.time)]), at.text)) for name, at in self._found]


def is_bad_span(text: str, seconds: float) -> bool:
    """Whether an annotation marks the signal as unusable, as MNE's `BAD_blink` does. A bare 'bad' may be a class."""
    return _BAD.match(text) is not None and (len(text) > 3 or seconds > 0)


def until_end(markers: Iterable[Marker], times: FloatArray, rate: float) -> list[Marker]:
    """Without the markers whose samples the file does not hold."""
    end = times[-1] + 1.001 / rate if len(times) else 0.0
    return [marker for marker in markers if marker.time <= end]


def assemble(
    path: Path,
    rate: float,
    splitter: ColumnSplitter,
    times: FloatArray,
    events: Iterable[Marker] = (),
    *,
    heard: Iterable[tuple[Route, Marker]] | None = None,
    gaps: Iterable[int] = (),
    warnings: Iterable[str] = (),
    unreferenced: bool = False,
    bad_columns: Iterable[int] = (),
    bad_spans: Iterable[tuple[float, float]] = (),
) -> Recording:
    """`events` are the file's own markers. `heard` are those by other routes: by default, the trigger channels'."""
    if not splitter.filled:
        raise damaged("it ends before its first complete samples")
    routed = [*((EVENTS, marker) for marker in events), *(splitter.markers(times) if heard is None else heard)]
    markers, echoes = without_echoes(each for each in routed if math.isfinite(each[1].time))
    channels, bad = splitter.info.channels, set(bad_columns)
    return Recording(
        SignalInfo(path.name, rate, channels, unreferenced, splitter.info.reference),
        splitter.samples,
        times,
        tuple(markers),
        tuple(sorted({int(gap) for gap in gaps if 0 < gap < splitter.filled})),
        (*splitter.warnings, *warnings, *echoes),
        tuple(each.name for each, column in zip(channels, splitter.layout.columns, strict=True) if column in bad),
        tuple(sorted(span for span in bad_spans if math.isfinite(sum(span)) and span[1] >= 0)),
    )
