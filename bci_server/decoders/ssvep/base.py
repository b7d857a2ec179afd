"""What the SSVEP decoders have in common."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import IntArray
from bci_server.core.paradigm import Kind
from bci_server.decoders.base import Decoder
from bci_server.decoders.ssvep.shared.harmonics import frequencies
from bci_server.decoders.ssvep.shared.occipital import occipital_channels
from bci_server.decoders.task import Task


def frequency_indices(task: Task) -> IntArray:
    """For each class, the place of its frequency in `frequencies(task)`; −1 for the idle class."""
    known = frequencies(task)
    return np.array([known.index(each.frequency) if each.frequency else -1 for each in task.paradigm.classes])


class SsvepDecoder(Decoder):
    kind: ClassVar[Kind] = "ssvep"

    def choose_channels(self) -> tuple[str, ...]:
        return occipital_channels(self.task.channels)
