"""The keyboard's pages. Each gives the choices of the next trial with their priors, and keeps a trial's evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.speller.belief import Belief
from bci_server.speller.choices import Choice
from bci_server.speller.language.model import LanguageModel
from bci_server.speller.layout import Layout
from bci_server.speller.writing import Writing, agreeing, last_word_at, starts_sentence

DIGITS = "0123456789"
CLOSING_MARKS = ".,?!:;"
OTHER_MARKS = "'-\"()@/&%+=#€$\n"
_OVERLOOKED = 0.04  # the chance that a person misses their word on the keyboard, and spells on
_SURE_OF_TEXT = 0.75
_SURE_OF_STEP = 0.8  # a sign, or the way to another page: one selection takes either back
_SURE_OF_COMMAND = 0.95
_MAY_WANT_MENU = 0.015
_STEPS = ("more", "symbols", "phrases", "backspace", "space")
# However sure the language model is, the person may want something else. These are the least priors.
_LEAST_LETTER = 5e-4
_LEAST_ERASE = 3e-3
_LEAST_IN_WORD = {"more": 0.01, "speak": 3e-3, ".": 4e-3, "?": 2e-3, ",": 2e-3}
_LEAST_AFTER_WORD = {"more": 0.01, "speak": 0.01, ".": 0.025, "?": 0.01, ",": 0.01, "!": 3e-3}
_LEAST_AFTER_SENTENCE = {"more": 0.04, "speak": 0.04}


@dataclass
class Screen:
    """One trial's choices, with the prior and the key of each. `instead` is the choice that somebody takes who has
    overlooked this one, and `cells` are the first choices' beginnings of the text (see `Belief`)."""

    choices: list[Choice]
    priors: FloatArray
    keys: IntArray
    instead: IntArray
    cells: Sequence[str] = ()

    def likelihoods(self, by_key: FloatArray) -> FloatArray:
        return (1 - _OVERLOOKED) * by_key[self.keys] + _OVERLOOKED * by_key[self.keys[self.instead]]

    def chosen(self, posteriors: FloatArray) -> Choice | None:
        """The choice that goes furthest among those that are sure enough. A letter is as sure as all the offered words
        that begin with it. Nothing is chosen that the trial itself spoke against. And no text is written while
        the person may be after the menu, which shares its key where keys are few: the way to a call must be clear."""
        menu = [at for at, choice in enumerate(self.choices) if choice.name == "more"]
        if _MAY_WANT_MENU < posteriors[menu].sum() < _SURE_OF_STEP:
            return None
        for at in sorted(range(len(self.choices)), key=lambda at: -len(self.cells[at]) if at < len(self.cells) else 0):
            among = [at]
            if at < len(self.cells):
                among = [each for each, cell in enumerate(self.cells) if cell.startswith(self.cells[at])]
            if posteriors[among].sum() >= max(self._needed(at), 0.99 * self.priors[among].sum()):
                return self.choices[at]
        return None

    def _needed(self, at: int) -> float:
        if self.cells and at <= len(self.cells):
            return _SURE_OF_TEXT
        choice = self.choices[at]
        return _SURE_OF_STEP if choice.kind == "letter" or choice.name in _STEPS else _SURE_OF_COMMAND


def mark_choice(model: LanguageModel, text: str, mark: str) -> Choice:
    """A digit or a sign. One that closes a word takes the place of the space after it, and brings its own."""
    result = text + mark
    if mark in CLOSING_MARKS and not text[-1:].isdigit():
        start, word = last_word_at(text), text[last_word_at(text) :].rstrip(" ")
        result = f"{text[:start]}{model.form(f'{word} ').rstrip() if word.islower() else word}{mark} "
    return Choice("letter", "↵" if mark == "\n" else mark, result, mark)


def _marked(choices: list[Choice], keys: IntArray, layout: Layout) -> list[Choice]:
    return [
        replace(choice, moved=True) if layout.homes.get(choice.name, key) != key else choice
        for choice, key in zip(choices, keys, strict=True)
    ]


class MenuPage:
    """Choices that are equally likely until trials say otherwise. The first is the way back."""

    def __init__(self, labels: Sequence[str], choices: list[Choice]) -> None:
        self._choices = choices
        self._layout = Layout(labels, {choice.name: 1.0 for choice in choices})
        self._priors = np.full(len(choices), 1 / len(choices))

    def screen(self) -> Screen:
        keys = self._layout.deal([choice.name for choice in self._choices], self._priors, {})
        return Screen(_marked(self._choices, keys, self._layout), self._priors, keys, np.arange(len(keys)))

    def weigh(self, screen: Screen, posteriors: FloatArray) -> None:
        self._priors = 0.99 * posteriors + 0.01 / len(posteriors)


class MainPage:
    """The letters, the likeliest words, erase, and the way to the menu."""

    def __init__(self, labels: Sequence[str], model: LanguageModel, text: str) -> None:
        self._model, language = model, model.language
        shares = model.lexicon.letter_shares
        standing = {letter: shares[letter] for letter in language.letters}
        standing |= {".": 0.012, "?": 0.002, "space": 0.04, "backspace": 0.06, "more": 0.01}
        extras = [name for name in (",", "speak", *"!'-", *DIGITS) if name not in standing]
        self._layout = Layout(labels, standing, extras, with_words=True)
        self._others = [name for name in self._layout.homes if name not in (*language.letters, "space", "backspace")]
        self._word_keys: dict[str, int] = {}
        self.belief = Belief(model, text)
        self._left: tuple[str, Belief] | None = None
        self.forget_commands()

    def start_at(self, text: str, doubt: float, before: str | None = None) -> None:
        """The text has changed from `before` in a way that the belief cannot follow, as by a full stop. If that is
        taken back, so is this: else the same mistake would be made again."""
        left, self._left = self._left, None if before is None else (before, self.belief)
        self.belief = left[1] if left and left[0] == text else Belief(self._model, text, doubt)
        self.belief.rethink()

    def forget_commands(self) -> None:
        self._wanted: FloatArray = np.zeros(len(self._others))

    def screen(self, writing: Writing) -> Screen:
        belief, language, text = self.belief, self._model.language, writing.draft.text
        tail = belief.tail_of(text)
        letters = [tail + letter for letter in f"{language.letters} "]
        belief.divide(letters)
        words = belief.offers(tail, self._layout.words)
        belief.divide(words)
        cells = letters + words
        choices = [self._letter(cell, text) for cell in letters] + [self._word(cell, text) for cell in words]
        choices.append(Choice("erase", "⌫", writing.erased, "backspace"))
        choices += [
            mark_choice(self._model, text, name)
            if len(name) == 1
            else Choice("command", language.captions[name], text, name)
            for name in self._others
        ]

        self._shares = belief.shares(cells)
        least = np.r_[[_LEAST_LETTER] * len(letters), [0.0] * len(words), _LEAST_ERASE]
        of_text = (1 - self._wanted.sum()) * self._shares / self._shares.sum()
        usual = _LEAST_AFTER_WORD if text.endswith(" ") else _LEAST_IN_WORD
        usual = _LEAST_AFTER_SENTENCE if starts_sentence(text) else usual
        of_others = np.maximum(self._wanted, [usual.get(name, _LEAST_LETTER) for name in self._others])
        priors = np.r_[np.maximum(of_text, least), of_others]
        priors /= priors.sum()

        names = [choice.name or f"word {choice.caption.lower()} {len(choice.result)}" for choice in choices]
        is_menu_in_doubt = self._wanted[self._others.index("more")] > _MAY_WANT_MENU  # then it needs a key to itself
        keys = self._layout.deal(names, priors + is_menu_in_doubt * 0.5 * (np.array(names) == "more"), self._word_keys)
        offered = range(len(letters), len(cells))
        self._word_keys = {names[at]: int(keys[at]) for at in offered}
        instead = np.arange(len(choices))
        for at in offered:
            shorter = [each for each, cell in enumerate(cells) if each != at and cells[at].startswith(cell)]
            instead[at] = max(shorter, key=lambda each: len(cells[each]), default=len(cells))
        return Screen(_marked(choices, keys, self._layout), priors, keys, instead, cells)

    def weigh(self, screen: Screen, posteriors: FloatArray) -> None:
        of_text, self._wanted = np.split(posteriors, [len(self._shares)])
        self.belief.weigh(screen.cells, of_text / of_text.sum() / np.maximum(self._shares, 1e-200))

    def _letter(self, cell: str, text: str) -> Choice:
        result = self.belief.written(cell, text)
        if cell[-1] == " ":
            return Choice("letter", self._model.language.captions["space"], result, "space")
        return Choice("letter", cell[-1], result, cell[-1])

    def _word(self, cell: str, text: str) -> Choice:
        """Its caption begins at the first word that it changes."""
        language = self._model.language
        same, _ = language.split(cell[: agreeing(cell, self.belief.tail_of(text))])
        result = self.belief.written(cell, text)
        caption = result[self.belief.anchor + len("".join(same)) :]
        return Choice("word", caption.strip() if cell[-1] in language.endings else f"{caption}…", result)
