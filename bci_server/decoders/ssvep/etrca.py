"""Ensemble task-related component analysis."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.filter_bank import FilterBankDecoder, correlations
from bci_server.decoders.ssvep.harmonics import centred
from bci_server.decoders.ssvep.reduction import class_means, leading_filters, pooled_products

_RIDGE = 1e-4
_OWN_NOISE_SHARE = 0.5


class Etrca(FilterBankDecoder):
    """A class's filter maximises the covariance between its trials, over their variance. That variance is taken partly
    from all classes, since a few trials tell it badly."""

    name: ClassVar[str] = "etrca"
    summary: ClassVar[str] = "Correlation with each class's mean, under the filters that make trials most alike."

    def learn_band(self, trials: FloatArray, labels: IntArray) -> dict[str, FloatArray]:
        means = class_means(trials, labels, self.task.class_count)
        pooled = pooled_products(trials) / len(trials)
        filters = []
        for label, mean in enumerate(means):
            own = trials[labels == label]
            variance = pooled_products(own) / len(own)
            between = mean @ mean.T - (variance / len(own) if len(own) > 1 else 0)
            noise = _OWN_NOISE_SHARE * variance + (1 - _OWN_NOISE_SHARE) * pooled
            filters.append(leading_filters(between, noise, 1, _RIDGE)[0])
        # The triangular factor gives the same correlations as all the filters, with no more rows than channels.
        ensemble = np.linalg.qr(np.array(filters), mode="r")
        return {"filters": ensemble, "templates": ensemble @ means[..., : self.task.window_samples]}

    def score_band(self, learned: dict[str, FloatArray], windows: FloatArray) -> FloatArray:
        templates = learned["templates"][..., : windows.shape[-1]]
        return correlations(centred(learned["filters"] @ windows), centred(templates))
