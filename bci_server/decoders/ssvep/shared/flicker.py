"""The light that a target gives off, on the displays that are common."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.decoders.task import Task

_OVERSAMPLING = 8
_TIE = 1e-4  # radians: a frame that falls on a zero crossing belongs to the half period that starts there


@dataclass(frozen=True)
class Display:
    """A screen holds each frame's brightness until the next, which adds lines at its refresh rate ± the flicker's."""

    wave: str
    refresh_hz: float | None  # None for a lamp, or a screen too fast to tell from one

    def __str__(self) -> str:
        return f"{self.wave} wave" + (f" at {self.refresh_hz:g} frames a second" if self.refresh_hz else "")


DISPLAYS = (
    *(Display("square", hz) for hz in (None, 60.0, 75.0, 120.0)),
    *(Display("sine", hz) for hz in (None, 60.0)),
)


def frequencies_and_phases(task: Task) -> tuple[FloatArray, FloatArray]:
    """Of each class. The idle class has frequency 0."""
    classes = task.paradigm.classes
    return np.array([each.frequency or 0.0 for each in classes]), np.array([each.phase for each in classes])


def brightness_steps(task: Task, display: Display, first: int, count: int) -> FloatArray:
    """(2, classes, count): the change in brightness at each sample from the `first` after the onset, and its size.

    A step between two samples is shared between them. Before the onset, and for the idle class, nothing changes.
    """
    hz, phases = (each[:, None] for each in frequencies_and_phases(task))
    seconds = (first - 1 + np.arange((count + 1) * _OVERSAMPLING) / _OVERSAMPLING) / task.sample_rate
    shown = np.floor(seconds * display.refresh_hz + 1e-9) / display.refresh_hz if display.refresh_hz else seconds
    wave = np.sin(2 * np.pi * hz * shown + phases + _TIE)
    brightness = ((wave > 0) if display.wave == "square" else (wave + 1) / 2) * (seconds >= 0) * (hz > 0) * 1.0
    steps = np.diff(brightness, prepend=brightness[:, :1]).reshape(len(hz), count + 1, _OVERSAMPLING)
    both, lateness = np.stack([steps, np.abs(steps)]), np.arange(_OVERSAMPLING) / _OVERSAMPLING
    return both[:, :, :-1] @ lateness + both[:, :, 1:] @ (1 - lateness)
