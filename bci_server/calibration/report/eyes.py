"""How well the electrodes near the eyes tell the classes apart: what imagery's accuracy could owe to the gaze."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci_server.calibration.trials import cut_trials
from bci_server.core.electrodes import positions
from bci_server.core.signal import Recording
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task, Validation
from bci_server.pipeline.model import Model


def near_the_eyes(names: Sequence[str]) -> tuple[str, ...]:
    """Those on or below the line from F7 through Fpz to F8."""
    places = positions(names)
    return tuple(name for name, (_, front, up) in zip(names, places, strict=True) if front > 0.5 and up < 0.1)


def eyes_alone(model: Model, task: Task, recordings: Sequence[Recording]) -> dict[str, Any] | None:
    """The cross-validated accuracy of a decoder that looks for eye movements, on those of the task's `channels` and on
    the same window. None where there are no such channels, or too few trials."""
    if not (channels := near_the_eyes(task.channels)):
        return None
    start = task.paradigm.task_seconds[0]
    paradigm = replace(task.paradigm, task_seconds=(start, start + task.window_seconds))
    probe = create_decoder("auto", replace(task, paradigm=paradigm, channels=channels), {"eye_movements": True})
    trials = cut_trials(recordings, probe, model.notches, model.reference)
    if np.bincount(trials.labels, minlength=task.class_count).min() < probe.trials_needed:
        return None
    validation = Validation(trial_folds(trials.labels), [(0, task.window_samples)], trials.sessions)
    guesses = probe.calibrate(trials.windows, trials.labels, validation)[:, 0].argmax(axis=1)
    accuracy = float(np.mean(guesses == trials.labels))
    return {"channels": list(channels), "accuracy": accuracy, "tested_trials": len(guesses)}
