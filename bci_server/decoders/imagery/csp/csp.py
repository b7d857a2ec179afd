"""Common spatial patterns, plain and regularised."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.electrodes import positions
from bci_server.decoders.base import Decoder
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.heads import Head, fit_head, head_scores
from bci_server.decoders.imagery.csp.spatial_filters import (
    class_means,
    csp_filters,
    leading_patterns,
    log_shares,
    passed_power,
    smoothness_penalty,
)
from bci_server.decoders.imagery.shared.covariance import NO_POWER, normalise
from bci_server.decoders.imagery.shared.windows import window_covariances
from bci_server.decoders.options import option
from bci_server.dsp.filters import Band

_ALPHAS = (
    0.03,
    0.001,
    0.01,
    0.1,
    0.3,
    1.0,
)  # for covariances with a mean channel power of one; a tie goes to the first


def fit_lda(features: FloatArray, labels: IntArray) -> Head:
    """On (trials, windows, features)."""
    flat = features.reshape(-1, features.shape[-1])
    return fit_head("lda", flat, np.repeat(labels, features.shape[1]), int(labels.max()) + 1)


def best_in_folds(labels: IntArray, candidates: Callable[[IntArray], list[FloatArray]]) -> int:
    """Which candidate does best in an inner cross-validation. Given the trials to learn from, `candidates` gives each
    one's (trials, windows, features) for all trials.

    A window counts by how clearly it is right, as a few dozen trials leave many ties in accuracy.
    """
    margins = []
    for train, test in trial_folds(labels):
        heads = [(fit_lda(each[train], labels[train]), each[test]) for each in candidates(train)]
        scores = np.array([head_scores(head, each.reshape(-1, each.shape[-1])) for head, each in heads])
        truth = np.repeat(labels[test], heads[0][1].shape[1])[:, None] == np.arange(scores.shape[2])
        margins.append(scores[:, truth] - np.where(truth, -np.inf, scores).max(axis=2))
    if not margins:
        return 0
    joined = np.concatenate(margins, axis=1)
    typical = np.median(np.abs(joined), axis=1, keepdims=True) + NO_POWER
    return int(np.tanh(2 * joined / typical).mean(axis=1).round(6).argmax())


class Csp(Decoder):
    name = "csp"
    kind = "imagery"
    summary = "Common spatial patterns and LDA: the field's baseline."

    pairs: int = option(3, "How many filters are loudest, and how many quietest, for a class.", bounds=(1, 16))

    def bands(self) -> tuple[Band, ...]:
        return (Band(8, 30),)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        covariances = window_covariances(trials[:, 0], self.task.window_samples)
        means = class_means(covariances, labels)
        self.filters_ = csp_filters(means, self.pairs, self._choose_penalty(covariances, labels))
        self.patterns_ = leading_patterns(self.filters_, means)
        self.head_ = fit_lda(self._features(self.filters_, covariances), labels)

    def _choose_penalty(self, covariances: FloatArray, labels: IntArray) -> FloatArray | None:
        return None

    def _features(self, filters: FloatArray, covariances: FloatArray) -> FloatArray:
        return log_shares(passed_power(filters, covariances), len(self.task.channels))

    def scores(self, windows: FloatArray) -> FloatArray:
        sources = self.filters_ @ windows[:, 0]
        power = np.einsum("wft,wft->wf", sources, sources) / sources.shape[2]
        return head_scores(self.head_, log_shares(power, len(self.task.channels)))

    def findings(self) -> dict[str, Any]:
        titles = [f"{label}: weaker at 8–30 Hz" for label in self.task.paradigm.labels]
        return {"spatial_patterns": dict(zip(titles, self.patterns_.tolist(), strict=True))}


class Trcsp(Csp):
    name = "trcsp"
    summary = "CSP that prefers small filter weights (Tikhonov), by as much as cross-validation finds best."

    def _penalty(self, covariances: FloatArray) -> FloatArray:
        return np.eye(len(self.task.channels))

    def _choose_penalty(self, covariances: FloatArray, labels: IntArray) -> FloatArray:
        penalty = self._penalty(covariances)

        def candidates(train: IntArray) -> list[FloatArray]:
            means = class_means(covariances[train], labels[train])
            return [self._features(csp_filters(means, self.pairs, alpha * penalty), covariances) for alpha in _ALPHAS]

        self.alpha_ = _ALPHAS[best_in_folds(labels, candidates)]
        return self.alpha_ * penalty

    def findings(self) -> dict[str, Any]:
        return super().findings() | {"chosen": {"alpha": self.alpha_}}


class Rcsp(Trcsp):
    name = "rcsp"
    summary = "CSP that prefers filters that are smooth over the head, by as much as cross-validation finds best."

    penalty: str = option(
        "smooth",
        "What is penalised: differences between neighbouring electrodes, or weight on the noisiest channels.",
        choices=("smooth", "channels"),
    )

    def _penalty(self, covariances: FloatArray) -> FloatArray:
        if self.penalty == "smooth":
            return smoothness_penalty(positions(self.task.channels))
        unsteadiness = np.einsum("twcc->twc", normalise(covariances)).std(axis=(0, 1))
        return normalise(np.diag(unsteadiness))
