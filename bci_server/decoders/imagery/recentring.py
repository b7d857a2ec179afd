"""Live scoring in the tangent space, which follows the signal's slow changes without labels."""

from math import log
from typing import TypedDict

import numpy as np
from scipy.linalg.lapack import ssyevd
from scipy.special import softmax

from bci_server.core.arrays import FloatArray
from bci_server.decoders.base import Decoder, Scorer
from bci_server.decoders.imagery.covariance import NO_POWER
from bci_server.decoders.imagery.slow import SLOW_NAME, Slow, slow_features
from bci_server.decoders.imagery.tangent import inverse_root, moved, to_matrices
from bci_server.decoders.imagery.views import View, without_power

_FIRST_SECONDS = 10.0
_MEMORY_SECONDS = 120.0
_OUTLIER = 1.5
_IDLE_ODDS = 3.0
_CREDIT = 1.0
_MOST_POWER_STEP = 2.0
_LEAST_EIGENVALUE = np.float32(1e-7)


class Head(TypedDict):
    """By view: (classes, features) weights, and where each class is expected to lie."""

    weights: dict[str, FloatArray]
    offsets: dict[str, FloatArray]
    shares: dict[str, float]
    bias: FloatArray
    gain: float


class _Centre:
    """A view's reference, split into its power and a shape that single precision can hold."""

    def __init__(self, reference: FloatArray, scatter: float, shrinkage: float) -> None:
        self.reference, self.scatter = reference, scatter
        power = float(np.trace(reference)) / len(reference)
        whitener = inverse_root(reference / power)
        self.log_power = log(power)
        self.whitener = (whitener * (1 - shrinkage) ** 0.5).astype(np.float32)
        self.floor = (shrinkage * whitener @ whitener).astype(np.float32)


class _LiveView:
    def __init__(self, view: View, weights: FloatArray, offsets: FloatArray) -> None:
        self._band, self._stop, self._basis, self._shrinkage = (
            view["band"],
            view["stop"],
            view["basis"],
            view["shrinkage"],
        )
        matrices = to_matrices(weights)
        self._weights = matrices.reshape(len(matrices), -1).astype(np.float32)
        self._traces = np.einsum("kii->k", matrices)
        self._offsets = to_matrices(offsets)
        self.centre = self.next_centre = _Centre(view["reference"], view["scatter"], self._shrinkage)

    def score(self, window: FloatArray) -> FloatArray:
        signal = window[self._band, :, : self._stop].T
        if self._basis is not None:
            signal = signal @ self._basis.T
        power = max(float(np.einsum("ij,ij", signal, signal)) / signal.size, NO_POWER)
        white = (signal * (power * len(signal)) ** -0.5).astype(np.float32) @ self.centre.whitener
        covariance = white.T @ white
        covariance += self.centre.floor
        values, vectors, _ = ssyevd(covariance.T, overwrite_a=True)
        self._shape = (vectors * np.log(np.maximum(values, _LEAST_EIGENVALUE))) @ vectors.T
        self._power = log(power) - self.centre.log_power
        return self._weights @ self._shape.ravel() + self._power * self._traces

    def prepare_step(self, rate: float, probabilities: FloatArray) -> None:
        """Move `next_centre` toward the last window, less what its class accounts for."""
        centre, unit = self.centre, np.eye(len(self._shape))
        step = self._shape + self._power * unit - _CREDIT * np.tensordot(probabilities, self._offsets, 1)
        distance, limit = float(np.linalg.norm(without_power(step))), _OUTLIER * centre.scatter
        trust = 1.0 if distance <= limit else (limit / distance) ** 2
        power = float(np.trace(step)) / len(step)
        step = trust * (step - power * unit) + np.clip(power, -_MOST_POWER_STEP, _MOST_POWER_STEP) * unit
        scatter = centre.scatter + rate * (min(distance, 2 * limit) - centre.scatter)
        self.next_centre = _Centre(moved(centre.reference, rate * step), scatter, self._shrinkage)


class TangentScorer(Scorer):
    def __init__(self, decoder: Decoder, views: dict[str, View], slow: Slow | None, head: Head, adapt: bool) -> None:
        super().__init__(decoder)
        self._views = [_LiveView(view, head["weights"][name], head["offsets"][name]) for name, view in views.items()]
        self._slow, self._head, self._adapt = slow, head, adapt
        self._log_odds = np.zeros(decoder.task.class_count)
        if decoder.task.paradigm.idle is not None:
            self._log_odds[decoder.task.paradigm.idle] = log(_IDLE_ODDS)
        self._lesson = (0, 0)
        self._seconds = _FIRST_SECONDS
        self._unlearned: FloatArray | None = None

    def score(self, window: FloatArray, start: int) -> FloatArray:
        first, stop = self._lesson
        fresh = start >= stop
        if fresh:
            self._seconds += (stop - first) / self._decoder.task.sample_rate
            for view in self._views:
                view.centre = view.next_centre
        scores = self._head["bias"]
        for view in self._views:
            scores = scores + view.score(window)
        if self._slow:
            features = slow_features(self._slow, window[None])[0]
            scores = scores + self._head["weights"][SLOW_NAME][:, : len(features)] @ features
        self._unlearned = None
        if self._adapt and (fresh or start == first):
            self._lesson, self._unlearned = (start, start + window.shape[-1]), scores
        return scores

    def catch_up(self) -> None:
        scores, self._unlearned = self._unlearned, None
        if scores is None or not np.isfinite(scores).all():
            return
        seconds = (self._lesson[1] - self._lesson[0]) / self._decoder.task.sample_rate
        rate = seconds / (seconds + min(self._seconds, _MEMORY_SECONDS))
        probabilities = softmax(self._head["gain"] * scores + self._log_odds)
        for view in self._views:
            view.prepare_step(rate, probabilities)
