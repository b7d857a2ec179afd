"""Live scoring in the tangent space: one eigendecomposition a view, in single precision, and adaptation put off."""

from math import log
from typing import TypedDict

import numpy as np
from scipy.linalg.lapack import ssyevd
from scipy.special import softmax

from bci_server.core.arrays import FloatArray
from bci_server.decoders.base import Decoder, Scorer
from bci_server.decoders.imagery.riemann.drift import Drift
from bci_server.decoders.imagery.riemann.slow import SLOW_NAME, Slow, slow_features
from bci_server.decoders.imagery.riemann.views import View
from bci_server.decoders.imagery.shared.covariance import NO_POWER
from bci_server.decoders.imagery.shared.tangent import to_matrices

# Cued trials mix their classes. Left to themselves, people hold a command, and above all they rest.
_CUED_PATIENCE = 0.3  # in windows
_CONTINUOUS_PATIENCE = 2.0
_CONTINUOUS_IDLE_ODDS = 10.0
_LEAST_EIGENVALUE = np.float32(1e-7)


class Head(TypedDict):
    """By view: (classes, features) weights, and where each class is expected to lie."""

    weights: dict[str, FloatArray]
    offsets: dict[str, FloatArray]
    shares: dict[str, float]
    bias: FloatArray
    gain: float  # turns scores into log-likelihoods


class _Centre:
    """A reference, folded with the shrinkage. Its power is kept apart, so that single precision serves at any scale."""

    def __init__(self, drift: Drift, shrinkage: float) -> None:
        power = float(np.trace(drift.reference)) / len(drift.reference)
        whitener = drift.whitener * power**0.5
        self.drift, self.log_power = drift, log(power)
        self.whitener = (whitener * (1 - shrinkage) ** 0.5).astype(np.float32)
        self.floor = (shrinkage * whitener @ whitener).astype(np.float32)


class _LiveView:
    def __init__(self, view: View, weights: FloatArray, drift: Drift) -> None:
        self._view = view
        matrices = to_matrices(weights)
        self._weights = matrices.reshape(len(matrices), -1).astype(np.float32)
        self._traces = np.einsum("kii->k", matrices)
        self._centre = self._next_centre = _Centre(drift, view["shrinkage"])

    def score(self, window: FloatArray) -> FloatArray:
        view, centre = self._view, self._centre
        signal = window[view["band"], :, : view["stop"]].T
        if view["basis"] is not None:
            signal = signal @ view["basis"].T
        power = max(float(np.vdot(signal, signal)) / signal.size, NO_POWER)
        white = (signal * (power * len(signal)) ** -0.5).astype(np.float32) @ centre.whitener
        covariance = white.T @ white
        covariance += centre.floor
        values, vectors, _ = ssyevd(covariance.T, overwrite_a=True)
        self._shape = (vectors * np.log(np.maximum(values, _LEAST_EIGENVALUE))) @ vectors.T
        self._power = log(power) - centre.log_power
        return self._weights @ self._shape.ravel() + self._power * self._traces

    def prepare_step(self, probabilities: FloatArray, seconds: float) -> None:
        tangent = self._shape + self._power * np.eye(len(self._shape))
        drift = self._centre.drift.after(tangent, probabilities, seconds)
        self._next_centre = _Centre(drift, self._view["shrinkage"])

    def take_step(self) -> None:
        self._centre = self._next_centre


class TangentScorer(Scorer):
    """Learns from windows that do not overlap, so the hop changes nothing, and from the longest look at a trial. What a
    window teaches takes effect once it is past: none is centred on its own samples."""

    def __init__(
        self, decoder: Decoder, views: dict[str, View], slow: Slow | None, head: Head, *, adapt: bool, continuous: bool
    ) -> None:
        super().__init__(decoder)
        task = decoder.task
        self._slow, self._head, self._adapt = slow, head, adapt
        self._log_odds = np.zeros(task.class_count)
        if continuous and task.paradigm.idle is not None:
            self._log_odds[task.paradigm.idle] = log(_CONTINUOUS_IDLE_ODDS)
        patience = task.window_seconds * (_CONTINUOUS_PATIENCE if continuous else _CUED_PATIENCE)
        self._views = []
        for name, view in views.items():
            drift = Drift(view, to_matrices(head["offsets"][name]), softmax(self._log_odds), patience)
            self._views.append(_LiveView(view, head["weights"][name], drift))
        self._lesson = (-np.inf, -np.inf)  # the start and stop of the window last learned from
        self._unlearned: FloatArray | None = None

    def score(self, window: FloatArray, start: int) -> FloatArray:
        first, stop = self._lesson
        if start >= stop:
            for view in self._views:
                view.take_step()
        scores = self._head["bias"]
        for view in self._views:
            scores = scores + view.score(window)
        if self._slow:
            features = slow_features(self._slow, window[None])[0]
            scores = scores + self._head["weights"][SLOW_NAME][:, : len(features)] @ features
        self._unlearned = None
        if self._adapt and (start >= stop or start == first):
            self._lesson, self._unlearned = (start, start + window.shape[-1]), scores
        return scores

    def catch_up(self) -> None:
        scores, self._unlearned = self._unlearned, None
        if scores is None or not np.isfinite(scores).all():
            return
        first, stop = self._lesson
        probabilities = softmax(self._head["gain"] * scores + self._log_odds)
        for view in self._views:
            view.prepare_step(probabilities, (stop - first) / self._decoder.task.sample_rate)
