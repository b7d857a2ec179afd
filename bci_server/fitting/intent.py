"""The intent rule, from out-of-fold scores."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import binom

from bci_server.control.intent import IntentFilter, IntentRule, margins
from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.decoders.options import option
from bci_server.decoders.task import Task
from bci_server.fitting.false_commands import assumed_excursions, draw_excursions

_CUT_SECONDS = 0.25
_LEAST_THRESHOLD = math.log(4)
_SIGNIFICANCE = 0.02
_LAPSES = 0.03  # the share of windows in which the person does something else than the cue says
_LEAD_OVER_RUNNER_UP = 2.0
_REST_LEVEL_QUANTILE = 0.9
_PRIOR_WIDTHS = np.array([0.2, 0.4])  # of the gain's logarithm and of the offset
_PRIOR_DEGREES = 3.0
_WIDEST_SWING = 6.0  # the standard deviation of the evidence at rest
# Without trials the scores are those of fbcca, whose fitted gain on public recordings is about 1.8.
_UNTRAINED_GAIN = 1.6
_UNTRAINED_CAUTION = 0.75
# Rest that is only guessed to lie amid the classes would, held to the full rate, silence even a good model.
_GUESSED_REST_LENIENCY = 10
_FAR_BEHIND = -10.0

NO_BETTER_THAN_CHANCE = (
    "The trials do not show that the model beats chance, so mode continuous gives no intent. "
    "Check the electrodes, and record more trials."
)


@dataclass(frozen=True)
class IntentOptions:
    false_commands_per_minute: float = option(
        0.2, "Mode continuous may give this many unwanted commands a minute. More make it quicker.", bounds=(0.01, 60)
    )


def sliding_cuts(task: Task) -> list[tuple[int, int]]:
    """The windows of the task span that continuous mode is calibrated on."""
    starts = range(0, task.span_samples - task.window_samples + 1, task.samples(_CUT_SECONDS))
    return [(start, start + task.window_samples) for start in starts]


def fit_intent(
    task: Task, scores: FloatArray, labels: IntArray, options: IntentOptions, calm: BoolArray | None = None
) -> tuple[IntentRule, dict[str, Any]]:
    """The rule for (trials, cuts, classes) scores, and its out-of-fold figures. There may be no trials.

    A trial that is not `calm` holds an artefact. It would give no intent in use, so the rule need not fear it.
    """
    if calm is None or set(labels[calm].tolist()) != set(labels.tolist()):
        calm = np.ones(len(labels), bool)
    rule, figures = _fit_intent(task, scores[calm], labels[calm], options)
    commands = labels != task.paradigm.idle
    for key in ("right_commands", "wrong_commands"):
        if figures.get(key):
            figures[key] *= float(calm[commands].mean())
    return rule, figures


def _fit_intent(
    task: Task, scores: FloatArray, labels: IntArray, options: IntentOptions
) -> tuple[IntentRule, dict[str, Any]]:
    rate, idle, window = options.false_commands_per_minute, task.paradigm.idle, task.window_seconds
    trained = len(np.unique(labels)) > 1 and (idle is None or idle in labels)
    if not trained:
        threshold = assumed_excursions(_UNTRAINED_CAUTION, window, rate).threshold_for(rate)
        rule = IntentRule(_UNTRAINED_GAIN, _usual_offset(idle, None), max(_LEAST_THRESHOLD, threshold), prompt=True)
        return rule, _figures(task, rule, scores, labels, None) if len(labels) else {}
    worth = 1 + (scores.shape[1] - 1) * min(1, _CUT_SECONDS / window)
    rests, rest_level = _rests(task, scores, labels)
    rule = _calibrated(scores, labels, rests, idle, rest_level, worth)
    if not _beats_chance(scores, labels):
        return rule, _figures(task, rule, scores, labels, 0.0) | {"reason": NO_BETTER_THAN_CHANCE}
    commands, gaussian = task.class_count - (idle is not None), task.paradigm.kind == "imagery"
    at_rest, mistaken = (
        draw_excursions(evidence.ravel(), len(evidence) * worth, commands, window, rate, gaussian)
        for evidence in _unwanted_evidence(rule, scores, labels, rests, idle)
    )
    guessed = idle is None and rest_level is None
    threshold = max(
        _LEAST_THRESHOLD,
        at_rest.threshold_for(rate * (_GUESSED_REST_LENIENCY if guessed else 1)),
        mistaken.threshold_for(rate),
        assumed_excursions(0.0, window, rate).threshold_for(rate),
    )
    rule = replace(rule, threshold=threshold)
    return rule, _figures(task, rule, scores, labels, None if idle is None else at_rest.per_minute(threshold))


def _usual_offset(idle: int | None, rest_level: float | None) -> float:
    """With nothing but the runner-up to beat, some command always leads, and must lead by more."""
    return _LEAD_OVER_RUNNER_UP if idle is None and rest_level is None else 0.0


def _rests(task: Task, scores: FloatArray, labels: IntArray) -> tuple[FloatArray, float | None]:
    """The scores of rest, and the rule's `rest_level`. Without an idle class they are made up from the trials, each
    with its own class's part taken out."""
    if task.paradigm.idle is not None:
        return scores[labels == task.paradigm.idle], None
    normalised = min(scores.sum(axis=2).std(), logsumexp(scores, axis=2).std()) < 1e-6 * scores.std()
    each_alone = task.paradigm.kind == "ssvep" and not normalised
    rests = scores.copy()
    for label in np.unique(labels):
        own = labels == label
        if each_alone:  # a flicker that is not looked at scores as it does in the other trials
            rests[own, :, label] = np.resize(scores[~own, :, label], rests[own, :, label].shape)
        else:  # rest is taken to lie amid the classes
            rests[own] -= scores[own].mean(axis=(0, 1))
    return rests, float(np.quantile(rests.max(axis=2), _REST_LEVEL_QUANTILE)) if each_alone else None


def _calibrated(
    scores: FloatArray, labels: IntArray, rests: FloatArray, idle: int | None, rest_level: float | None, worth: float
) -> IntentRule:
    """The gain and the offset under which single windows' probabilities fit best, with rest as likely as any class.

    Scores are meant to be log-likelihoods as they are. A prior with heavy tails keeps to that until the trials, each of
    which is `worth` so many independent windows, say otherwise.
    """
    state = scores.shape[2] if idle is None else idle
    wanted = labels != state
    found = margins(np.concatenate([scores[wanted], rests]), idle, rest_level)
    truth = np.concatenate([labels[wanted], np.full(len(rests), state)])
    states = np.arange(found.shape[2])
    weights = worth * len(labels) / np.bincount(truth)[truth] / len(np.unique(truth))
    usual = np.array([0.0, _usual_offset(idle, rest_level)])

    def loss(point: FloatArray) -> float:
        right = softmax(np.exp(point[0]) * found + point[1] * (states == state), axis=2)[
            np.arange(len(truth)), :, truth
        ]
        misfit = -weights @ np.log((1 - _LAPSES) * right + _LAPSES / len(states)).mean(axis=1)
        surprise = np.log1p(((point - usual) / _PRIOR_WIDTHS) ** 2 / _PRIOR_DEGREES).sum() * (_PRIOR_DEGREES + 1) / 2
        return float(misfit + surprise)

    # Trials without a mistake would let the gain grow until chance alone swings the evidence without bound.
    swing = np.delete(found[truth == state], state, axis=2).max(axis=2).std()
    highest = math.log(_WIDEST_SWING / max(swing, 1e-3 * found.std(), 1e-12))
    starts = np.minimum([0.0, -math.log(found.std() or 1.0)], highest)
    fits = [minimize(loss, (start, usual[1]), bounds=((highest - 40, highest), (-100, 100))) for start in starts]
    log_gain, offset = min(fits, key=lambda fit: fit.fun).x
    return IntentRule(math.exp(log_gain), float(offset), None, rest_level, prompt=True)


def _beats_chance(scores: FloatArray, labels: IntArray) -> bool:
    guesses = scores.mean(axis=1).argmax(axis=1)
    chance = np.mean(guesses[:, None] == labels)
    return bool(binom.sf((guesses == labels).sum() - 1, len(labels), chance) < _SIGNIFICANCE)


def _unwanted_evidence(
    rule: IntentRule, scores: FloatArray, labels: IntArray, rests: FloatArray, idle: int | None
) -> tuple[FloatArray, FloatArray]:
    """(trials, cuts) twice: the lead of the best command at rest, and of the best wrong one while another is wanted."""
    state = scores.shape[2] if idle is None else idle
    at_rest = np.delete(rule.evidence(rests, idle), state, axis=2).max(axis=2)
    evidence, truth = rule.evidence(scores[labels != state], idle), labels[labels != state]
    states = np.arange(evidence.shape[2])
    harmless = ((states == truth[:, None]) | (states == state))[:, None]
    lead = np.where(harmless, -np.inf, evidence).max(axis=2) - np.where(harmless, evidence, -np.inf).max(axis=2)
    return at_rest, np.maximum(lead, _FAR_BEHIND)


def _figures(
    task: Task, rule: IntentRule, scores: FloatArray, labels: IntArray, modelled_rate: float | None
) -> dict[str, Any]:
    """By each trial's first intent, from a standing start. The false rate is the model's, or the count if higher."""
    idle, cuts = task.paradigm.idle, scores.shape[1]
    hop = max(_CUT_SECONDS, task.window_seconds / (cuts + 0.5))  # few cuts still stand for a window of signal
    firsts = np.full(len(labels), -1)
    for trial, rows in enumerate(scores):
        follower = IntentFilter(rule, idle, hop, task.window_seconds)
        firsts[trial] = next((intent for row in rows if (intent := follower.update(row)[1]) is not None), -1)
    resting, moved = labels == idle, firsts >= 0
    if modelled_rate is not None and resting.any():
        minutes = resting.sum() * task.span_samples / task.sample_rate / 60
        modelled_rate = max(modelled_rate, float(moved[resting].sum() / minutes))
    # One window a trial cannot show how evidence adds up.
    wanting = int((~resting).sum()) if cuts > 1 or rule.threshold is None else 0
    return {
        "right_commands": float((firsts == labels).sum() / wanting) if wanting else None,
        "wrong_commands": float((moved & ~resting & (firsts != labels)).sum() / wanting) if wanting else None,
        "false_commands_per_minute": modelled_rate,
        "rests": int(resting.sum()),
        "rests_moved": int(moved[resting].sum()),
        "threshold": None if rule.threshold is None else float(expit(rule.threshold)),
    }
