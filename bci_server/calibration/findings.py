"""What a calibration found, as JSON values that the model keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_server.control.itr import bits_per_minute
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.signal import Recording
from bci_server.decoders.base import Decoder
from bci_server.decoders.task import Task
from bci_server.pipeline.model import Model


def cross_validated(task: Task, scores: FloatArray, labels: IntArray) -> dict[str, Any]:
    """The headline figures of (trials, lengths, classes) out-of-fold scores, at the whole window."""
    if not len(labels):
        return {"accuracy": None, "itr_bits_per_minute": None, "chance": 1 / task.class_count}
    accuracy = float(np.mean(scores[:, -1].argmax(axis=1) == labels))
    rate = bits_per_minute(accuracy, task.class_count, task.window_seconds, task.paradigm.task_seconds[0])
    return {"accuracy": accuracy, "itr_bits_per_minute": rate, "chance": 1 / task.class_count}


def report_data(
    model: Model, fitted: Decoder, recordings: Sequence[Recording], scores: FloatArray, labels: IntArray
) -> dict[str, Any]:
    """All that the report draws, so that it can be made from the model file alone."""
    return {"findings": fitted.findings(), "channels": list(fitted.task.channels)}
