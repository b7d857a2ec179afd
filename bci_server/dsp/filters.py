"""A bank of causal band-pass filters that keeps its state between chunks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import OptionError

MAINS_HZ = (50.0, 60.0)
_HIGHEST_SHARE_OF_RATE = 0.47
_NOTCH_WIDTH_HZ = 2.0
_SHORT_BLOCK = 32
_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


@dataclass(frozen=True, slots=True)
class Band:
    """A Butterworth band-pass. An upper edge that the sample rate cannot carry is lowered."""

    low: float
    high: float
    order: int = 4

    def sections(self, sample_rate: float, notches: Sequence[float] = ()) -> FloatArray:
        high = min(self.high, _HIGHEST_SHARE_OF_RATE * sample_rate)
        if not 0 < self.low < high:
            raise OptionError(
                f"The band {self.low:g}–{self.high:g} Hz is empty at {sample_rate:g} samples a second. "
                f"Put its lower edge above 0 and below {high:g} Hz."
            )
        parts = [signal.butter(self.order, (self.low, high), "bandpass", fs=sample_rate, output="sos")]
        return np.concatenate([*parts, _notch_sections(sample_rate, notches)])


def _notch_sections(sample_rate: float, notches: Sequence[float]) -> FloatArray:
    carried = [notch for notch in notches if notch < sample_rate / 2]
    return np.array([np.r_[signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, fs=sample_rate)] for hz in carried]).reshape(-1, 6)


class FilterBank:
    """Filters (samples, channels) into (samples, bands, channels).

    It works on the difference from the first sample, so a DC offset makes no transient. A short block goes through one
    matrix that maps [state; input] to [state; output] for all bands, which saves a scipy call for each.
    """

    def __init__(
        self,
        bands: Sequence[Band],
        sample_rate: float,
        channels: int,
        notches: Sequence[float] = (),
        plain: bool = False,
    ) -> None:
        """`plain` adds a last band that is only notched."""
        designs = [band.sections(sample_rate, notches) for band in bands]
        designs += [_notch_sections(sample_rate, notches)] * plain
        depth = max(len(design) for design in designs)
        self._sections = np.array([[*design, *[_PASS_THROUGH] * (depth - len(design))] for design in designs])
        self._order = 2 * depth
        self._work = np.zeros((len(designs), self._order + _SHORT_BLOCK, channels))
        self._level: FloatArray | None = None
        self._matrices: dict[int, FloatArray] = {}

    def restart(self) -> None:
        self._level = None

    def restart_channels(self, columns: IntArray, sample: FloatArray) -> None:
        """Let these channels begin afresh with the next sample, which is given, while the others run on."""
        if self._level is not None:
            self._level[columns] = sample[columns]
            self._work[:, :, columns] = 0

    def feed(self, samples: FloatArray) -> FloatArray:
        order, count = self._order, len(samples)
        if self._level is None:
            self._level = samples[0].copy()
            self._work[:] = 0
        if count > _SHORT_BLOCK:
            result = self._run(self._work[:, :order], samples - self._level)
        else:
            if count not in self._matrices:
                unit = np.eye(order + count)
                self._matrices[count] = self._run(np.tile(unit[:order], (len(self._sections), 1, 1)), unit[order:])
            self._work[:, order : order + count] = samples - self._level
            result = self._matrices[count] @ self._work[:, : order + count]
        self._work[:, :order] = result[:, :order]
        return result[:, order:].swapaxes(0, 1)

    def _run(self, states: FloatArray, samples: FloatArray) -> FloatArray:
        """For each band, the new state above the output."""
        result = np.empty((len(states), self._order + len(samples), samples.shape[1]))
        for sections, state, out in zip(self._sections, states, result, strict=True):
            out[self._order :], after = signal.sosfilt(
                sections, samples, axis=0, zi=state.reshape(len(sections), 2, -1)
            )
            out[: self._order] = after.reshape(self._order, -1)
        return result
