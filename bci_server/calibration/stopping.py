"""The stopping rule, from out-of-fold scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from bci_server.control.stopping import StoppingRule
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import option
from bci_server.decoders.task import Task


@dataclass(frozen=True)
class StoppingOptions:
    stop_probability: float = option(0.9, "Mode early stops at this probability.", bounds=(0, 1))


def trial_lengths(decoder: Decoder) -> tuple[int, ...]:
    """The window lengths at which a trial is looked at, in samples."""
    task = decoder.task
    step = max(task.samples(0.05 if task.paradigm.kind == "ssvep" else 0.25), task.window_samples // 20)
    shorter = range(max(step, task.samples(0.2)), task.window_samples - step // 2, step) if decoder.any_length else ()
    return (*shorter, task.window_samples)


def fit_gain(scores: FloatArray, labels: IntArray) -> float:
    """The factor on (trials, classes) scores under which their softmax fits the labels best."""
    if not len(labels):
        return 1.0
    spread = float(scores.std(axis=1).mean()) or 1.0
    doubt = 1 / (len(labels) + 2)
    targets = (1 - doubt) * np.eye(scores.shape[1])[labels] + doubt / scores.shape[1]

    def loss(gain: float) -> float:
        return float(-(targets * log_softmax(gain * scores / spread, axis=1)).sum())

    return float(minimize_scalar(loss, bounds=(1e-3, 50), method="bounded").x / spread)


def fit_stopping(
    task: Task, lengths: tuple[int, ...], scores: FloatArray, labels: IntArray, options: StoppingOptions
) -> tuple[StoppingRule, dict[str, Any]]:
    """The rule for (trials, lengths, classes) scores, and its out-of-fold figures. There may be no trials."""
    gains = tuple(fit_gain(scores[:, step], labels) for step in range(len(lengths)))
    return StoppingRule(lengths, gains, options.stop_probability), {}
