"""What the SSVEP decoders have in common."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import IntArray
from bci_server.core.paradigm import Kind, Paradigm
from bci_server.decoders.base import Decoder
from bci_server.decoders.ssvep.shared.harmonics import frequencies
from bci_server.decoders.ssvep.shared.occipital import occipital_channels
from bci_server.decoders.task import Task


def frequency_indices(task: Task) -> IntArray:
    """For each class, the place of its frequency in `frequencies(task)`; −1 for the idle class."""
    known = frequencies(task)
    return np.array([known.index(each.frequency) if each.frequency else -1 for each in task.paradigm.classes])


def shared_frequency(paradigm: Paradigm) -> float | None:
    """A frequency whose targets differ by phase alone, if there is one."""
    used = [each.frequency for each in paradigm.classes if each.frequency]
    return next((frequency for frequency in used if used.count(frequency) > 1), None)


class SsvepDecoder(Decoder):
    kind: ClassVar[Kind] = "ssvep"

    def choose_channels(self) -> tuple[str, ...]:
        return occipital_channels(self.task.channels)
