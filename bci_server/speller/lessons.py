"""Labels for past trials, from the text that the person has let stand."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.speller.pages import Screen

_LONGEST_DETOUR = 4  # more trials than this on text that did not stand are a change of mind, not a mistake
_SHORTER = 0.05  # the odds that a person takes a letter though their word is offered
_RULED_OUT = 0.015
_MOST_WAITING = 400


@dataclass(frozen=True, eq=False)
class Attempt:
    """A trial on the main page in which the person was spelling. `tail` was the text from `anchor` on."""

    trial: int
    anchor: int
    tail: str
    screen: Screen
    by_key: FloatArray

    @property
    def place(self) -> int:
        return self.anchor + len(self.tail)

    def stands_in(self, folded: str) -> bool:
        return folded.startswith(self.tail, self.anchor)

    def key_towards(self, folded: str) -> int | None:
        """The key that led furthest towards this text, unless the signal clearly favours another that led there too.
        None where the signal rules it out: the person's eyes slipped."""
        cells = self.screen.cells
        right = [at for at, cell in enumerate(cells) if folded.startswith(cell, self.anchor)]
        right.sort(key=lambda at: -len(cells[at]))
        keys = self.screen.keys[right if self.stands_in(folded) else [*right, len(cells)]]
        if not len(keys):
            return None
        key = int(keys[(self.by_key[keys] * _SHORTER ** np.arange(len(keys))).argmax()])
        return key if self.by_key[key] > _RULED_OUT * self.by_key.mean() else None


class Lessons:
    def __init__(self) -> None:
        self._waiting: list[Attempt] = []

    def note(self, attempt: Attempt) -> None:
        self._waiting = [*self._waiting, attempt][-_MOST_WAITING:]

    def forget(self) -> None:
        self._waiting = []

    def settle(self, folded: str, end: int) -> list[tuple[int, int]]:
        """The trial and the key of each attempt that lies before `end` of the text."""
        steps: list[list[Attempt]] = []  # the attempts at one place in the text that stands, and the detour after them
        for attempt in self._waiting:
            if not steps or (attempt.stands_in(folded) and attempt.place != steps[-1][-1].place):
                steps.append([])
            steps[-1].append(attempt)
        count = next((at for at, step in enumerate(steps) if step[0].place >= end), len(steps))
        self._waiting = [attempt for step in steps[count:] for attempt in step]
        kept = [step for step in steps[:count] if sum(not each.stands_in(folded) for each in step) <= _LONGEST_DETOUR]
        return [(each.trial, key) for step in kept for each in step if (key := each.key_towards(folded)) is not None]
