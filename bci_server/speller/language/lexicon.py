"""A language's common words, and how it spells the others."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.speller.language.languages import Language, language_named
from bci_server.speller.language.triples import Triples

_LISTED_WORDS = 60_000
_LAST_CHARACTER = "\U0010ffff"
# wordfreq writes ß as ss. It is ß after a diphthong and in these stems, unless two parts of a word meet there.
_BEFORE_SHARP_S = (
    "(?<!kr)ei(?!sst[aä])", "ie(?!sseit)", "eu(?!ss$)", "äu", "au(?=sse[nr](?!d[eu][nt]))", "strau", "gr[oöuü]", "stra",
    "f[uü](?!ssel)", "spa", "sü", "m[aä](?!ss(e[nr]?$|iv|en|a|e$))", "(ser|ger|cher|der)ma", "blo", "st[oö]", "gefä",
    "^(be)?sa", "^verga", "^so",
)  # fmt: skip
_SHARP_S = re.compile(f"({'|'.join(_BEFORE_SHARP_S)})ss(?!ch|p|yst)")


def span(tokens: Sequence[str], prefix: str) -> slice:
    """Where the sorted tokens begin with `prefix`."""
    first = bisect_left(tokens, prefix)
    return slice(first, bisect_left(tokens, prefix + _LAST_CHARACTER, first))


class Lexicon:
    """`tokens` are sorted, and `frequencies` add up to one."""

    def __init__(self, language: Language) -> None:
        self._triples = Triples() if language.code == "en" else None
        if self._triples:
            self.tokens, self.frequencies = [f"{word} " for word in self._triples.words], self._triples.frequencies
        else:
            counted = _word_frequencies(language)
            self.tokens = sorted(counted)
            self.frequencies = np.array([counted[token] for token in self.tokens])
            self.frequencies /= self.frequencies.sum()
        self.known = frozenset(self.tokens)
        # English obscenities are in every language's list.
        patterns = {language.withheld, language_named("en").withheld.split("\n")[0]}
        self._withheld = re.compile("|".join(patterns).replace("\n", ""))
        self._numbers = {character: number for number, character in enumerate(f" {language.letters}")}
        self._next_letter = self._count_letters()
        alone = np.bincount(
            [self._numbers[token[0]] for token in self.tokens], self.frequencies, minlength=len(self._numbers)
        )
        used = self._next_letter.mean(axis=(0, 1))
        self.letter_shares = dict(zip(self._numbers, ((alone + used) / 2).tolist(), strict=True))

    def after(self, sentence: Sequence[str]) -> FloatArray:
        """Each token's probability after these, with which a sentence begins."""
        return self._triples.after([token.rstrip() for token in sentence[-2:]]) if self._triples else self.frequencies

    def withholds(self, token: str) -> bool:
        return bool(self._withheld.fullmatch(token.rstrip()))

    def spelling(self, start: str) -> float:
        """The probability that a word in no list begins so."""
        probability, before, last = 1.0, 0, 0
        for character in start:
            number = self._numbers[character]
            probability *= self._next_letter[before, last, number]
            before, last = last, number
        return float(probability)

    def _count_letters(self) -> FloatArray:
        """The probability of each character after each two, over the listed words."""
        size = len(self._numbers)
        joined = f"  {' '.join(self.tokens)}".translate({ord(key): value for key, value in self._numbers.items()})
        numbers = np.frombuffer(joined.encode("latin-1"), np.uint8).astype(np.int64)
        codes = (numbers[:-2] * size + numbers[1:-1]) * size + numbers[2:]
        counts = np.bincount(codes, minlength=size**3).reshape(size, size, size).astype(float)
        counts[:, 0, 0] = 0  # the spaces that part the words here
        shorter = np.full(size, 1 / size)
        for seen in (counts.sum(axis=(0, 1)), counts.sum(axis=0), counts):
            shorter = 0.85 * (seen + 5 * shorter) / (seen.sum(axis=-1, keepdims=True) + 5) + 0.15 * shorter
        return shorter


def _word_frequencies(language: Language) -> dict[str, float]:
    import wordfreq

    counted: dict[str, float] = defaultdict(float)
    listed = wordfreq.get_frequency_dict(language.code, "small")
    for word, frequency in list(listed.items())[:_LISTED_WORDS]:
        if language.code == "de":
            word = _SHARP_S.sub(r"\1ß", word)
        if language.can_spell(word):
            for token in language.split(f"{word}'" if word in language.elided else f"{word} ")[0]:
                counted[token] += frequency
    return counted


@cache
def lexicon_of(language: Language) -> Lexicon:
    return Lexicon(language)
