"""The responses to all targets, from noisy class means: the posterior mean under `ResponsePrior`.

The parts are fitted in turn, each to what the others leave. The size of each is found from its own evidence, so a part
that this person's signal does not bear out adds next to nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.matched.latency import delayed, target_latencies
from bci_server.decoders.ssvep.matched.response_parts import Part, ResponsePrior, response_prior
from bci_server.decoders.ssvep.shared.flicker import Display
from bci_server.decoders.task import Task

_SIZES = np.concatenate([[0.0], np.geomspace(0.01, 1e4, 31)])  # a part's variance, over the noise's
_ALIGNING_ROUNDS = 5
_POOLING = 30.0
_ROUNDING = 1e-20  # as a share of the power


@dataclass(frozen=True)
class Response:
    templates: FloatArray  # (classes, samples, channels)
    display: Display
    latencies: FloatArray  # seconds, for each class


def shrink(coefficients: FloatArray, variances: FloatArray, pooled: FloatArray) -> tuple[FloatArray, float]:
    """The posterior mean of (groups, waveforms, channels) coefficients in unit noise, and their log-evidence.

    Along each spatial direction, a coefficient's prior variance is its entry of `variances` × an unknown size, which
    is averaged out. The directions are the coefficients' principal ones, drawn toward those of `pooled`, the spatial
    covariance of the whole response.
    """
    channels = coefficients.shape[-1]
    rows, shape = coefficients.reshape(-1, channels), np.broadcast_to(variances, coefficients.shape[:2]).ravel()
    pull = _POOLING * channels * np.linalg.norm(shape) / (np.trace(pooled) or 1.0)
    directions = np.linalg.eigh((rows.T * shape) @ rows + pull * pooled)[1]
    turned = rows @ directions
    totals = 1 + np.outer(_SIZES, shape)
    passed = 1 - 1 / totals
    evidence = 0.5 * (passed @ turned**2 - np.log(totals).sum(axis=1, keepdims=True))
    posterior = turned * (passed.T @ softmax(evidence, axis=0))
    return (posterior @ directions.T).reshape(coefficients.shape), float(evidence.max(axis=0).sum())


class _Fit:
    """The sum of the parts so far, with the targets' latencies taken out."""

    def __init__(self, task: Task, means: FloatArray, trust: FloatArray) -> None:
        self._task, self._means, self._trust = task, means, trust[:, None, None]
        self._aligned = means
        self._coefficients: dict[int, FloatArray] = {}
        self.total = np.zeros_like(means)
        self.latencies: FloatArray = np.zeros(len(means))

    def residual(self) -> FloatArray:
        return self._trust * (self._aligned - self.total)

    def sweep(self, parts: list[Part]) -> None:
        rows = (self.total - self.total.mean(axis=0)).reshape(-1, self.total.shape[-1])
        pooled = rows.T @ rows
        if np.trace(pooled) < _ROUNDING * np.vdot(self._means, self._means):
            pooled[:] = 0  # all that a dropped part left behind, which `shrink` would scale up to a full say
        for part in parts:
            before = self._coefficients.get(id(part), 0.0)
            after, _ = shrink(part.project(self.residual()) + before, part.variances, pooled)
            self.total += part.expand(after - before, len(self.total))
            self._coefficients[id(part)] = after

    def drop(self, part: Part) -> None:
        if id(part) in self._coefficients:
            self.total -= part.expand(self._coefficients.pop(id(part)), len(self.total))

    def align(self) -> None:
        self.latencies = target_latencies(self._task, self._trust**2 * self._means, self.total)
        self._aligned = delayed(self._means, -self.latencies, self._task.sample_rate)


def _find_display(fit: _Fit, prior: ResponsePrior) -> Display:
    """The latencies and the display are found together, since each shows more clearly once the other is known."""
    candidates = {display: part for display, part in prior.candidates.items() if part.variances.size}
    unknown = np.zeros((fit.total.shape[-1],) * 2)
    display = next(iter(prior.candidates))
    for turn in range(_ALIGNING_ROUNDS if candidates else 0):
        if turn % 2 == 0:
            residual = fit.residual()
            evidence = {
                key: shrink(part.project(residual), part.variances, unknown)[1] for key, part in candidates.items()
            }
            display = max(evidence, key=evidence.__getitem__)
        fit.sweep([candidates[display], prior.onset])
        fit.align()
        fit.drop(candidates[display])
    return display


def _align_to(fit: _Fit, prior: ResponsePrior, display: Display) -> None:
    part = prior.candidates[display]
    for _ in range(_ALIGNING_ROUNDS if part.variances.size else 0):
        fit.sweep([part, prior.onset])
        fit.align()
        fit.drop(part)


def _evidence_for(fit: _Fit, prior: ResponsePrior, display: Display) -> float:
    """Of all that the targets share on this display, each part given those before it."""
    _align_to(fit, prior, display)
    fit.drop(prior.onset)
    evidence, unknown = 0.0, np.zeros((fit.total.shape[-1],) * 2)
    for part in prior.parts(display)[0]:
        evidence += shrink(part.project(fit.residual()), part.variances, unknown)[1]
        fit.sweep([part])
    return evidence


def fit_response(task: Task, means: FloatArray, precisions: FloatArray, displays: Sequence[Display] = ()) -> Response:
    """`means` is (classes, samples, channels), in white noise whose variance for each class is 1 / `precisions`.
    A class with a precision of 0 has no trial, and gets the response that all share.

    Each of `displays` is tried in full, which takes as long as a fit. With none, a quick search picks one.
    """
    usual = float(np.median(precisions[precisions > 0]))

    def fresh() -> _Fit:
        # Scaling each class's residual to unit noise serves as its weight. The cap keeps the sweeps from overshooting.
        return _Fit(task, np.sqrt(usual) * means, np.sqrt(np.minimum(precisions / usual, 2)))

    fit, prior = fresh(), response_prior(task, means.shape[1])
    if displays:
        display = max(displays, key=lambda each: _evidence_for(fresh(), prior, each)) if displays[1:] else displays[0]
        _align_to(fit, prior, display)
    else:
        display = _find_display(fit, prior)
    shared, own = prior.parts(display)
    fit.sweep(shared)
    fit.align()
    for _ in range(2):
        fit.sweep(shared + own)
    return Response(delayed(fit.total, fit.latencies, task.sample_rate) / np.sqrt(usual), display, fit.latencies)
