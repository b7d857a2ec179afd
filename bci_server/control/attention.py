"""Whether the person is doing the task at all."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray

_UNCALIBRATED_LEVEL = 1.0
_STAYING = 0.97  # that a person who attends to one trial also attends to the next, and likewise for rest
_MOST_EVIDENCE = 3.0  # of one trial, in nats: an artefact must not outweigh its neighbours


def response_strength(logits: FloatArray, centred: bool) -> FloatArray:
    """The log of the mean likelihood over the classes of (..., classes). `centred` is for a decoder that only ranks the
    classes: its scores count by how far they stand out from one another."""
    strength = np.logaddexp.reduce(logits, axis=-1) - np.log(logits.shape[-1])
    return strength - logits.mean(axis=-1) if centred else strength


@dataclass(frozen=True)
class AttentionRule:
    """At each look, `levels` has the response's strength at which attending and rest are equally likely."""

    levels: tuple[float, ...]
    centred: bool

    @classmethod
    def uncalibrated(cls, gains: tuple[float, ...], rest_score: float | None) -> "AttentionRule":
        if rest_score is None:
            return cls((_UNCALIBRATED_LEVEL,) * len(gains), True)
        return cls(tuple(gain * rest_score for gain in gains), False)

    def log_odds(self, logits: FloatArray, step: int, idle: int | None) -> FloatArray:
        """Of attending, for (..., classes) scores times their gain. An idle class speaks for itself."""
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
