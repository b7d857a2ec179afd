"""The stopping rule, from out-of-fold scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_server.control.itr import bits_per_minute
from bci_server.control.stopping import StoppingRule
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import option
from bci_server.decoders.task import Task
from bci_server.fitting.gains import fit_gains

_LOOKS_SECONDS = {"ssvep": (0.15, 0.05), "imagery": (0.5, 0.25)}  # the first, and the least time between two
_LOOK_GROWTH = 0.08
_THRESHOLDS = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999)
_UNCALIBRATED_THRESHOLD = 0.95
_FEW_TRIALS = 12
_NEARLY_BEST = 0.995
_CAUTION = 0.5  # standard errors taken off an accuracy for the ITR; one that the user asks for gets a whole one
_FIGURE_FOLDS = 5
_RELIABILITY_EDGES = (0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.97)


@dataclass(frozen=True)
class StoppingOptions:
    stop_accuracy: float = option(
        0.0, "The share of right decisions that mode early waits for. At 0 it seeks the highest ITR.", bounds=(0, 0.999)
    )


def trial_lengths(decoder: Decoder) -> tuple[int, ...]:
    """The window lengths at which a trial is looked at, in samples."""
    task = decoder.task
    length, least_step = (max(task.samples(seconds), 1) for seconds in _LOOKS_SECONDS[task.paradigm.kind])
    shorter = []
    while decoder.any_length and length < task.window_samples - least_step // 2:
        shorter.append(length)
        length += max(least_step, round(_LOOK_GROWTH * length))
    return (*shorter, task.window_samples)


def fit_stopping(
    task: Task, lengths: tuple[int, ...], scores: FloatArray, labels: IntArray, options: StoppingOptions
) -> tuple[StoppingRule, dict[str, Any]]:
    """The rule for (trials, lengths, classes) scores, and its out-of-fold figures. There may be no trials.

    For the figures each trial is decided by a rule fitted without it.
    """
    rule = _fit_rule(task, lengths, scores, labels, options)
    if not len(labels):
        return rule, {}
    outcomes = np.zeros((3, len(labels)))
    folds = np.arange(len(labels)) % _FIGURE_FOLDS
    for held in (folds == fold for fold in np.unique(folds)):
        other = _fit_rule(task, lengths, scores[~held], labels[~held], options)
        outcomes[:, held] = _outcomes(task, other, other.probabilities_by_look(scores[held]), labels[held])
    hits, confidences, seconds = outcomes
    bins = np.digitize(confidences, _RELIABILITY_EDGES)
    return rule, {
        "accuracy": float(hits.mean()),
        "seconds": float(seconds.mean()),
        "itr_bits_per_minute": _rate(task, hits.mean(), seconds.mean()),
        "threshold": rule.threshold,
        "reliability": [
            {"confidence": float(confidences[at].mean()), "accuracy": float(hits[at].mean()), "count": int(at.sum())}
            for at in (bins == each for each in np.unique(bins))
        ],
    }


def _rate(task: Task, accuracy: float, seconds: float) -> float:
    return bits_per_minute(float(accuracy), task.class_count, float(seconds), task.paradigm.task_seconds[0])


def _outcomes(task: Task, rule: StoppingRule, probabilities: FloatArray, labels: IntArray) -> FloatArray:
    """Three rows: whether each trial's decision is right, its confidence, and its seconds of signal."""
    steps = rule.stops(probabilities)
    final = probabilities[np.arange(len(labels)), steps]
    return np.array(
        [final.argmax(axis=1) == labels, final.max(axis=1), np.take(rule.lengths, steps) / task.sample_rate]
    )


def _fit_rule(
    task: Task, lengths: tuple[int, ...], scores: FloatArray, labels: IntArray, options: StoppingOptions
) -> StoppingRule:
    gains = tuple(fit_gains(scores, labels).tolist())
    if not len(labels):
        return StoppingRule(lengths, gains, options.stop_accuracy or _UNCALIBRATED_THRESHOLD)
    # No threshold is nearer to chance than to certainty, and the fewer the trials the higher the lowest.
    lowest = 1 - (1 - 1 / task.class_count) / 2 * len(labels) / (len(labels) + _FEW_TRIALS)
    rules = [StoppingRule(lengths, gains, threshold) for threshold in _THRESHOLDS if threshold >= lowest]
    probabilities = rules[0].probabilities_by_look(scores)
    hits, confidences, seconds = np.array(
        [_outcomes(task, rule, probabilities, labels).mean(axis=1) for rule in rules]
    ).T
    # The count of hits is noisy, and the confidences may be off: their mean is steadier than either.
    expected = (hits + confidences) / 2
    errors = np.sqrt(expected * (1 - expected) / len(labels))
    if options.stop_accuracy:
        return next(
            (rule for rule, each in zip(rules, expected - errors, strict=True) if each >= options.stop_accuracy),
            rules[-1],
        )
    rates = np.array([_rate(task, *each) for each in zip(expected - _CAUTION * errors, seconds, strict=True)])
    return rules[np.flatnonzero(rates >= _NEARLY_BEST * rates.max())[-1]]
