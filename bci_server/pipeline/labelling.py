"""Which of the trials seen during use are fit to learn from, and as what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_server.control.artefacts import ArtefactDetector
from bci_server.control.attention import TRUE_GAIN, AttentionRule, attended, surely_attended
from bci_server.control.lag import likeliest_places, shifts_at
from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.decoders.ssvep.matched.lcmv_ar import UNLABELLED, LcmvAr
from bci_server.decoders.ssvep.shared.flicker import DISPLAYS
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
    taught = _taught(lessons)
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
    """Less those that are far louder than the calibration, or than each other where there was none. Imagery is told by
    its power alone, so it is held to the stricter test of continuous mode as well."""
    if model.paradigm.kind == "imagery":
        detector = ArtefactDetector(model.usual_signal, model.decoder.task.sample_rate)
        lessons = [each for each in lessons if not detector.judge(filtered(each.signal[None], model.decoder)[0], 0)]
    if not lessons:
        return []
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
    earlier, unshifted = known.windows(judge, judge.task.channels), windows[..., reach : reach + judge.lead + span]
    labels = np.r_[known.labels, np.full(len(windows), UNLABELLED)]
    displays = [each for each in DISPLAYS if str(each) == getattr(model.decoder, "display_", None)]
    judge.learn_as(np.concatenate([earlier, unshifted]), labels, displays=displays)
    scores = judge.scores_of_cuts(windows, [(reach + shift, reach + shift + span) for shift in shifts.tolist()])
    places = likeliest_places(_log_odds(judge, scores))
    starts, scores = reach + shifts[places], scores[np.arange(len(scores)), places]
    aligned = np.array([each[..., at : at + judge.lead + span] for each, at in zip(windows, starts, strict=True)])
    if len(lessons) >= len(known):  # they then have more to teach each other than the model has
        _correct(judge, aligned, scores, lessons, earlier, known.labels)
    return _judged(judge, aligned, scores, shifts[places], lessons)


def _from_nothing(model: Model, judge: LcmvAr, signals: FloatArray, lessons: Sequence[Lesson], reach: int) -> _Labelled:
    windows = filtered(signals, judge)[..., reach : reach + judge.lead + judge.task.span_samples]
    scores, shifts = judge.blind_scores(windows), np.zeros(len(windows), np.int64)
    _correct(judge, windows, scores, lessons, windows[:0], shifts[:0])
    return _judged(judge, windows, scores, shifts, lessons)


def _correct(
    judge: LcmvAr,
    windows: FloatArray,
    scores: FloatArray,
    lessons: Sequence[Lesson],
    earlier: FloatArray,
    known: IntArray,
) -> None:
    """Replace the scores of each part of the trials with those of a decoder that the other parts have taught."""
    taught, folds = _taught(lessons), np.arange(len(windows)) % _RELABELLING_FOLDS
    everything, resting = np.concatenate([earlier, windows]), np.zeros(len(windows), bool)
    for _ in range(_RELABELLING_ROUNDS):
        for held in (folds == fold for fold in np.unique(folds)):
            guesses = np.where(resting, UNLABELLED, scores.argmax(axis=1))
            labels = np.r_[known, np.where(held, UNLABELLED, np.where(taught == UNLABELLED, guesses, taught))]
            if (labels == UNLABELLED).all():
                scores[held] = judge.rest_score
                continue
            judge.learn_as(everything, labels)
            scores[held] = judge.scores(windows[held])
        resting = attended(_log_odds(judge, scores)) < _SURELY_RESTING
        if resting.all():
            return


def _taught(lessons: Sequence[Lesson]) -> IntArray:
    return np.array([UNLABELLED if each.taught is None else each.taught for each in lessons])


def _log_odds(judge: LcmvAr, scores: FloatArray) -> FloatArray:
    idle = judge.task.paradigm.idle
    return AttentionRule.by_theory((TRUE_GAIN,), judge.rest_score, idle).log_odds(scores, 0, idle)


def _judged(
    judge: LcmvAr, windows: FloatArray, scores: FloatArray, shifts: IntArray, lessons: Sequence[Lesson]
) -> _Labelled:
    """Trials that ended before their span did count only if their responses went on: the flicker may have stopped."""
    labels, span = scores.argmax(axis=1), judge.task.span_samples
    fit, seen = surely_attended(_log_odds(judge, scores)), np.array([each.outcome.samples for each in lessons])
    growth = [
        np.diff(judge.scores_of_cuts(windows[at : at + 1], [(0, seen[at]), (0, span)])[0, :, labels[at]])
        for at in np.flatnonzero((fit | (_taught(lessons) != UNLABELLED)) & (seen < span))
    ]
    if growth and np.sum(growth) <= 0:
        shifts[seen < span] = _UNKNOWN_SHIFT
    return _Labelled(labels, shifts, fit & (shifts != _UNKNOWN_SHIFT))
