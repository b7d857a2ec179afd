"""Scores to probabilities, and when a trial has evidence enough."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray


def _softmax(logits: FloatArray) -> FloatArray:
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class StoppingRule:
    """A trial is looked at when it has each of `lengths` samples; the last is the whole window. At each look the
    probabilities are the softmax of the scores times that look's gain."""

    lengths: tuple[int, ...]
    gains: tuple[float, ...]
    threshold: float

    def probabilities(self, scores: FloatArray, step: int) -> FloatArray:
        return _softmax(self.gains[step] * scores)

    def suffices(self, probabilities: FloatArray, step: int) -> bool:
        return bool(probabilities.max() >= self.threshold)

    def probabilities_by_look(self, scores: FloatArray) -> FloatArray:
        """Of whole trials at once: (trials, looks, classes)."""
        return _softmax(np.array(self.gains)[:, None] * scores)

    def stops(self, probabilities: FloatArray) -> IntArray:
        """The look at which each of (trials, looks, classes) is decided."""
        enough = probabilities.max(axis=-1) >= self.threshold
        enough[:, -1] = True
        return enough.argmax(axis=1)
