"""What the SSVEP decoders have in common."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Kind, Paradigm
from bci_server.decoders.base import Decoder
from bci_server.decoders.ssvep.harmonics import frequencies
from bci_server.decoders.ssvep.occipital import occipital_channels
from bci_server.decoders.task import Task


def frequency_indices(task: Task) -> IntArray:
    """For each class, the place of its frequency in `frequencies(task)`; −1 for the idle class."""
    known = frequencies(task)
    return np.array([known.index(each.frequency) if each.frequency else -1 for each in task.paradigm.classes])


class SsvepDecoder(Decoder):
    kind: ClassVar[Kind] = "ssvep"

    def choose_channels(self) -> tuple[str, ...]:
        return occipital_channels(self.task.channels)


class PhaseLockedDecoder(SsvepDecoder):
    """Compares a window with the responses that it has learned, sample by sample from the flicker's onset."""

    knows_idle: ClassVar[bool] = False

    @classmethod
    def check(cls, paradigm: Paradigm) -> None:
        if not paradigm.phase_locked:
            raise CalibrationError(
                f"The decoder '{cls.name}' needs the flicker's phase, and the paradigm is not phase-locked. "
                "Use 'auto', 'fusion' or 'fbcca', or set phase_locked = true if each marker is the flicker's onset."
            )
        if paradigm.idle is not None and not cls.knows_idle:
            raise CalibrationError(
                f"The decoder '{cls.name}' cannot tell the idle class '{paradigm.labels[paradigm.idle]}' from a "
                "target. Use 'auto', 'lcmv-ar', 'fusion' or 'fbcca'."
            )

    @property
    def needs_onset(self) -> bool:
        return True
