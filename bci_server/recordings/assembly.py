"""What every reader shares: checks on a header's figures, channel types, and the finished recording."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, channel_type, is_counter, is_trigger, microvolts_per
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording, SignalInfo
from bci_server.core.triggers import TriggerEdges

BLOCK_BYTES = limits.MIB  # files are converted a block at a time, so that memory stays near the result's size
EXPORT_AGAIN = "Copy or export the recording again."

_NO_UNIT = {"", "n/a", "na", "none", "unknown", "?", "-"}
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


@dataclass(frozen=True, slots=True)
class Column:
    """A channel as a file describes it. `gain` turns a stored value into `unit`."""

    name: str
    unit: str = ""
    kind: str = ""
    gain: float = 1.0

    @property
    def scale(self) -> float:
        """From a stored value to microvolts, or to the channel's own unit where that is no voltage."""
        return self.gain * (microvolts_per(self.unit) or 1.0)

    @property
    def is_trigger(self) -> bool:
        return is_trigger(self.name) or is_trigger(self.kind)

    @property
    def channel(self) -> Channel:
        kind = channel_type(self.name[: limits.NAME_LENGTH], self.kind)
        is_voltage = microvolts_per(self.unit) is not None or self.unit.strip().lower() in _NO_UNIT
        return Channel(self.name, kind if is_voltage or kind != "eeg" else "aux")


class ColumnSplitter:
    """Takes blocks of a file's columns, and parts them into microvolts and trigger markers. Counters are dropped."""

    def __init__(self, columns: Sequence[Column], count: int, *, keep_all: bool = False) -> None:
        triggers = [index for index, column in enumerate(columns) if column.is_trigger and not keep_all]
        counters = [index for index, column in enumerate(columns) if is_counter(column.name)]
        dropped = set() if keep_all else {*triggers, *counters}
        self._edges = {
            index: TriggerEdges(hold=-1 if columns[index].name.lower() == "triggerstream" else None)
            for index in triggers
        }
        self._gains = [column.gain for column in columns]
        self._kept = [index for index in range(len(columns)) if index not in dropped]
        self._scales = np.array([columns[index].scale for index in self._kept])
        self._samples = np.empty((count, len(self._kept)), np.float32)
        self._found: list[Marker] = []
        self.channels = [columns[index].channel for index in self._kept]
        self.filled = 0
        self.warnings: list[str] = []
        by_name = [replace(columns[index], unit="").channel for index in self._kept]
        if by_name != self.channels and all(channel.type != "eeg" for channel in self.channels):
            self.channels = by_name
            self.warnings.append("No EEG channel has a unit of voltage, so the values are taken for microvolts.")

    def add(self, block: FloatArray) -> None:
        """The next rows, (samples, columns), as they are stored."""
        start, self.filled = self.filled, self.filled + len(block)
        kept = block[:, self._kept] if len(self._kept) < block.shape[1] else block
        self._samples[start : self.filled] = kept * self._scales
        for index, edges in self._edges.items():
            levels = np.rint(block[:, index].astype(np.float64) * self._gains[index])
            self._found += edges.feed(levels, np.arange(start, self.filled, dtype=np.float64))

    @property
    def samples(self) -> FloatArray:
        return self._samples[: self.filled]

    def markers(self, times: FloatArray) -> list[Marker]:
        return [Marker(float(times[int(found.time)]), found.text) for found in self._found]


def until_end(markers: Iterable[Marker], times: FloatArray, rate: float) -> list[Marker]:
    """Without the markers whose samples the file does not hold."""
    end = times[-1] + 1.001 / rate if len(times) else 0.0
    return [marker for marker in markers if marker.time <= end]


def assemble(
    path: Path,
    rate: float,
    channels: Sequence[Channel],
    samples: FloatArray,
    times: FloatArray,
    markers: Iterable[Marker],
    *,
    gaps: Iterable[int] = (),
    warnings: Iterable[str] = (),
    unreferenced: bool = False,
) -> Recording:
    if not channels:
        raise Unreadable("it holds triggers or annotations, but no signal. Choose the file with the EEG.")
    if not len(samples):
        raise damaged("it ends before its first complete samples")
    notes = list(warnings)
    return Recording(
        SignalInfo(path.name, rate, _named_apart(channels, notes), unreferenced),
        samples,
        times,
        tuple(sorted((marker for marker in markers if math.isfinite(marker.time)), key=lambda marker: marker.time)),
        tuple(sorted({int(gap) for gap in gaps if 0 < gap < len(samples)})),
        tuple(notes),
    )


def _named_apart(channels: Sequence[Channel], warnings: list[str]) -> tuple[Channel, ...]:
    """Models bind by name, so each channel needs one of its own."""
    names = [channel.name[: limits.NAME_LENGTH] or f"Ch{place}" for place, channel in enumerate(channels, 1)]
    taken = set(names)
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}-{seen[name]}" in taken:
                seen[name] += 1
            names[index] = f"{name}-{seen[name]}"
            taken.add(names[index])
            warnings.append(f"Several channels are named '{name}'. Channel {index + 1} is now '{names[index]}'.")
    return tuple(replace(channel, name=name) for channel, name in zip(channels, names, strict=True))
