"""Extended canonical correlation."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.base import frequency_indices
from bci_server.decoders.ssvep.correlation.filter_bank import FilterBankDecoder, cosines
from bci_server.decoders.ssvep.shared.harmonics import centred, cross_products, harmonic_bases, whitener
from bci_server.decoders.ssvep.shared.reduction import class_means

_RIDGE = 1e-4
_REMAINDER = 0.3  # the share that is kept of a class mean beside its harmonics
# The filters of window and mean readily match noise with noise. Those learned from all the trials are the surest.
_WEIGHTS = (1.0, 0.1, 4.0)


def _canonical(cross: FloatArray, white: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The top squared canonical correlation and its filter, from a whitener and the whitened cross products."""
    squares, directions = np.linalg.eigh(cross @ cross.mT)
    return squares[..., -1], (directions[..., None, :, -1] @ white)[..., 0, :]


def _form(filters: FloatArray, products: FloatArray) -> FloatArray:
    return ((filters[..., None, :] @ products)[..., 0, :] * filters).sum(axis=-1)


class Ecca(FilterBankDecoder):
    """The signed squares of four correlations: of the window with the harmonics, and with the class's mean under the
    canonical filters of window and harmonics, of window and mean, and of mean and harmonics."""

    name: ClassVar[str] = "ecca"
    summary: ClassVar[str] = "Canonical correlation with each target's harmonics and with its mean trial."

    def learn_band(self, trials: FloatArray, labels: IntArray) -> dict[str, FloatArray]:
        means = class_means(trials, labels, self.task.class_count)
        bases = harmonic_bases(self.task, means.shape[-1])[frequency_indices(self.task)]
        means = _REMAINDER * means + (1 - _REMAINDER) * means @ bases.mT @ bases
        return {"filters": self.class_filters(trials, means), "templates": means[..., : self.task.window_samples]}

    def score_band(self, learned: dict[str, FloatArray], windows: FloatArray) -> FloatArray:
        samples, indices = windows.shape[-1], frequency_indices(self.task)
        windows, means = centred(windows), centred(learned["templates"][..., :samples])
        of_window, of_means, between = (windows @ windows.mT)[:, None], means @ means.mT, cross_products(windows, means)
        white = whitener(of_window, _RIDGE)
        squares, to_harmonics = _canonical(white @ cross_products(windows, harmonic_bases(self.task, samples)), white)
        _, to_means = _canonical(white @ between @ whitener(of_means, _RIDGE).mT, white)
        total = squares[:, indices]
        for weight, filters in zip(_WEIGHTS, (to_harmonics[:, indices], to_means, learned["filters"]), strict=True):
            correlation = cosines(_form(filters, between), _form(filters, of_window), _form(filters, of_means))
            total += weight * correlation * np.abs(correlation)
        return total
