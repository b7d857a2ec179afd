"""Which of the trials seen during use are fit to learn from, and as what."""

from collections.abc import Sequence

import numpy as np

from bci_server.control.artefacts import ArtefactDetector
from bci_server.control.attention import surely_attended
from bci_server.decoders.ssvep.matched.lcmv_ar import LcmvAr
from bci_server.fitting.examples import Examples, Source, filtered, run_in
from bci_server.pipeline.lessons import Labelled, Lesson
from bci_server.pipeline.model import Model
from bci_server.pipeline.rehearing import Rehearing

_LEAST_CONFIDENCE = 0.7  # of a label that only the model in use has judged
_LOUDEST = 3.0  # times the usual size of a channel's steps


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
        found = Rehearing(model, student, lessons, reach).verdicts()
    else:
        found = _as_decided(model, lessons)
    taught = np.array([each.taught is not None for each in lessons])
    labels = np.where(taught, [each.taught or 0 for each in lessons], found.labels)
    kept = (found.attended | taught) & found.usable
    if model.was_calibrated:
        kept &= labels != task.paradigm.idle
    if not kept.any():
        return None
    return Examples.of(
        np.array([signals[at, :, reach + found.shifts[at] :][:, :length] for at in np.flatnonzero(kept)]),
        labels[kept],
        np.full(kept.sum(), session),
        found.lengths[kept],
        np.where(taught, Source.TAUGHT, Source.GUESSED)[kept],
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


def _as_decided(model: Model, lessons: Sequence[Lesson]) -> Labelled:
    """By the model in use. A flicker ends with its trial, so one that stopped early has no whole response."""
    outcomes, task = [each.outcome for each in lessons], model.decoder.task
    probabilities = np.array([each.probabilities for each in outcomes])
    whole = np.array([each.samples >= task.window_samples or task.paradigm.kind != "ssvep" for each in outcomes])
    attended = surely_attended(np.array([each.attending_log_odds for each in outcomes]))
    return Labelled(
        probabilities.argmax(axis=1),
        np.array([each.shift or 0 for each in outcomes]),
        np.full(len(outcomes), task.span_samples),
        attended & (probabilities.max(axis=1) >= _LEAST_CONFIDENCE),
        whole & np.array([each.shift is not None for each in outcomes]),
    )
