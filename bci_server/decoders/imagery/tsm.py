"""Covariances in the tangent space at their mean, under a linear head."""

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.imagery.covariance import sample_covariances, shrink
from bci_server.decoders.imagery.tangent import inverse_root, riemann_mean, tangent_vectors
from bci_server.decoders.imagery.windows import window_covariances
from bci_server.dsp.filters import Band


class Tsm(Decoder):
    name = "tsm"
    kind = "imagery"
    summary = "Covariances in the tangent space, under a linear head."

    def bands(self) -> tuple[Band, ...]:
        return (Band(8, 30),)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        covariances = shrink(window_covariances(trials[:, 0], self.task.window_samples), 0.01)
        self.whitener_ = inverse_root(riemann_mean(covariances.mean(axis=1)))
        features = tangent_vectors(covariances, self.whitener_)
        targets = np.eye(self.task.class_count)[np.repeat(labels, features.shape[1])]
        features = features.reshape(len(targets), -1)
        centre = features.mean(axis=0)
        gram = (features - centre) @ (features - centre).T
        self.weights_ = (features - centre).T @ np.linalg.solve(shrink(gram, 0.3), targets - targets.mean(axis=0))
        self.bias_ = -centre @ self.weights_

    def scores(self, windows: FloatArray) -> FloatArray:
        covariances = shrink(sample_covariances(windows[:, 0]), 0.01)
        return tangent_vectors(covariances, self.whitener_) @ self.weights_ + self.bias_
