"""Task-discriminant component analysis."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import frequency_indices
from bci_server.decoders.ssvep.correlation.filter_bank import FilterBankDecoder, cosines
from bci_server.decoders.ssvep.shared.harmonics import centred, cross_products, harmonic_bases
from bci_server.decoders.ssvep.shared.reduction import class_means, leading_filters, pooled_products

_RIDGE = 1e-3


class Tdca(FilterBankDecoder):
    """Fisher's discriminant on delayed copies of the channels, with each trial's projection on its class's harmonics
    appended. The projection is kept as its coefficients, which have the same inner products and are far fewer."""

    name: ClassVar[str] = "tdca"
    summary: ClassVar[str] = "Correlation with each class's mean, under discriminant filters over space and time."

    delays: int = option(5, "How many delayed copies of the channels are added.", bounds=(0, 12))
    filter_count: int = option(8, "How many discriminant filters each band keeps.", bounds=(1, 32))

    @property
    def lead(self) -> int:
        return self.delays

    def _stacked(self, windows: FloatArray) -> FloatArray:
        samples = windows.shape[-1] - self.delays
        return centred(np.concatenate([windows[..., lag : lag + samples] for lag in range(self.delays + 1)], axis=1))

    def learn_band(self, trials: FloatArray, labels: IntArray) -> dict[str, FloatArray]:
        stacked = self._stacked(trials)
        bases = harmonic_bases(self.task, stacked.shape[-1])[frequency_indices(self.task)]
        extended = np.concatenate([stacked, stacked @ bases[labels].mT], axis=-1)
        means = class_means(extended, labels, self.task.class_count)
        common = means[..., : stacked.shape[-1]].mean(axis=0)
        between = pooled_products(means) / len(means) - common @ common.T
        # The total scatter has the same discriminants as that within the classes, and a lone trial leaves it whole.
        filters = leading_filters(between, pooled_products(extended), self.filter_count, _RIDGE)
        return {
            "filters": filters,
            "templates": filters @ means[..., : min(self.task.window_samples, stacked.shape[-1])],
        }

    def score_band(self, learned: dict[str, FloatArray], windows: FloatArray) -> FloatArray:
        sources = learned["filters"] @ self._stacked(windows)
        samples, indices = sources.shape[-1], frequency_indices(self.task)
        templates, bases = centred(learned["templates"][..., :samples]), harmonic_bases(self.task, samples)
        projected, expected = cross_products(sources, bases)[:, indices], templates @ bases[indices].mT
        return cosines(
            np.tensordot(sources, templates, ((1, 2), (1, 2))) + (projected * expected).sum(axis=(2, 3)),
            (sources**2).sum(axis=(1, 2))[:, None] + (projected**2).sum(axis=(2, 3)),
            (templates**2).sum(axis=(1, 2)) + (expected**2).sum(axis=(1, 2)),
        )
