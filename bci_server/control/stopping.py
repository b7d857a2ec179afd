"""Scores to probabilities, and when a trial has evidence enough."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray


@dataclass(frozen=True)
class StoppingRule:
    """A trial is looked at when it has each of `lengths` samples; the last is the whole window."""

    lengths: tuple[int, ...]
    gains: tuple[float, ...]
    threshold: float

    def probabilities(self, scores: FloatArray, step: int) -> FloatArray:
        odds = np.exp(self.gains[step] * (scores - scores.max()))
        return odds / odds.sum()

    def suffices(self, probabilities: FloatArray, step: int) -> bool:
        return bool(probabilities.max() >= self.threshold)
