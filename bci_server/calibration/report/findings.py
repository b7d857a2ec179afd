"""What a calibration found, as JSON values that the model keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_server.calibration.report.eyes import eyes_alone
from bci_server.calibration.report.patterns import patterns
from bci_server.control.itr import bits_per_minute
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.signal import Recording
from bci_server.decoders.base import Decoder
from bci_server.decoders.task import Task
from bci_server.pipeline.model import Model


def cross_validated(task: Task, scores: FloatArray, labels: IntArray) -> dict[str, Any]:
    """The headline figures of (trials, lengths, classes) out-of-fold scores, at the whole window."""
    figures = _figures(task, scores[:, -1], labels, task.window_samples) if len(labels) else (None, None)
    return {
        "accuracy": figures[0],
        "itr_bits_per_minute": figures[1],
        "chance": float(np.bincount(labels).max() / len(labels)) if len(labels) else 1 / task.class_count,
        "tested_trials": len(labels),
    }


def report_data(
    model: Model, fitted: Decoder, recordings: Sequence[Recording], scores: FloatArray, labels: IntArray
) -> dict[str, Any]:
    """All that the report draws, so that it can be made from the model file alone."""
    task, lengths = fitted.task, model.stopping.lengths
    data = {"findings": fitted.findings(), "channels": list(task.channels)}
    if not len(labels):
        return data
    accuracy, rate = zip(*(_figures(task, scores[:, at], labels, n) for at, n in enumerate(lengths)), strict=True)
    confusion = np.zeros((task.class_count, task.class_count), int)
    np.add.at(confusion, (labels, scores[:, -1].argmax(axis=1)), 1)
    by_window = {"seconds": [n / task.sample_rate for n in lengths], "accuracy": list(accuracy), "itr": list(rate)}
    if task.paradigm.kind == "imagery" and (eyes := eyes_alone(model, task, recordings)):
        data["eyes"] = eyes
    return data | {"by_window": by_window, "confusion": confusion.tolist()} | patterns(model, recordings)


def _figures(task: Task, scores: FloatArray, labels: IntArray, samples: int) -> tuple[float, float]:
    accuracy = float(np.mean(scores.argmax(axis=1) == labels))
    start = task.paradigm.task_seconds[0]
    return accuracy, bits_per_minute(accuracy, task.class_count, samples / task.sample_rate, start)
