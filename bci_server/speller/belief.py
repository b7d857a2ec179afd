"""What the person means to write: a probability for every text, from the language model and all trials so far.

Each choice on the keyboard stands for the texts that begin with its result, so a trial's evidence is the same for all
texts with a certain beginning. The belief is therefore a set of beginnings, called cells, each with a factor. A text's
probability is the language model's, times the factor of the longest cell that it begins with. That covers words in no
list, and mistakes in the word before, with no further case.

Cells are written in small letters from `anchor` on, which lies a word or two back. `astray` is the probability that the
text before the anchor is wrong.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.speller.language.lexicon import span
from bci_server.speller.language.model import LanguageModel
from bci_server.speller.writing import capitalised, starts_sentence

_OPEN_WORDS = (2, 5)  # how many whole words can still be corrected: when they are sure, and when they are not
_SURE = 0.98
_OPEN_CHARACTERS = 80
_WORTH_FOLLOWING = 0.12  # words this likely are also offered with the word after them
_MOST_CONTEXTS = 6
_LEAST_ASTRAY = 1e-5
_UNSPELLABLE = 1e-7  # the share of a cell that its longer cells never cover


class Belief:
    def __init__(self, model: LanguageModel, text: str, doubt: float = 0.0) -> None:
        """`doubt` is the probability that the end of `text` is wrong."""
        self._model, self._language = model, model.language
        recent = self._language.fold(text[-_OPEN_CHARACTERS // 2 :])
        tokens, rest = self._language.split(recent[len(recent.rstrip(self._language.letters + " ")) :])
        tail = "".join(tokens[-_OPEN_WORDS[0] :]) + rest
        self._head = text[: len(text) - len(tail)]
        self._priors = {"": 1.0}
        self._factors = {"": doubt / 2} | {tail: (1 - doubt) / self._prior(tail)}
        self.astray = max(doubt / 2 if tail else doubt, _LEAST_ASTRAY)

    @property
    def anchor(self) -> int:
        return len(self._head)

    def tail_of(self, text: str) -> str:
        return self._language.fold(text[self.anchor :])

    def covers(self, text: str) -> bool:
        tail = self.tail_of(text)
        return text.startswith(self._head) and self._language.can_spell(tail) and len(tail) <= _OPEN_CHARACTERS

    def written(self, cell: str, text: str = "") -> str:
        """The whole text that a cell stands for, with its capitals. Those of `text` are kept where it agrees."""
        tokens, rest = self._language.split(cell)
        written = self._head
        for token in [*tokens, rest]:
            old = text[len(written) : len(written) + len(token)] if text.startswith(written) else ""
            if self._language.fold(old) == token and token is not rest:
                written += old
                continue
            form = token if token is rest else self._model.form(token)
            chosen_capital = old[:1].isupper() and old != "I" and self._language.fold(old[:1]) == token[:1]
            written += capitalised(form) if chosen_capital or starts_sentence(written) else form
        return written

    def divide(self, cells: Iterable[str]) -> None:
        """Make these cells, which changes no text's probability."""
        for cell in cells:
            self._factors[cell] = self._factors[self._enclosing(cell)]

    def shares(self, offered: Sequence[str]) -> FloatArray:
        """The probability that each of these cells is the longest that the text begins with, and last that none is."""
        cells, masses, _ = self._masses()
        shares = np.bincount(_owners(cells, offered), masses, len(offered) + 1).astype(float)
        shares[-1] += self.astray
        return shares

    def weigh(self, offered: Sequence[str], gains: FloatArray) -> None:
        """Multiply each of the `shares` by its gain."""
        cells = sorted(self._factors)
        for cell, gain in zip(cells, gains[_owners(cells, offered)].tolist(), strict=True):
            self._factors[cell] *= gain
        self.astray = max(self.astray * float(gains[-1]), _LEAST_ASTRAY)

    def follow(self, text: str) -> None:
        """Move the anchor on as the text grows."""
        tokens, _ = self._language.split(self.tail_of(text))
        if len(tokens) <= _OPEN_WORDS[0]:
            return
        passed = "".join(tokens[: -_OPEN_WORDS[0]])
        self.divide([passed])
        inside, outside = self.shares([passed])
        if inside < _SURE * (inside + outside) and len(tokens) <= _OPEN_WORDS[1]:
            return
        prior, cut = self._prior(passed), len(passed)
        self._factors = {
            cell[cut:]: factor * prior for cell, factor in self._factors.items() if cell.startswith(passed)
        }
        self._head, self._priors, self.astray = text[: self.anchor + cut], {"": 1.0}, float(outside)

    def rethink(self) -> None:
        """The language model has changed."""
        self._priors = {"": 1.0}

    def offers(self, tail: str, count: int) -> list[str]:
        """The likeliest cells that a letter would not reach from `tail`: words, also where they correct it, runs of
        words, and other letters in place of its last."""
        cells, _, below = self._masses()
        mass_of = dict(zip(cells, below.tolist(), strict=True))
        total = mass_of[""]
        found = {cell: mass_of[cell] for cell in cells if len(cell) == len(tail) and cell[:-1] == tail[:-1]}
        tokens, _ = self._language.split(tail)
        standing = ["".join(tokens[:length]) for length in range(len(tokens), -1, -1)]
        contexts = [each for each in standing if each == standing[0] or self._is_open(each, tail, mass_of)]
        for context in contexts:  # it grows as likely words are found
            for cell, mass in self._words_after(context, count + 1, cells, mass_of):
                found[cell] = mass
                if mass > _WORTH_FOLLOWING * total and cell not in standing and len(contexts) < _MOST_CONTEXTS:
                    contexts.append(cell)
        useful = [
            cell for cell in found if not tail.startswith(cell) and cell[:-1] != tail and self._is_decent(cell, tail)
        ]
        return sorted(useful, key=lambda cell: -found[cell])[:count]

    def _is_open(self, context: str, tail: str, mass_of: dict[str, float]) -> bool:
        """Whether the word after `context` in `tail` may well be wrong."""
        word = context + self._language.split(tail[len(context) :])[0][0]
        return mass_of.get(context, 0.0) - mass_of.get(word, 0.0) > 0.003 * mass_of[""]

    def _is_decent(self, cell: str, tail: str) -> bool:
        tokens, rest = self._language.split(cell)
        typed = self._language.split(tail)[0]
        return all(token in typed or self._model.may_offer(token) for token in [*tokens, f"{rest} "])

    def _words_after(
        self, context: str, count: int, cells: list[str], mass_of: dict[str, float]
    ) -> list[tuple[str, float]]:
        tokens, start = self._model.tokens, len(context)
        factors = np.full(len(tokens), self._factors[self._enclosing(context)])
        whole = {}
        for cell in cells[span(cells, context)]:  # sorted, so a longer cell overwrites its shorter ones
            ended, rest = self._language.split(cell[start:])
            if not ended:
                factors[span(tokens, rest)] = self._factors[cell]
            elif len(ended) == 1 and not rest and (listed := span(tokens, ended[0])).stop > listed.start:
                whole[listed.start] = mass_of[cell]
        masses = self._prior(context) * factors * self._model.after(self.written(context))
        masses[list(whole)] = list(whole.values())
        return [(context + tokens[at], float(masses[at])) for at in np.argpartition(-masses, 2 * count)[: 2 * count]]

    def _enclosing(self, cell: str) -> str:
        return next(cell[:length] for length in range(len(cell), -1, -1) if cell[:length] in self._factors)

    def _prior(self, cell: str) -> float:
        if cell not in self._priors:
            tokens, rest = self._language.split(cell)
            start = rest or tokens[-1]
            context = cell[: -len(start)]
            self._priors[cell] = self._prior(context) * self._model.begins(self.written(context), start)
        return self._priors[cell]

    def _masses(self) -> tuple[list[str], FloatArray, FloatArray]:
        """The sorted cells; the probability of each, less that of its longer cells; and with theirs."""
        cells = sorted(self._factors)
        parents, path = [0], [0]
        for at, cell in enumerate(cells[1:], 1):
            while not cell.startswith(cells[path[-1]]):
                path.pop()
            parents.append(path[-1])
            path.append(at)
        priors = np.array([self._prior(cell) for cell in cells])
        left = np.maximum(priors - np.bincount(parents[1:], priors[1:], len(cells)), _UNSPELLABLE * priors)
        masses = left * [self._factors[cell] for cell in cells]
        below = masses.tolist()
        for at in range(len(cells) - 1, 0, -1):
            below[parents[at]] += below[at]
        return cells, masses, np.array(below)


def _owners(cells: list[str], offered: Sequence[str]) -> np.ndarray:
    """For each of the sorted cells, the longest of `offered` that it begins with, or their count."""
    owners = np.full(len(cells), len(offered))
    for at in sorted(range(len(offered)), key=offered.__getitem__):
        owners[span(cells, offered[at])] = at
    return owners
