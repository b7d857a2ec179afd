"""Common spatial patterns, plain and regularised."""

import numpy as np
import scipy.linalg

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.heads import fit_head, head_scores
from bci_server.decoders.imagery.covariance import NO_POWER, normalise, shrink
from bci_server.decoders.imagery.windows import window_covariances
from bci_server.decoders.options import option
from bci_server.dsp.filters import Band


class Csp(Decoder):
    name = "csp"
    kind = "imagery"
    summary = "Common spatial patterns and LDA: the field's baseline."

    pairs: int = option(3, "Filters from each end of the spectrum.", bounds=(1, 16))

    def bands(self) -> tuple[Band, ...]:
        return (Band(8, 30),)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        covariances = window_covariances(trials[:, 0], self.task.window_samples)
        unit = normalise(covariances.mean(axis=1))
        means = shrink(np.array([unit[labels == k].mean(axis=0) for k in range(self.task.class_count)]), 1e-3)
        found = []
        for mean in means[: 1 if len(means) == 2 else None]:
            vectors = scipy.linalg.eigh(mean, means.sum(axis=0))[1].T
            found += [vectors[: self.pairs], vectors[-self.pairs :]]
        self.filters_ = np.concatenate(found)
        power = ((self.filters_ @ covariances) * self.filters_).sum(axis=-1).reshape(-1, len(self.filters_)) + NO_POWER
        features = np.log(power / power.sum(axis=1, keepdims=True))
        self.head_ = fit_head("lda", features, np.repeat(labels, covariances.shape[1]), len(means))

    def scores(self, windows: FloatArray) -> FloatArray:
        power = ((self.filters_ @ windows[:, 0]) ** 2).mean(axis=-1) + NO_POWER
        return head_scores(self.head_, np.log(power / power.sum(axis=1, keepdims=True)))
