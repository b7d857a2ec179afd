"""Causal resampling from any rate to any other."""

from math import ceil, floor

import numpy as np
from scipy.special import i0

from bci_server.core.arrays import FloatArray
from bci_server.dsp.ring import RingBuffer

# Six samples of the lower rate on each side pass 0.36 of that rate, and damp what would alias into it by 55 dB.
_REACH = 6
_KAISER_BETA = 5.1
_PHASES = 256
_OUTPUTS_AT_ONCE = 16


def _kernels(reach: int, stretch: float) -> FloatArray:
    """A windowed sinc for each fraction of a sample, each with unit gain at DC."""
    distance = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(distance / stretch) * i0(_KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2))
    return taps / taps.sum(axis=1, keepdims=True)


class Resampler:
    """An output sample is centred on its own time, so a waveform keeps its phase whatever the input's rate.

    It therefore comes out a few samples late, and `feed` also tells the newest input that went into it. Between equal
    rates the signal passes untouched and at once.
    """

    def __init__(self, input_rate: float, output_rate: float, channels: int) -> None:
        self.largest_block = ceil(input_rate)
        self._output_rate, self._channels = output_rate, channels
        stretch = max(input_rate / output_rate, 1.0)
        self._reach = ceil(_REACH * stretch)
        self._kernels = _kernels(self._reach, stretch)
        capacity = self.largest_block + 4 * self._reach
        self._samples = RingBuffer(capacity, (channels,), end=-self._reach)
        self._times = RingBuffer(capacity)
        self._origin, self._step, self._made = 0.0, 1.0, 0
        self._matrices: dict[int, FloatArray] = {}
        self.retune(input_rate)

    def retune(self, input_rate: float) -> None:
        """Go on from here at the input's true rate."""
        self._origin, self._made = self._origin + self._made * self._step, 0
        self._step = input_rate / self._output_rate
        self._whole = self._step.is_integer() and self._origin.is_integer()
        self._matrices.clear()

    def feed(self, samples: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Up to `largest_block` samples in. Out: samples, their times, and the time of the newest input of each."""
        if not self._times.end:
            self._samples.append(np.broadcast_to(samples[0], (self._reach, samples.shape[1])))
        self._samples.append(samples)
        self._times.append(times)
        if self._whole and self._step == 1 and self._origin + self._made == self._times.end - len(times):
            self._made += len(times)
            return samples, times, times
        return self._decimate() if self._whole else self._interpolate()

    def _decimate(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        step, reach = int(self._step), self._reach
        first = int(self._origin) + self._made * step
        count = max(0, -((first + reach - self._times.end) // step))
        self._made += count
        output = np.empty((count, self._channels))
        for done in range(0, count, _OUTPUTS_AT_ONCE):
            size = min(_OUTPUTS_AT_ONCE, count - done)
            if size not in self._matrices:
                self._matrices[size] = self._matrix(np.arange(size) * self._step)
            matrix, start = self._matrices[size], first + done * step + 1 - reach
            np.matmul(matrix, self._samples.view(start, start + matrix.shape[1]), out=output[done : done + size])
        times = self._times.view(min(first, self._times.end), self._times.end)
        return output, times[::step][:count].copy(), times[reach::step][:count].copy()

    def _interpolate(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        limit = self._times.end - self._reach
        places = self._origin + np.arange(self._made, (limit - self._origin) / self._step + 1) * self._step
        places = places[places < limit]
        self._made += len(places)
        output = np.empty((len(places), self._channels))
        for done in range(0, len(places), _OUTPUTS_AT_ONCE):
            part = places[done : done + _OUTPUTS_AT_ONCE]
            matrix, start = self._matrix(part), floor(part[0]) + 1 - self._reach
            np.matmul(matrix, self._samples.view(start, start + matrix.shape[1]), out=output[done : done + len(part)])
        held = self._times.view(self._times.start, self._times.end)
        whole = places.astype(np.int64)
        before, after = held[whole - self._times.start], held[whole + 1 - self._times.start]
        return output, before + (places - whole) * (after - before), held[whole + self._reach - self._times.start]

    def _matrix(self, places: FloatArray) -> FloatArray:
        """Maps the inputs from `floor(places[0]) + 1 − reach` on to the outputs at these places."""
        whole = places.astype(np.int64)
        columns = (whole - whole[0])[:, None] + np.arange(2 * self._reach)
        matrix = np.zeros((len(places), columns[-1, -1] + 1))
        matrix[np.arange(len(places))[:, None], columns] = self._kernels[
            np.rint((places - whole) * _PHASES).astype(int)
        ]
        return matrix
