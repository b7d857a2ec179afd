"""Filter-bank canonical correlation."""

from functools import lru_cache
from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import SsvepDecoder, frequency_indices
from bci_server.decoders.ssvep.beamformer.weights import roc_threshold
from bci_server.decoders.ssvep.shared.harmonics import (
    band_weights,
    filter_bank,
    frequencies,
    harmonic_bases,
    harmonic_basis,
    squared_correlations,
)
from bci_server.decoders.task import Task
from bci_server.dsp.filters import Band

# Log-odds for a second of signal and a unit of weighted squared correlation. Public recordings bear out 6 and more.
_NATS_PER_SECOND = 5.0
_UNCALIBRATED_IDLE_MARGIN = 1.5
_PROBE_RATIOS = (0.93, 1.07)
_MOST_PROBED = 4


@lru_cache(maxsize=64)
def _probe_bases(task: Task, samples: int, harmonics: int) -> FloatArray:
    """Of frequencies beside the targets', whose correlations show what the background alone gives."""
    known = frequencies(task)
    probed = known[:: -(-len(known) // _MOST_PROBED)]
    return np.array([harmonic_basis(task, hz * ratio, samples, harmonics) for hz in probed for ratio in _PROBE_RATIOS])


class Fbcca(SsvepDecoder):
    """Its scores are scaled to be log-odds as they are, since there may be no trials to scale them by."""

    name: ClassVar[str] = "fbcca"
    summary: ClassVar[str] = "Canonical correlation with each target's harmonics. Needs no calibration and no phase."
    trials_needed: ClassVar[int] = 0

    harmonics: int = option(4, "How many harmonics of each target to seek.", bounds=(1, 10))
    band_count: int = option(5, "How many bands the filter bank has.", bounds=(1, 8))

    def bands(self) -> tuple[Band, ...]:
        return filter_bank(self.task, self.band_count)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        """All that trials can teach it is how far above the background a target must stand to outdo the idle class."""
        self.learn_nothing()
        active = labels != self.task.paradigm.idle
        if active.any() and not active.all():
            windows = trials[..., : self.task.window_samples]
            excess = self._targets(windows).max(axis=1) - self._background(windows)
            self.idle_margin_ = roc_threshold(excess, 1.0 * active)

    def learn_nothing(self) -> None:
        self.idle_margin_ = _UNCALIBRATED_IDLE_MARGIN

    def _evidence(self, windows: FloatArray, bases: FloatArray) -> FloatArray:
        seconds = windows.shape[-1] / self.task.sample_rate
        return _NATS_PER_SECOND * seconds * (band_weights(windows.shape[1]) @ squared_correlations(windows, bases))

    def _targets(self, windows: FloatArray) -> FloatArray:
        return self._evidence(windows, harmonic_bases(self.task, windows.shape[-1], self.harmonics))

    def _background(self, windows: FloatArray) -> FloatArray:
        return np.median(self._evidence(windows, _probe_bases(self.task, windows.shape[-1], self.harmonics)), axis=1)

    def scores(self, windows: FloatArray) -> FloatArray:
        evidence = self._targets(windows)
        if self.task.paradigm.idle is not None:
            evidence = np.column_stack([evidence, self._background(windows) + self.idle_margin_])
        return evidence[:, frequency_indices(self.task)]
