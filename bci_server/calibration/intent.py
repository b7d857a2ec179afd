"""The intent rule, from out-of-fold scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_server.calibration.stopping import fit_gain
from bci_server.control.intent import IntentRule
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.options import option
from bci_server.decoders.task import Task


@dataclass(frozen=True)
class IntentOptions:
    intent_probability: float = option(0.7, "Intent needs this probability.", bounds=(0, 1))


def sliding_cuts(task: Task) -> list[tuple[int, int]]:
    """The windows of the task span that continuous mode is calibrated on."""
    starts = range(0, task.span_samples - task.window_samples + 1, task.samples(0.25))
    return [(start, start + task.window_samples) for start in starts]


def fit_intent(
    task: Task, scores: FloatArray, labels: IntArray, options: IntentOptions
) -> tuple[IntentRule, dict[str, Any]]:
    """The rule for (trials, cuts, classes) scores, and its out-of-fold figures. There may be no trials."""
    gain = fit_gain(scores.reshape(-1, task.class_count), np.repeat(labels, scores.shape[1]))
    return IntentRule(gain, options.intent_probability, 0.25), {}
