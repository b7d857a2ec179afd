"""Ensemble task-related component analysis."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.correlation.filter_bank import FilterBankDecoder, correlations
from bci_server.decoders.ssvep.shared.harmonics import centred
from bci_server.decoders.ssvep.shared.reduction import class_means


class Etrca(FilterBankDecoder):
    name: ClassVar[str] = "etrca"
    summary: ClassVar[str] = "Correlation with each class's mean, under the filters that make trials most alike."

    def learn_band(self, trials: FloatArray, labels: IntArray) -> dict[str, FloatArray]:
        means = class_means(trials, labels, self.task.class_count)
        # The triangular factor gives the same correlations as all the filters, with no more rows than channels.
        ensemble = np.linalg.qr(self.class_filters(trials, means), mode="r")
        return {"filters": ensemble, "templates": ensemble @ means[..., : self.task.window_samples]}

    def score_band(self, learned: dict[str, FloatArray], windows: FloatArray) -> FloatArray:
        templates = learned["templates"][..., : windows.shape[-1]]
        return correlations(centred(learned["filters"] @ windows), centred(templates))
