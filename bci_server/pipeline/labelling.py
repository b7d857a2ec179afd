"""Which of the trials seen during use are fit to learn from, and as what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_server.control.attention import TRUE_GAIN, AttentionRule, attended, surely_attended
from bci_server.control.lag import likeliest_places, shifts_at
from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.decoders.ssvep.matched.lcmv_ar import UNLABELLED, LcmvAr
from bci_server.fitting.examples import Examples, Source, filtered, run_in
from bci_server.pipeline.lessons import Lesson, is_starting
from bci_server.pipeline.model import Model

_SURELY_RESTING = 0.05
_LEAST_CONFIDENCE = 0.7  # of a label that only the model in use has judged
_LOUDEST = 3.0  # times the usual size of a channel's steps
_UNKNOWN_SHIFT = 2**31
_RELABELLING_ROUNDS, _RELABELLING_FOLDS = 2, 4


@dataclass(frozen=True)
class _Labelled:
    labels: IntArray
    shifts: IntArray
    fit: BoolArray


def new_examples(model: Model, lessons: Sequence[Lesson], session: int) -> Examples | None:
    """The lessons that were taught, and those in which the person surely attended. None if there are none."""
    task = model.decoder.task
    lessons = _without_artefacts(model, lessons)
    if not lessons:
        return None
    signals = np.array([each.signal for each in lessons])
    length = run_in(task) + task.span_samples
    reach = (signals.shape[-1] - length) // 2
    student = model.decoder.successor(task.channels)
    if isinstance(student, LcmvAr) and model.has_own_trials:
        student.task = replace(task, window_seconds=task.paradigm.span_seconds)
        found = (_from_nothing if is_starting(model) else _afresh)(model, student, signals, lessons, reach)
    else:
        found = _as_decided(model, lessons)
    taught = np.array([UNLABELLED if each.taught is None else each.taught for each in lessons])
    labels = np.where(taught == UNLABELLED, found.labels, taught)
    kept = found.fit | (taught != UNLABELLED) & (found.shifts != _UNKNOWN_SHIFT)
    if model.was_calibrated:
        kept &= labels != task.paradigm.idle
    if not kept.any():
        return None
    return Examples.of(
        np.array([signals[at, :, reach + found.shifts[at] :][:, :length] for at in np.flatnonzero(kept)]),
        labels[kept],
        np.full(kept.sum(), session),
        np.where(taught == UNLABELLED, Source.GUESSED, Source.TAUGHT)[kept],
        np.array([each.serial for each in lessons])[kept],
    )


def _without_artefacts(model: Model, lessons: Sequence[Lesson]) -> list[Lesson]:
    """Less those that are far louder than the calibration, or than each other where there was none."""
    first = run_in(model.decoder.task)
    sizes = np.array([np.diff(each.signal[:, first:]).std(axis=1) for each in lessons])
    usual = np.median(sizes, axis=0) if model.examples is None else np.sqrt(model.examples.covariance.diagonal())
    return [each for each, size in zip(lessons, sizes, strict=True) if (size <= _LOUDEST * usual).all()]


def _as_decided(model: Model, lessons: Sequence[Lesson]) -> _Labelled:
    """By the model in use. A flicker ends with its trial, so one that stopped early has no whole response."""
    outcomes, task = [each.outcome for each in lessons], model.decoder.task
    probabilities = np.array([each.probabilities for each in outcomes])
    shifts = np.array([_UNKNOWN_SHIFT if each.shift is None else each.shift for each in outcomes])
    whole = np.array([each.samples >= task.window_samples or task.paradigm.kind != "ssvep" for each in outcomes])
    shifts[~whole] = _UNKNOWN_SHIFT
    fit = surely_attended(np.array([each.attending_log_odds for each in outcomes]))
    fit &= (probabilities.max(axis=1) >= _LEAST_CONFIDENCE) & (shifts != _UNKNOWN_SHIFT)
    return _Labelled(probabilities.argmax(axis=1), shifts, fit)


def _afresh(model: Model, judge: LcmvAr, signals: FloatArray, lessons: Sequence[Lesson], reach: int) -> _Labelled:
    """By the model's trials with today's noise. On another day the mains and the muscles sit elsewhere, and the model
    in use is then too unsure to tell attending from rest, or to find the lag."""
    known, span = model.examples, judge.task.span_samples
    assert known is not None
    windows, shifts = filtered(signals, judge), shifts_at(judge.task.sample_rate)
    unshifted = windows[..., reach : reach + judge.lead + span]
    labels = np.concatenate([known.labels, np.full(len(windows), UNLABELLED)])
    judge.learn(np.concatenate([known.windows(judge, judge.task.channels), unshifted]), labels, 0 * labels)
    scores = judge.scores_of_cuts(windows, [(reach + shift, reach + shift + span) for shift in shifts.tolist()])
    places = likeliest_places(_log_odds(judge, scores))
    aligned = np.array(
        [each[..., at : at + judge.lead + span] for each, at in zip(windows, reach + shifts[places], strict=True)]
    )
    return _judged(judge, aligned, scores[np.arange(len(scores)), places], shifts[places], lessons)


def _from_nothing(model: Model, judge: LcmvAr, signals: FloatArray, lessons: Sequence[Lesson], reach: int) -> _Labelled:
    """By a blind guess, which each part of the trials then corrects with a decoder that the other parts have taught."""
    windows = filtered(signals, judge)[..., reach : reach + judge.lead + judge.task.span_samples]
    taught = np.array([UNLABELLED if each.taught is None else each.taught for each in lessons])
    scores, folds = judge.blind_scores(windows), np.arange(len(windows)) % _RELABELLING_FOLDS
    shifts, resting = np.zeros(len(windows), np.int64), np.zeros(len(windows), bool)
    for _ in range(_RELABELLING_ROUNDS):
        for held in (folds == fold for fold in np.unique(folds)):
            labels = np.where(taught == UNLABELLED, np.where(resting, UNLABELLED, scores.argmax(axis=1)), taught)
            labels[held] = UNLABELLED
            if (labels == UNLABELLED).all():
                return _Labelled(labels, shifts, np.zeros(len(labels), bool))
            judge.learn(windows, labels, 0 * labels)
            scores[held] = judge.scores(windows[held])
        resting = attended(_log_odds(judge, scores)) < _SURELY_RESTING
    return _judged(judge, windows, scores, shifts, lessons)


def _log_odds(judge: LcmvAr, scores: FloatArray) -> FloatArray:
    idle = judge.task.paradigm.idle
    return AttentionRule.by_theory((TRUE_GAIN,), judge.rest_score, idle).log_odds(scores, 0, idle)


def _judged(
    judge: LcmvAr, windows: FloatArray, scores: FloatArray, shifts: IntArray, lessons: Sequence[Lesson]
) -> _Labelled:
    """A trial that ended before its span did counts only if its response went on: the flicker may have stopped."""
    labels = scores.argmax(axis=1)
    for at, lesson in enumerate(lessons):
        if (seen := lesson.outcome.samples) < judge.task.span_samples:
            then, after = judge.scores_of_cuts(windows[at : at + 1], [(0, seen), (0, judge.task.span_samples)])[0]
            if after[labels[at]] < then[labels[at]]:
                shifts[at] = _UNKNOWN_SHIFT
    return _Labelled(labels, shifts, surely_attended(_log_odds(judge, scores)) & (shifts != _UNKNOWN_SHIFT))
