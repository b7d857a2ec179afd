"""Common spatial patterns for each stretch of the window."""

from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.heads import head_scores
from bci_server.decoders.imagery.csp.csp import Csp, best_in_folds, fit_lda
from bci_server.decoders.imagery.csp.spatial_filters import class_means, csp_filters, leading_patterns, log_shares
from bci_server.decoders.imagery.shared.covariance import sample_covariances
from bci_server.decoders.imagery.shared.windows import window_starts

_STEPS = 6  # T and ΔT are whole sixths of the window
_CANDIDATES = ((4, 2), (4, 1), (5, 1), (3, 3), (3, 1), (2, 2), (2, 1))


def _pieces(length: int, shift: int) -> list[tuple[int, int]]:
    return [(first, first + length) for first in range(0, _STEPS - length + 1, shift)]


class SegCsp(Csp):
    name = "seg-csp"
    summary = "CSP on pieces of the window, whose length and shift cross-validation chooses."
    any_length = False

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        window = self.task.window_samples
        starts, edges = window_starts(trials.shape[-1], window), self._edges()
        windows = np.stack([trials[:, 0, :, start : start + window] for start in starts], axis=1)
        pieces = sorted({piece for candidate in _CANDIDATES for piece in _pieces(*candidate)})
        signals = {piece: windows[..., edges[piece[0]] : edges[piece[1]]] for piece in pieces}
        pooled = {piece: sample_covariances(each).mean(axis=1, keepdims=True) for piece, each in signals.items()}

        def filters_of(piece: tuple[int, int], train: IntArray) -> FloatArray:
            return csp_filters(class_means(pooled[piece][train], labels[train]), self.pairs)

        def candidates(train: IntArray) -> list[FloatArray]:
            found = {piece: self._piece_features(filters_of(piece, train), signals[piece]) for piece in pieces}
            return [np.concatenate([found[piece] for piece in _pieces(*each)], axis=2) for each in _CANDIDATES]

        self.length_, self.shift_ = _CANDIDATES[best_in_folds(labels, candidates)]
        chosen = _pieces(self.length_, self.shift_)
        self.filters_ = np.array([filters_of(piece, np.arange(len(labels))) for piece in chosen])
        self.patterns_ = leading_patterns(self.filters_[0], class_means(pooled[chosen[0]], labels))
        self.head_ = fit_lda(self._joined_features(windows), labels)

    def _edges(self) -> list[int]:
        return [step * self.task.window_samples // _STEPS for step in range(_STEPS + 1)]

    def _piece_features(self, filters: FloatArray, signals: FloatArray) -> FloatArray:
        return log_shares(np.mean((filters @ signals) ** 2, axis=-1), len(self.task.channels))

    def _joined_features(self, windows: FloatArray) -> FloatArray:
        edges = self._edges()
        pieces = zip(self.filters_, _pieces(self.length_, self.shift_), strict=True)
        parts = [self._piece_features(each, windows[..., edges[first] : edges[last]]) for each, (first, last) in pieces]
        return np.concatenate(parts, axis=-1)

    def scores(self, windows: FloatArray) -> FloatArray:
        return head_scores(self.head_, self._joined_features(windows[:, 0]))

    def findings(self) -> dict[str, Any]:
        step = self.task.window_seconds / _STEPS
        chosen = {"piece_seconds": round(self.length_ * step, 3), "shift_seconds": round(self.shift_ * step, 3)}
        return super().findings() | {"chosen": chosen}
