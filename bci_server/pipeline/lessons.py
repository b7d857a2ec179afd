"""The recent trials that learning may use, and when there are enough of them for a refit."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import count

from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.fitting.examples import rounded
from bci_server.pipeline.model import Model

_FEWEST_NEW = 8
_MOST_NEW = 64
_GROWTH = 0.25  # a refit waits for so many new trials for each one that the model has learned
_STARTING_TRIALS_A_CLASS = 4
_LEAST_STARTING_TRIALS = 32
_HEARD_AGAIN = 48
_MOST_KEPT = 160


@dataclass(frozen=True)
class Outcome:
    """What the model in use made of a trial."""

    onset: float
    probabilities: FloatArray
    attending_log_odds: float
    samples: int  # how many it had seen when the trial ended
    shift: int | None = 0  # of the response against the marker, if that was known


@dataclass(frozen=True)
class Lesson:
    serial: int
    signal: FloatArray  # (channels, run-in + task span), with the lag's reach before and after
    outcome: Outcome
    taught: int | None = None  # the label, where somebody has said what it was


@dataclass(frozen=True)
class Labelled:
    """What was made of some lessons."""

    labels: IntArray
    shifts: IntArray
    lengths: IntArray  # how many samples of its span hold each one's response
    attended: BoolArray  # surely, so that its label may be learned
    usable: BoolArray  # at all, were its label known


def starting_trials(model: Model) -> int:
    """Until a model that began with nothing has learned so many, each refit labels all of them afresh."""
    return min(max(_STARTING_TRIALS_A_CLASS * len(model.paradigm.classes), _LEAST_STARTING_TRIALS), _MOST_KEPT)


def is_starting(model: Model) -> bool:
    return not model.was_calibrated and model.learned < 0.75 * starting_trials(model)


@dataclass(eq=False)
class _Entry:
    lesson: Lesson
    end: int
    new: bool = True


class Lessons:
    def __init__(self, model: Model) -> None:
        self.session = 0 if model.examples is None else int(model.examples.sessions.max()) + 1
        self._entries: deque[_Entry] = deque(maxlen=_MOST_KEPT)
        self._serials = count()
        self._taken: list[_Entry] = []
        self._early_labels: dict[float, int] = {}

    def begin_signal(self) -> None:
        for entry in self._entries:
            entry.end = -(2**62)

    def add(self, signal: FloatArray, end: int, outcome: Outcome) -> None:
        taught = self._early_labels.pop(outcome.onset, None)
        self._entries.append(_Entry(Lesson(next(self._serials), rounded(signal), outcome, taught), end))

    def teach(self, onset: float, label: int) -> None:
        for entry in reversed(self._entries):
            if entry.lesson.outcome.onset == onset:
                entry.new |= entry.lesson.taught != label
                entry.lesson = replace(entry.lesson, taught=label)
                return
        # The trial may have ended early, with its span still to come.
        self._early_labels = dict(list(self._early_labels.items())[-_FEWEST_NEW:]) | {onset: label}

    def forget(self, since: int, again: bool) -> None:
        """Drop what ended after this index. `again` offers those last taken once more, as their refit was given up."""
        self._entries = deque((entry for entry in self._entries if entry.end < since), maxlen=_MOST_KEPT)
        for entry in self._taken if again else ():
            entry.new = True

    def take(self, model: Model) -> list[Lesson]:
        """What a refit should get now: nothing, while too few are new."""
        self._taken = [entry for entry in self._entries if entry.new]
        least = max(_FEWEST_NEW, len(model.paradigm.classes) // (1 if is_starting(model) else 2))
        if len(self._taken) < min(max(least, _GROWTH * model.learned), _MOST_NEW):
            self._taken = []
            return []
        for entry in self._taken:
            entry.new = False
        if is_starting(model):
            return [entry.lesson for entry in self._entries][-starting_trials(model) :]
        # A weak response shows only over many trials, so those passed over last time get another hearing.
        known = model.examples
        learned = set() if known is None else set(known.serials[known.sessions == self.session].tolist())
        lately = [entry for entry in list(self._entries)[-_HEARD_AGAIN:] if entry.lesson.serial not in learned]
        return [entry.lesson for entry in self._entries if entry in self._taken or entry in lately]
