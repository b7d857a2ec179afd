"""SSVEP with no known phase, with or without an idle class."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.decoders.base import Decoder
from bci_server.dsp.filters import Band

_ORDER = 12
_HARMONICS = 3


class Fusion(Decoder):
    name = "fusion"
    kind = "ssvep"
    summary = "Needs no phase: weighs each harmonic against the background. For continuous control and an idle class."

    @classmethod
    def check(cls, paradigm: Paradigm) -> None:
        frequency, count = Counter(each.frequency for each in paradigm.classes).most_common(1)[0]
        if count > 1:
            raise CalibrationError(
                f"{count} targets flicker at {frequency:g} Hz and differ by phase alone, which 'fusion' does not see. "
                "Use 'auto' or 'lcmv-ar', or give each target a frequency of its own."
            )

    def bands(self) -> tuple[Band, ...]:
        return (Band(0.5, 110, 2),)

    @property
    def lead(self) -> int:
        return _ORDER

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        rows = sliding_window_view(trials[:, 0], _ORDER + 1, axis=2).transpose(0, 2, 3, 1)
        channels = rows.shape[-1]
        rows = rows.reshape(-1, (_ORDER + 1) * channels)
        moments = rows.T @ rows / len(rows)
        moments += 1e-5 * np.trace(moments) / len(moments) * np.eye(len(moments))
        self.whitener_ = np.linalg.inv(np.linalg.cholesky(moments))[-channels:]
        self.bias_ = 0.0
        evidence = self.scores(trials[..., : self.lead + self.task.window_samples])
        if (idle := self.task.paradigm.idle) is not None:
            self.bias_ = float(np.quantile(evidence[labels == idle].max(axis=1), 0.8))

    def scores(self, windows: FloatArray) -> FloatArray:
        rows = sliding_window_view(windows[:, 0], _ORDER + 1, axis=2).transpose(0, 2, 3, 1)
        white = rows.reshape(*rows.shape[:2], -1) @ self.whitener_.T
        white /= np.sqrt((white**2).mean(axis=(1, 2), keepdims=True)) + 1e-30
        hz = np.outer([each.frequency or 0 for each in self.task.paradigm.classes], np.arange(1, _HARMONICS + 1))
        waves = np.exp(2j * np.pi * hz[..., None] * np.arange(white.shape[1]) / self.task.sample_rate)
        power = (np.abs(np.einsum("kht,wtc->wkhc", waves, white, optimize=True)) ** 2).sum(axis=3) / white.shape[1]
        scores = (power * (hz < 0.45 * self.task.sample_rate) / np.arange(1, _HARMONICS + 1)).sum(axis=2)
        if (idle := self.task.paradigm.idle) is not None:
            scores[:, idle] = self.bias_
        return scores
