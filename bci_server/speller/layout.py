"""Which key holds which choice.

People find a letter fastest where it always is. So each standing choice has a home: the key that is named after it, or
else its place in a run of the alphabet. Where keys are few, one leaves its home for a trial only if it could not
otherwise be told from a likely neighbour.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray

_WORD_KEYS = ("word1", "word2", "word3", "word4")
# The key `clear` opens the menu. Clearing is on another key there, or a look that lingers would do it.
_KEY_NAMES = {"more": "clear", "clear": "no key"}
_MANY_KEYS = 24
_MOST_WORDS = 8
_FEWEST_WORDS = 6
_MOVING_BITS = 0.08  # what a choice must add to a trial's information to be moved
_STAYING_BITS = 0.01  # the same for a word that was offered in the trial before


def names_keys(labels: Sequence[str]) -> bool:
    return {"space", "backspace"} <= {label.lower() for label in labels}


class Layout:
    """`shares` gives the names of the standing choices, in order, with how often each is wanted. `extras` get a key
    only if one is to spare. `words` is how many words are offered beside them."""

    def __init__(
        self, labels: Sequence[str], shares: Mapping[str, float], extras: Sequence[str] = (), with_words: bool = False
    ) -> None:
        self._count = len(labels)
        named = {label.lower(): key for key, label in enumerate(labels)} if names_keys(labels) else {}
        self.homes = {
            name: named[wanted] for name in [*extras, *shares] if (wanted := _KEY_NAMES.get(name, name)) in named
        }
        free = [key for key in range(len(labels)) if key not in self.homes.values()]
        homeless = [name for name in shares if name not in self.homes]
        self.word_keys: list[int] = []
        if with_words:
            self.word_keys = [named[name] for name in _WORD_KEYS if name in named]
            if not self.word_keys and len(labels) >= _MANY_KEYS:
                spare = len(free) - len(homeless)
                self.word_keys = free[: min(spare, _MOST_WORDS) if spare >= 4 else min(_FEWEST_WORDS, len(free) // 4)]
        self.words = len(self.word_keys) or (min(max(len(labels), 4), _FEWEST_WORDS) if with_words else 0)
        free = [key for key in free if key not in self.word_keys]
        homeless += [name for name in extras if name not in self.homes][: max(0, len(free) - len(homeless))]
        if free:
            runs = _runs(np.array([shares.get(name, 0.0) for name in homeless]), len(free))
            self.homes |= {name: free[run] for name, run in zip(homeless, runs, strict=True)}
        else:  # on a full keyboard, é joins e
            order = list(shares)
            for name in homeless:
                before = [each for each in order[: order.index(name)] if each in self.homes]
                self.homes[name] = self.homes[before[-1]] if before else 0

    def deal(self, names: Sequence[str], priors: FloatArray, before: Mapping[str, int]) -> IntArray:
        """The key of each choice. A name without a home is a word's, and `before` has the last trial's words."""
        places = self.word_keys or list(range(self._count))
        keys = np.array([self.homes.get(name, before.get(name, -1)) for name in names])
        is_word = np.array([name not in self.homes for name in names])
        for word in sorted(np.flatnonzero(keys < 0), key=lambda at: -priors[at]):
            loads = np.bincount(keys[keys >= 0], priors[keys >= 0], self._count)
            keys[word] = places[int(loads[places].argmin())]
        costs = np.where(is_word, _STAYING_BITS, _MOVING_BITS)
        for _ in names:
            loads = np.bincount(keys, priors, self._count)
            lightest = places[int(loads[places].argmin())]
            gains = _bits(loads[keys] - priors) + _bits(loads[lightest] + priors)
            gains -= _bits(loads[keys]) + _bits(loads[lightest]) + costs
            gains[keys == lightest] = 0
            if gains.max() <= 0:
                break
            keys[gains.argmax()] = lightest
        return keys


def _bits(probabilities: FloatArray) -> FloatArray:
    return -probabilities * np.log2(np.maximum(probabilities, 1e-30))


def _runs(shares: FloatArray, count: int) -> list[int]:
    """For each of a row of choices, its run, so that the `count` runs are as nearly equal in share as can be."""
    if len(shares) <= count:
        return list(range(len(shares)))
    ends = np.r_[0, np.cumsum(shares)]
    cost = np.where(np.tri(len(ends), dtype=bool), np.inf, (ends - ends[:, None]) ** 2)  # of a run from row to column
    best, starts = cost[0], []
    for _ in range(count - 1):
        starts.append((best[:, None] + cost).argmin(axis=0))
        best = (best[:, None] + cost).min(axis=0)
    cuts = [len(shares)]
    for start in reversed(starts):
        cuts.append(int(start[cuts[-1]]))
    return [run for run, (first, last) in enumerate(pairwise([0, *cuts[::-1]])) for _ in range(first, last)]
