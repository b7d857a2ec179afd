"""The beamformer over the whole window, with the noise modelled as a vector autoregression."""

from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.base import PhaseLockedDecoder, frequency_indices
from bci_server.decoders.ssvep.harmonics import harmonic_bases, top_frequency, whitener
from bci_server.decoders.ssvep.reduction import class_means, pooled_products, response_components
from bci_server.dsp.filters import Band


def _lagged(signals: FloatArray, order: int) -> FloatArray:
    lags = sliding_window_view(signals, order + 1, axis=-1).transpose(0, 3, 1, 2)
    return lags.reshape(len(signals), -1, lags.shape[-1])


class LcmvAr(PhaseLockedDecoder):
    name: ClassVar[str] = "lcmv-ar"
    summary: ClassVar[str] = "A beamformer over the whole window, with autoregressive noise and a shared response."
    knows_idle: ClassVar[bool] = True

    def bands(self) -> tuple[Band, ...]:
        return (Band(3.0, top_frequency(self.task)),)

    @property
    def lead(self) -> int:
        return 16

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        self.components_ = response_components(self.task, trials[:, 0], labels)
        signals = self.components_ @ trials[:, 0]
        size = signals.shape[1]
        white = whitener(pooled_products(_lagged(signals, self.lead)), 1e-4)
        self.filter_ = white[-size:]
        means = class_means(self._whitened(trials), labels, self.task.class_count)
        bases = harmonic_bases(self.task, means.shape[-1])[frequency_indices(self.task)]
        templates = 0.7 * means @ bases.mT @ bases + 0.3 * means
        leading = np.linalg.eigh(pooled_products(templates))[1][:, -3:]
        self.templates_ = leading @ leading.T @ templates

    def _whitened(self, windows: FloatArray) -> FloatArray:
        white = self.filter_ @ _lagged(self.components_ @ windows[:, 0], self.lead)
        return white / np.maximum(white.std(axis=(1, 2), keepdims=True), 1e-30)

    def scores(self, windows: FloatArray) -> FloatArray:
        white = self._whitened(windows)
        templates = self.templates_[..., : white.shape[-1]]
        return np.tensordot(white, templates, ((1, 2), (1, 2))) - (templates**2).sum(axis=(1, 2)) / 2
