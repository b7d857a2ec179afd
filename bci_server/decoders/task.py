"""What a decoder is told about its signal, and how it is validated."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci_server.core.arrays import IntArray
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, silent


@dataclass(frozen=True)
class Task:
    """The paradigm, and the signal as the decoder gets it."""

    paradigm: Paradigm
    sample_rate: float
    channels: tuple[str, ...]
    window_seconds: float
    # The reference is the average of whatever the headset has, so it changes when electrodes are left off.
    average_reference: bool = False

    def samples(self, seconds: float) -> int:
        return round(seconds * self.sample_rate)

    @property
    def window_samples(self) -> int:
        return self.samples(self.window_seconds)

    @property
    def span_samples(self) -> int:
        return max(self.samples(self.paradigm.span_seconds), self.window_samples)

    @property
    def start_samples(self) -> int:
        """From the marker to the first sample of a trial's window."""
        return self.samples(self.paradigm.task_seconds[0])

    @property
    def class_count(self) -> int:
        return len(self.paradigm.classes)


@dataclass(frozen=True)
class Validation:
    """Which out-of-fold scores are wanted: `folds` are (train, test) trials, `cuts` (start, stop) in the task span."""

    folds: Sequence[tuple[IntArray, IntArray]]
    cuts: Sequence[tuple[int, int]]
    sessions: IntArray | None = None  # the recording that each trial is from
    progress: Progress = silent
    cued_cuts: int | None = None  # the first so many begin at a cue, and the rest stand for continuous mode
