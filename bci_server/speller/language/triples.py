"""The next word's probability from the two before it. Only English has such a table; `models/english.py` makes it.

The table holds the sorted words, and a level for each: its probability is exp(−level / STEPS_A_NAT). For each context
of one word ("pair") or two ("triple") it lists some next words, each with the level of the probability that it is
given outright. What is left over is shared as the shorter context would share it. A context's code is its words'
numbers as the digits of one number, and the start of a sentence has the number after the last word's.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bci_server.core.arrays import FloatArray

ENGLISH = Path(__file__).with_name("data") / "english.npz"
VERSION = 1
STEPS_A_NAT = 8
START = "<s>"
_LEAST_LEFT_OVER = 0.03


class _Order:
    def __init__(self, table: Mapping[str, np.ndarray], name: str) -> None:
        self._codes = np.cumsum(table[f"{name}_context_steps"], dtype=np.int64)
        self._ends = np.r_[0, np.cumsum(table[f"{name}_counts"], dtype=np.int64)]
        self._words, self._levels = table[f"{name}_words"], table[f"{name}_levels"]

    def refine(self, shorter: FloatArray, code: int) -> FloatArray:
        at = int(np.searchsorted(self._codes, code))
        if at == len(self._codes) or self._codes[at] != code:
            return shorter
        listed = slice(self._ends[at], self._ends[at + 1])
        given = np.exp(self._levels[listed] / -STEPS_A_NAT)
        refined = shorter * max(1 - given.sum(), _LEAST_LEFT_OVER)
        refined[self._words[listed]] += given
        return refined / refined.sum()


class Triples:
    def __init__(self, path: Path = ENGLISH) -> None:
        with np.load(path) as table:
            self.words: list[str] = table["words"].tobytes().decode().split()
            self.frequencies: FloatArray = np.exp(table["levels"] / -STEPS_A_NAT)
            self._pairs, self._triples = _Order(table, "pair"), _Order(table, "triple")
        self.frequencies /= self.frequencies.sum()
        self._numbers = {word: number for number, word in enumerate([*self.words, START])}

    def after(self, sentence: Sequence[str]) -> FloatArray:
        """Each word's probability after these words, with which a sentence begins."""
        *earlier, last = (self._numbers.get(word) for word in [START, *sentence][-2:])
        if last is None:
            return self.frequencies
        after_one = self._pairs.refine(self.frequencies, last)
        if not earlier or earlier[0] is None:
            return after_one
        return self._triples.refine(after_one, earlier[0] * len(self._numbers) + last)
