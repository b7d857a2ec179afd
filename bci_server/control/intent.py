"""What the person wants now, from the scores of overlapping windows."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray


@dataclass(frozen=True)
class IntentRule:
    gain: float
    threshold: float
    dwell_seconds: float


class IntentFilter:
    """Intent is a class, other than the idle one, that stays above the threshold for the dwell time."""

    def __init__(self, rule: IntentRule, idle: int | None, hop_seconds: float, window_seconds: float) -> None:
        self._rule, self._idle = rule, idle
        self._hops_needed = 1 + max(1, round(rule.dwell_seconds / hop_seconds))
        self.reset()

    def reset(self) -> None:
        """Forget the evidence: the signal was unusable."""
        self._candidate: int | None = None
        self._hops = 0

    def update(self, scores: FloatArray) -> tuple[FloatArray, int | None]:
        """The probabilities to publish, and the intent."""
        odds = np.exp(self._rule.gain * (scores - scores.max()))
        probabilities = odds / odds.sum()
        best = int(probabilities.argmax())
        candidate = best if best != self._idle and probabilities[best] >= self._rule.threshold else None
        self._hops = self._hops + 1 if candidate == self._candidate else 1
        self._candidate = candidate
        return probabilities, candidate if self._hops >= self._hops_needed else None
