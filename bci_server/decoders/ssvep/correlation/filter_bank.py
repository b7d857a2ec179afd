"""What the field's trained decoders have in common: a filter bank, and the class means in each band."""

from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import frequency_indices
from bci_server.decoders.ssvep.phase_locked import PhaseLockedDecoder
from bci_server.decoders.ssvep.shared.flicker import frequencies_and_phases
from bci_server.decoders.ssvep.shared.harmonics import band_weights, centred, filter_bank, harmonic_bases
from bci_server.decoders.ssvep.shared.reduction import leading_filters, levelled, pooled_products, response_components
from bci_server.dsp.filters import Band

_LEAST_LEARNED_SECONDS = 1.0
_NEIGHBOURHOOD_HZ = 0.5
_RIDGE = 1e-4


def cosines(products: FloatArray, first_energy: Any, second_energy: Any) -> FloatArray:
    """Correlations from inner products and squared lengths; 0 where a signal is empty."""
    return products / np.sqrt(np.maximum(first_energy * second_energy, 1e-300))


def correlations(signals: FloatArray, templates: FloatArray) -> FloatArray:
    """(signals, templates), each taken as one long vector."""
    signals, templates = (each.reshape(len(each), -1) for each in (signals, templates))
    return cosines(signals @ templates.T, (signals**2).sum(axis=1)[:, None], (templates**2).sum(axis=1))


class FilterBankDecoder(PhaseLockedDecoder):
    """A subclass learns and scores one band. Its filters learn from up to a second, even for a shorter window."""

    band_count: int = option(5, "How many bands the filter bank has.", bounds=(1, 8))

    def bands(self) -> tuple[Band, ...]:
        return filter_bank(self.task, self.band_count)

    def learn_band(self, trials: FloatArray, labels: IntArray) -> dict[str, FloatArray]:
        """What to keep of (trials, components, lead + samples)."""
        raise NotImplementedError

    def score_band(self, learned: dict[str, FloatArray], windows: FloatArray) -> FloatArray:
        """(windows, classes) for (windows, components, lead + samples)."""
        raise NotImplementedError

    def class_filters(self, trials: FloatArray, means: FloatArray) -> FloatArray:
        """(classes, components): the filter under which most of the power repeats from trial to trial at a class's
        harmonics. Targets of nearby frequency count too, since a few trials tell a filter badly."""
        locked = means @ harmonic_bases(self.task, means.shape[-1])[frequency_indices(self.task)].mT
        hz, _ = frequencies_and_phases(self.task)
        nearness = np.exp(-0.5 * ((hz[:, None] - hz) / _NEIGHBOURHOOD_HZ) ** 2)
        total = pooled_products(trials) / len(trials)
        return np.array(
            [leading_filters(each, total, 1, _RIDGE)[0] for each in np.tensordot(nearness, locked @ locked.mT, 1)]
        )

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        trials = trials[..., : self.lead + max(self.task.window_samples, self.task.samples(_LEAST_LEARNED_SECONDS))]
        self.components_ = response_components(self.task, trials[:, 0], labels)
        self.bands_ = [
            self.learn_band(levelled(centred(self.components_ @ band)), labels) for band in trials.swapaxes(0, 1)
        ]

    def scores(self, windows: FloatArray) -> FloatArray:
        by_band = [
            self.score_band(learned, self.components_ @ band)
            for learned, band in zip(self.bands_, windows.swapaxes(0, 1), strict=True)
        ]
        return np.tensordot(band_weights(len(by_band)), by_band, 1)
