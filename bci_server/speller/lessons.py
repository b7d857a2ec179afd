"""Labels for past trials, from the text that the person has let stand."""

from dataclasses import dataclass

from bci_server.core.arrays import FloatArray
from bci_server.speller.pages import Screen

_LONGEST_DETOUR = 4  # more trials than this on text that did not stand are a change of mind, not a mistake
_MOST_WAITING = 400


@dataclass(frozen=True, eq=False)
class Attempt:
    """A trial on the main page in which the person was spelling. `tail` was the text from `anchor` on."""

    trial: int
    anchor: int
    tail: str
    screen: Screen
    by_key: FloatArray

    def stands_in(self, folded: str) -> bool:
        return folded.startswith(self.tail, self.anchor)

    def key_towards(self, folded: str) -> int | None:
        """Of the keys that led to this text, the one that the signal favours: a person may take a letter for a word."""
        right = [at for at, cell in enumerate(self.screen.cells) if folded.startswith(cell, self.anchor)]
        if not self.stands_in(folded):
            right.append(len(self.screen.cells))
        return max(self.screen.keys[right].tolist(), key=self.by_key.__getitem__, default=None)


class Lessons:
    def __init__(self) -> None:
        self._waiting: list[Attempt] = []

    def note(self, attempt: Attempt) -> None:
        self._waiting = [*self._waiting, attempt][-_MOST_WAITING:]

    def forget(self) -> None:
        self._waiting = []

    def settle(self, folded: str, end: int) -> list[tuple[int, int]]:
        """The trial and the key of each attempt that lies before `end` of the text."""
        settled: list[Attempt] = []
        stretch: list[Attempt] = []  # an attempt on text that stands, and the detour that followed it
        for attempt in self._waiting:
            if attempt.stands_in(folded):
                settled += stretch if len(stretch) <= _LONGEST_DETOUR + 1 else []
                stretch = []
                if attempt.anchor + len(attempt.tail) >= end:
                    self._waiting = self._waiting[self._waiting.index(attempt) :]
                    break
            stretch.append(attempt)
        else:
            settled += stretch if len(stretch) <= _LONGEST_DETOUR + 1 else []
            self._waiting = []
        return [(each.trial, key) for each in settled if (key := each.key_towards(folded)) is not None]
