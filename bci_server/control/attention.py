"""Whether the person is doing the task at all."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import BoolArray, FloatArray

TRUE_GAIN = 0.8  # log-likelihoods are a little too bold, since the noise is never quite as it is modelled

_UNCALIBRATED_LEVEL = 1.0
_STAYING = 0.99  # that a person who attends to one trial also attends to the next, and likewise for rest
_SURELY = 0.9
_LEAST_SPELL_EVIDENCE = 6.0  # in nats: a long rest has its lucky streaks
_MOST_EVIDENCE = 3.0  # of one trial, in nats: an artefact must not outweigh its neighbours


def response_strength(logits: FloatArray, centred: bool) -> FloatArray:
    """The log of the mean likelihood over the classes of (..., classes). `centred` is for a decoder that only ranks the
    classes: its scores count by how far they stand out from one another."""
    strength = np.logaddexp.reduce(logits, axis=-1) - np.log(logits.shape[-1])
    return strength - logits.mean(axis=-1) if centred else strength


@dataclass(frozen=True)
class AttentionRule:
    """At each look, the response's strength is taken of the scores times that look's entry of `gains`. At its entry of
    `levels`, attending and rest are equally likely."""

    gains: tuple[float, ...]
    levels: tuple[float, ...]
    centred: bool

    @classmethod
    def by_theory(cls, gains: tuple[float, ...], rest_score: float | None, idle: int | None) -> "AttentionRule":
        """Scores that are true log-likelihoods need no calibration. Of others, one class must stand out."""
        if rest_score is None or idle is not None:
            return cls(gains, (_UNCALIBRATED_LEVEL,) * len(gains), True)
        return cls((TRUE_GAIN,) * len(gains), (TRUE_GAIN * rest_score,) * len(gains), False)

    def log_odds(self, scores: FloatArray, step: int, idle: int | None) -> FloatArray:
        """Of attending, for (..., classes) scores. An idle class speaks for itself."""
        logits = self.gains[step] * scores
        if idle is not None:
            return np.logaddexp.reduce(np.delete(logits, idle, axis=-1), axis=-1) - logits[..., idle]
        return response_strength(logits, self.centred) - self.levels[step]


def attended(log_odds: FloatArray) -> FloatArray:
    """For trials in a row, the probability that each was attended to. People attend and rest in spells, so a trial's
    neighbours speak for it too."""
    evidence = np.clip(log_odds, -_MOST_EVIDENCE, _MOST_EVIDENCE)

    def carried(row: FloatArray) -> FloatArray:
        before = np.zeros(len(row))
        for at in range(1, len(row)):
            odds = np.exp(before[at - 1] + row[at - 1])
            before[at] = np.log((_STAYING * odds + 1 - _STAYING) / ((1 - _STAYING) * odds + _STAYING))
        return before

    return 1 / (1 + np.exp(-(carried(evidence) + evidence + carried(evidence[::-1])[::-1])))


def surely_attended(log_odds: FloatArray) -> BoolArray:
    """Which of the trials in a row lie in a spell of attending that rest could hardly have feigned."""
    likely, evidence = attended(log_odds) > _SURELY, np.clip(log_odds, -_MOST_EVIDENCE, _MOST_EVIDENCE)
    spells = np.cumsum(~likely)
    return likely & (np.bincount(spells, evidence * likely)[spells] >= _LEAST_SPELL_EVIDENCE)
