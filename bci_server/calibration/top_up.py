"""Today's few trials, joined with those that an earlier model keeps."""

from dataclasses import replace

import numpy as np

from bci_server.control.lag import shifts_at
from bci_server.core.arrays import IntArray
from bci_server.core.errors import CalibrationError, OptionError
from bci_server.decoders.earlier import task_on_earlier_channels
from bci_server.decoders.task import Task
from bci_server.fitting.examples import Examples
from bci_server.pipeline.model import Model

_MOST_EARLIER_A_CLASS = 10
_STANDARD_ERRORS = 3.0


def topped_up_task(task: Task, earlier: Model) -> Task:
    """For SSVEP: the task on the earlier model's channels, if its trials can stand beside today's."""
    then, now = earlier.paradigm, task.paradigm
    if then.kind != now.kind:
        raise OptionError(f"The earlier model is for {then.kind}, and this paradigm for {now.kind}. Calibrate afresh.")
    if earlier.examples is None or not earlier.has_own_trials:
        raise OptionError(
            "The earlier model keeps no trials to start from: it has seen none, or is of format 1. "
            "Add the earlier recordings instead, or calibrate afresh."
        )
    task = task_on_earlier_channels(task, earlier.decoder.task)
    flickers = [{each.label: (each.frequency, each.phase) for each in paradigm.classes} for paradigm in (then, now)]
    if flickers[0] != flickers[1] or then.task_seconds != now.task_seconds:
        raise CalibrationError(
            "The earlier model's targets have other frequencies, phases or task_seconds than this paradigm's. "
            "Use the same paradigm, or calibrate afresh."
        )
    return task


def with_earlier(today: Examples, task: Task, earlier: Model) -> Examples:
    """The earlier model's newest trials, then today's."""
    old = earlier.examples
    if old is None or old.steps.shape[1:] != today.steps.shape[1:] or not earlier.has_own_trials:
        return today
    renumbered = np.array([task.paradigm.labels.index(each) for each in earlier.paradigm.labels])
    old = replace(old, labels=renumbered[old.labels])[old.lengths >= task.span_samples]
    if not len(old):
        return today
    if task.paradigm.kind == "ssvep":
        old = old.newest(_MOST_EARLIER_A_CLASS).delayed(_shift(today, np.argsort(renumbered)[today.labels], earlier))
    return old + replace(today, sessions=today.sessions + old.sessions.max() + 1)


def _shift(today: Examples, labels: IntArray, earlier: Model) -> int:
    """How much later today's responses come, as with another monitor. It must be beyond chance."""
    decoder = earlier.decoder
    if not decoder.needs_onset or len(today) < 2:
        return 0
    shifts, stop = shifts_at(decoder.task.sample_rate), decoder.lead + decoder.task.window_samples
    windows = (today.delayed(-shift).windows(decoder, decoder.task.channels)[..., :stop] for shift in shifts.tolist())
    matches = np.array([decoder.scores(each)[np.arange(len(today)), labels] for each in windows])
    best = int(matches.sum(axis=1).argmax())
    gains = matches[best] - matches[len(shifts) // 2]
    return int(shifts[best]) if gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / len(gains) ** 0.5 else 0
