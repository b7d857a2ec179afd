"""From samples as they are sent or stored to microvolts and trigger markers."""

import math
from dataclasses import replace

import numpy as np

from bci_server.conventions.layout import Layout
from bci_server.conventions.names import is_electrode
from bci_server.conventions.triggers import TriggerEdges
from bci_server.conventions.units import judge_size
from bci_server.core.arrays import FloatArray, column_index
from bci_server.core.errors import listing
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk

LOW_BATTERY = "The BioSemi's battery is low. Change it before the next run."

_BATTERY_BIT = 1 << 22
_EVIDENCE_SAMPLES = 48
_MOST_EVIDENCE = 4096
_COUNTING_SHARE = 0.9
_WIDE_RANGE = (262_200.0, 5e6)  # microvolts that only an amplifier with a wider range than BioSemi's can give


class Unpacker:
    """The first samples that move are checked against the description, which may change `info` and `scales`."""

    def __init__(self, layout: Layout) -> None:
        self.info, self.scales = layout.info, np.array(layout.scales)
        self.notes: list[str] = []
        self.assumes_microvolts = False  # no unit is stated, and the size does not speak against them
        self._layout = layout
        self._columns = column_index(layout.columns)
        self._factors = self._as_factors()
        self._eeg = [index for index, channel in enumerate(layout.info.channels) if channel.type == "eeg"]
        self._evidence: FloatArray | None = np.empty((0, len(self._eeg))) if self._eeg and not layout.is_ours else None
        self._unit_is_open = not layout.unit_is_certain
        self._edges = {column: TriggerEdges() for column in layout.triggers}
        self._resting = dict.fromkeys(layout.triggers, b"")

    def signal(self, raw: Chunk) -> Chunk:
        """A chunk whose scale differs from that of the one before follows a gap."""
        samples, follows_gap = raw.samples[:, self._columns], raw.follows_gap
        if self._evidence is not None:
            earlier, factors = len(self._evidence), self._factors
            self._examine(self._evidence, samples)
            follows_gap |= bool(earlier) and factors is not self._factors
        if self._factors is not None or samples.dtype != np.float32:
            with np.errstate(over="ignore", invalid="ignore"):
                samples = (samples if self._factors is None else samples * self._factors).astype(np.float32)
        return Chunk(samples, raw.times, follows_gap)

    def markers(self, raw: Chunk) -> list[tuple[str, Marker]]:
        """Each with the name of its trigger channel."""
        found = []
        for column, edges in self._edges.items():
            levels, described = raw.samples[:, column], self._layout.triggers[column]
            if levels.tobytes() == self._resting[column] * len(levels):  # far quicker than comparing arrays
                continue
            self._resting[column] = levels[-1:].tobytes()
            codes = levels.astype(np.float64) * described.gain
            found += [(described.name, marker) for marker in edges.feed(codes, raw.times)]
            if self._layout.amplifier == "biosemi":
                self._watch_battery(float(levels[-1]))
        return found

    def _as_factors(self) -> FloatArray | None:
        return self.scales.copy() if (self.scales != 1).any() else None

    def _examine(self, earlier: FloatArray, samples: FloatArray) -> None:
        with np.errstate(all="ignore"):
            values = samples[:_MOST_EVIDENCE, self._eeg] * np.array(self._layout.scales)[self._eeg]
        values = np.vstack([earlier, np.where(np.isfinite(values), values, np.nan)])
        if not (np.abs(np.diff(values, axis=0)) > 0).any():
            self._evidence = values[-1:]
            return
        suffices = len(values) >= _EVIDENCE_SAMPLES
        units = [self._layout.units[index] for index in self._eeg]
        stated = max(units, key=units.count)
        # A stated unit is overruled only on more evidence than it takes to guess a missing one.
        if self._unit_is_open and (suffices or stated is None):
            self._unit_is_open = False
            self._check_unit(values[:, [unit == stated for unit in units]], stated)
        if suffices:
            self._find_counters(values)
            self._check_offsets(values[-1] * self.scales[self._eeg] / np.array(self._layout.scales)[self._eeg])
        self._evidence = None if suffices else values

    def _check_unit(self, values: FloatArray, stated: float | None) -> None:
        size = judge_size(values, stated)
        self.assumes_microvolts = stated is None and size is not None and size.note is None
        if size and size.note:
            self.notes.append(size.note)
        if size and size.factor != 1:
            described = zip(self._layout.units, self.info.channels, strict=True)
            self.scales = self.scales * [size.factor if u == stated and c.type != "aux" else 1 for u, c in described]
            self._factors = self._as_factors()

    def _check_offsets(self, microvolts: FloatArray) -> None:
        is_eeg = [self.info.channels[index].type == "eeg" for index in self._eeg]
        sizes = np.abs(microvolts[is_eeg])
        if (wide := sizes[(sizes > _WIDE_RANGE[0]) & (sizes < _WIDE_RANGE[1])]).size:
            self.notes.append(
                f"Electrodes sit at offsets of up to {wide.max() / 1000:.0f} mV. The amplifier is taken to have a "
                "range that wide, so an offset alone is no fault."
            )

    def _find_counters(self, values: FloatArray) -> None:
        """Among channels whose names say nothing: those that rise by the same step with nearly every sample."""
        steps = np.nan_to_num(np.diff(values, axis=0))
        usual = np.median(steps, axis=0)
        counting = (usual > 0) & ((np.abs(steps - usual) <= 1e-3 * usual).mean(axis=0) >= _COUNTING_SHARE)
        channels = list(self.info.channels)
        found = [self._eeg[at] for at in np.flatnonzero(counting) if not is_electrode(channels[self._eeg[at]].name)]
        if found and not counting.all():
            for index in found:
                channels[index] = replace(channels[index], type="aux")
            self.info = replace(self.info, channels=tuple(channels))
            self.notes.append(f"Not taken for EEG, as it only counts: {listing(channels[at].name for at in found)}.")

    def _watch_battery(self, level: float) -> None:
        low = math.isfinite(level) and bool(int(level) & _BATTERY_BIT)
        if low and LOW_BATTERY not in self.notes:
            self.notes.append(LOW_BATTERY)
        elif not low and LOW_BATTERY in self.notes:
            self.notes.remove(LOW_BATTERY)
