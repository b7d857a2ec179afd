"""What somebody tends to write: counts of each token after the few before it."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.speller.language.languages import Language

_START = ""
_LONGEST_TOKEN = 40


class Habits:
    """`trust` has a pair for a context of no token, of one, and so on: the most weight that its counts can get, and the
    count at which they get half of that."""

    def __init__(self, language: Language, trust: Sequence[tuple[float, float]]) -> None:
        self._language, self._trust = language, trust
        self._counts: defaultdict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        self._forms: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._arrays: dict[tuple[str, ...], tuple[IntArray, FloatArray]] = {}
        self._numbered: Sequence[str] = ()

    @property
    def tokens(self) -> Counter[str]:
        return self._counts[()]

    def form(self, token: str) -> str:
        """The token with the capitals that it usually has."""
        return self._forms[token].most_common(1)[0][0] if token in self._forms else token

    def learn(self, text: str, before: str = "") -> None:
        """Count the tokens of `text`, which goes on from the sentence's start `before`."""
        known = len(self._language.sentences(before)[-1])
        self._arrays.clear()
        for sentence in self._language.sentences(before + text)[len(self._language.sentences(before)) - 1 :]:
            folded = [_START, *map(self._language.fold, sentence)]
            for at, form in list(enumerate(sentence, 1))[known:]:
                token = folded[at]
                if len(token) > _LONGEST_TOKEN or not self._language.can_spell(token):
                    continue
                for length in range(min(at + 1, len(self._trust))):
                    self._counts[tuple(folded[at - length : at])][token] += 1
                if at > 1:  # a sentence's first word has a capital whatever it is
                    self._forms[token][form] += 1
            known = 0

    def learn_forms(self, text: str) -> None:
        """Take every word's capitals as they stand, as in a list of names."""
        for sentence in self._language.sentences(text):
            if len(sentence) == 1 or (sentence and all(form[0].isupper() for form in sentence)):
                self._forms[self._language.fold(sentence[0])][sentence[0]] += 1

    def refine(self, probabilities: FloatArray, tokens: Sequence[str], sentence: Sequence[str]) -> FloatArray:
        """Move the probabilities towards the counts. `tokens` are sorted, and include all that are counted here."""
        if tokens is not self._numbered:
            self._numbered, self._arrays = tokens, {}
        before = [_START, *sentence]
        for length, (most, half) in enumerate(self._trust[: len(before) + 1]):
            context = tuple(before[len(before) - length :])
            if not (counts := self._counts.get(context)):
                break
            if context not in self._arrays:
                numbers = np.array([bisect_left(tokens, token) for token in counts])
                self._arrays[context] = numbers, np.array(list(counts.values()), float)
            numbers, seen = self._arrays[context]
            weight = most / (seen.sum() + half)
            probabilities = probabilities * (1 - weight * seen.sum())
            probabilities[numbers] += weight * seen
        return probabilities
