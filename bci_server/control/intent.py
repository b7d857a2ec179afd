"""What the person wants now, from the scores of overlapping windows.

A hidden Markov filter follows one state for each command and one for wanting nothing. It runs in continuous time: a
window's evidence counts in proportion to the hop, so that more windows of the same signal add nothing. That
sum lags, as the newest signal has been in few windows yet. So the newest window counts in full toward the threshold.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from bci_server.core.arrays import FloatArray
from bci_server.core.errors import ModelError

_COUNTS_PER_WINDOW = 1.5  # above 1, since sliding windows hold more than adjoining ones do
_STARTS_PER_SECOND = 0.3  # how readily the filter expects a command to begin
_MOST_EVIDENCE = 200.0
TOLL = 1.0  # taken off each window's evidence as it is gathered, so that a long spell of doubt adds up to nothing


@dataclass(frozen=True)
class IntentRule:
    """`gain` and `idle_offset` turn scores into log-likelihoods. A command needs the log odds `threshold`; where that
    is None, the model gives none. Without an idle class, `rest_level` is a score that rest seldom passes, if known.
    A `prompt` rule's threshold is for the evidence gathered under `TOLL` and the newest window's together. Models of
    format 1 have thresholds for the gathered evidence alone, with no toll."""

    gain: float
    idle_offset: float
    threshold: float | None
    rest_level: float | None = None
    prompt: bool = False

    def __post_init__(self) -> None:
        numbers = [self.gain, self.idle_offset, *(x for x in (self.threshold, self.rest_level) if x is not None)]
        finite = all(isinstance(each, int | float) and math.isfinite(each) for each in numbers)
        if not finite or self.gain <= 0 or (self.threshold or 0) < 0:
            raise ModelError(f"The model's intent rule is damaged: {self!r:.120}. Train the model again.")

    def evidence(self, scores: FloatArray, idle: int | None) -> FloatArray:
        """The log-likelihood ratio of each state against wanting nothing, for (..., classes) scores."""
        evidence = self.gain * margins(scores, idle, self.rest_level) - self.idle_offset
        evidence[..., -1 if idle is None else idle] = 0
        return evidence


def margins(scores: FloatArray, idle: int | None, rest_level: float | None) -> FloatArray:
    """Each state's score less that of wanting nothing. Without an idle class, that is one more state, which scores as
    the runner-up does, and no less than `rest_level`: a command must stand out from both."""
    if idle is None:
        rival = np.maximum(np.partition(scores, -2)[..., -2:-1], -np.inf if rest_level is None else rest_level)
        scores = np.concatenate([scores, rival], axis=-1)
    return scores - scores[..., -1 if idle is None else idle, None]


def advance(
    belief: FloatArray, evidence: FloatArray, idle: int, seconds: float, window_seconds: float, toll: float = 0.0
) -> FloatArray:
    """The probabilities (..., states) after `seconds` more, at the end of which a window gave this evidence.

    The odds r of a command follow dr/dt = (c × (evidence − toll) / window + λ) r + λ / commands, solved exactly over
    the step. A command that leads but is not what this window favours first falls back to even odds: however long it
    was held, it is gone at once, and must earn its return.
    """
    kept = np.where(evidence < evidence.max(axis=-1, keepdims=True), np.minimum(belief, 0.5), belief)
    held = min(seconds, window_seconds / _COUNTS_PER_WINDOW)  # one window never counts more than once
    kept *= math.exp((held - seconds) / window_seconds)  # and time that it did not see is no reason for a command
    kept[..., idle] = 0
    resting = np.maximum(1 - kept.sum(axis=-1), belief[..., idle])
    bounded = evidence * _MOST_EVIDENCE / np.maximum(evidence.max(axis=-1, keepdims=True), _MOST_EVIDENCE) - toll
    growth = held * (_COUNTS_PER_WINDOW * np.maximum(bounded, -_MOST_EVIDENCE) / window_seconds + _STARTS_PER_SECOND)
    starting = resting[..., None] * held * _STARTS_PER_SECOND / (belief.shape[-1] - 1)
    odds = kept * np.exp(growth) + starting * exprel(growth)
    odds[..., idle] = resting
    return odds / odds.sum(axis=-1, keepdims=True)


def uncounted_share(seconds: float, window_seconds: float) -> float:
    """How much of a window's evidence `advance` leaves out, in a step of so many seconds."""
    return max(1 - _COUNTS_PER_WINDOW * seconds / window_seconds, 0.0)


def log_odds(belief: FloatArray, state: int) -> FloatArray:
    others = belief[..., :state].sum(axis=-1) + belief[..., state + 1 :].sum(axis=-1)
    return np.log(belief[..., state] + 1e-300) - np.log(others + 1e-300)


class IntentFilter:
    """Slow to start and quick to stop: an intent begins when the evidence gathered passes the threshold, and ends with
    the first window that favours anything else."""

    def __init__(self, rule: IntentRule, idle: int | None, hop_seconds: float, window_seconds: float) -> None:
        self._rule, self._idle_class, self._hop, self._window = rule, idle, hop_seconds, window_seconds
        self._uncounted = uncounted_share(hop_seconds, window_seconds) if rule.prompt else 0.0
        self._toll = TOLL if rule.prompt else 0.0
        self.reset()

    def reset(self) -> None:
        """Forget the evidence: the signal was unusable."""
        self._belief: list[float] | None = None
        self._intent: int | None = None

    def update(self, scores: FloatArray) -> tuple[FloatArray, int | None]:
        """The probabilities to publish, and the intent.

        This is `IntentRule.evidence` and `advance` for one window, in plain floats: on so few numbers, numpy's calls
        cost more than the arithmetic, and every prediction waits for them.
        """
        rule, values = self._rule, scores.tolist()
        classes = len(values)
        idle = classes if self._idle_class is None else self._idle_class
        if self._idle_class is None:
            values.append(max(sorted(values)[-2], -math.inf if rule.rest_level is None else rule.rest_level))
        evidence = [rule.gain * (value - values[idle]) - rule.idle_offset for value in values]
        evidence[idle] = 0.0
        most = max(evidence)
        before = self._belief or [float(state == idle) for state in range(len(evidence))]
        self._belief = belief = self._advance(before, evidence, most, idle)
        favoured = evidence.index(most)
        others = sum(belief[:favoured]) + sum(belief[favoured + 1 :])
        odds = math.log(belief[favoured] + 1e-300) - math.log(others + 1e-300)
        odds += self._uncounted * (most - sorted(evidence)[-2])
        sure = self._intent == favoured or (rule.threshold is not None and odds > rule.threshold)
        self._intent = favoured if sure and most > 0 else None
        # The belief alone runs to certainty within seconds, and would show a waning response too late.
        likelihoods = [math.exp(each - most) for each in evidence]
        total = sum(likelihoods)
        shown = [belief[state] + likelihoods[state] / total + 1e-300 for state in range(classes)]
        total = sum(shown)
        return np.array([each / total for each in shown]), self._intent

    def _advance(self, belief: list[float], evidence: list[float], most: float, idle: int) -> list[float]:
        held = min(self._hop, self._window / _COUNTS_PER_WINDOW)
        fading, bounding = math.exp((held - self._hop) / self._window), _MOST_EVIDENCE / max(most, _MOST_EVIDENCE)
        odds = [fading * (min(was, 0.5) if now < most else was) for was, now in zip(belief, evidence, strict=True)]
        odds[idle] = 0.0
        resting = max(1 - sum(odds), belief[idle])
        starting = resting * held * _STARTS_PER_SECOND / (len(belief) - 1)
        for state, each in enumerate(evidence):
            counted = max(each * bounding - self._toll, -_MOST_EVIDENCE)
            growth = held * (_COUNTS_PER_WINDOW * counted / self._window + _STARTS_PER_SECOND)
            odds[state] = odds[state] * math.exp(growth) + starting * (math.expm1(growth) / growth if growth else 1.0)
        odds[idle] = resting
        total = sum(odds)
        return [each / total for each in odds]
