"""Filter-bank canonical correlation."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import SsvepDecoder, frequency_indices
from bci_server.decoders.ssvep.harmonics import band_weights, filter_bank, harmonic_bases, squared_correlations
from bci_server.dsp.filters import Band


class Fbcca(SsvepDecoder):
    name: ClassVar[str] = "fbcca"
    summary: ClassVar[str] = "Canonical correlation with each target's harmonics. Needs no calibration and no phase."
    trials_needed: ClassVar[int] = 0

    harmonics: int = option(5, "How many harmonics of each target to seek.", bounds=(1, 10))

    def bands(self) -> tuple[Band, ...]:
        return filter_bank(self.task)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        self.idle_margin_ = 3.0

    def scores(self, windows: FloatArray) -> FloatArray:
        samples = windows.shape[-1]
        squares = squared_correlations(windows, harmonic_bases(self.task, samples, self.harmonics))
        evidence = 8 * samples / self.task.sample_rate * (band_weights(windows.shape[1]) @ squares)
        idle = evidence.min(axis=1) + self.idle_margin_
        return np.column_stack([evidence, idle])[:, frequency_indices(self.task)]
