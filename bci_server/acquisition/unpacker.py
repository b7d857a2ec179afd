"""From a stream's raw samples to microvolts and trigger markers."""

import math

import numpy as np

from bci_server.acquisition.layout import BRAINAMP_TRIGGER, Layout
from bci_server.core.arrays import FloatArray, column_index
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk
from bci_server.core.triggers import TriggerEdges

LOW_BATTERY = "The BioSemi's battery is low. Change it before the next run."

_BATTERY_BIT = 1 << 22
_NO_CHANGE = -1.0
# EEG in volts stays below 1 and moves by millionths from one sample to the next; in microvolts it does neither.
_LARGEST_STEP_IN_VOLTS = 5e-4


class Unpacker:
    def __init__(self, layout: Layout, notes: list[str]) -> None:
        self._layout, self._notes = layout, notes
        self._columns = column_index(layout.columns)
        self._scales = np.array(layout.scales, np.float32)
        self._needs_scaling = bool((self._scales != 1).any())
        self._unit_unknown = any(layout.unitless)
        self._previous: FloatArray | None = None
        self._edges = {
            column: TriggerEdges(_NO_CHANGE if name == BRAINAMP_TRIGGER else None)
            for column, name in layout.triggers.items()
        }
        self._resting = dict.fromkeys(layout.triggers, b"")

    def signal(self, raw: Chunk) -> Chunk:
        samples = raw.samples[:, self._columns]
        if samples.dtype != np.float32:
            with np.errstate(over="ignore"):
                samples = samples.astype(np.float32)
        rescaled = self._unit_unknown and self._guess_unit(samples)
        if self._needs_scaling:
            with np.errstate(over="ignore"):
                samples = samples * self._scales
        return Chunk(samples, raw.times, raw.follows_gap or rescaled)

    def _guess_unit(self, samples: FloatArray) -> bool:
        """Decide at the first samples that move. True if earlier ones went out on another scale."""
        earlier, unitless = self._previous, self._layout.unitless
        values = samples[:, unitless].astype(np.float64)
        values[~np.isfinite(values)] = np.nan
        self._previous = values[-1:]
        steps = np.abs(np.diff(values if earlier is None else np.vstack([earlier, values]), axis=0))
        if not (steps > 0).any():
            return False
        self._unit_unknown = False
        in_volts = np.median(steps[steps > 0]) < _LARGEST_STEP_IN_VOLTS and np.nanmedian(np.abs(values)) < 1
        unit = "volts" if in_volts else "microvolts"
        self._notes.append(f"The stream names no unit of voltage. By their size, its samples are taken for {unit}.")
        if in_volts:
            self._scales[unitless] *= 1e6
            self._needs_scaling = True
        return bool(in_volts) and earlier is not None

    def markers(self, raw: Chunk) -> list[Marker]:
        found = []
        for column, edges in self._edges.items():
            levels = raw.samples[:, column]
            if levels.tobytes() == self._resting[column] * len(levels):  # far quicker than comparing arrays
                continue
            self._resting[column] = levels[-1:].tobytes()
            found += edges.feed(levels.astype(np.float64), raw.times)
            if self._layout.amplifier == "biosemi":
                self._watch_battery(float(levels[-1]))
        return found

    def _watch_battery(self, level: float) -> None:
        low = math.isfinite(level) and bool(int(level) & _BATTERY_BIT)
        if low and LOW_BATTERY not in self._notes:
            self._notes.append(LOW_BATTERY)
        elif not low and LOW_BATTERY in self._notes:
            self._notes.remove(LOW_BATTERY)
