"""The language model: the common words, everyday talk, the neural network if there is one, and the person's habits."""

import logging
import os
from bisect import bisect_left
from functools import cache, lru_cache
from typing import Literal, get_args

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.errors import ModelError, OptionError, suggestion
from bci_server.speller.language import neural
from bci_server.speller.language.habits import Habits
from bci_server.speller.language.languages import DATA, Language, language_named
from bci_server.speller.language.lexicon import lexicon_of, span

Size = Literal["auto", "light", "neural"]
SIZE_VARIABLE = "BCI_LANGUAGE_MODEL"

_UNLISTED = 0.02  # the share of words that are in no list
_EVERYDAY_TRUST = ((0.05, 500), (0.45, 20), (0.35, 10))
_OWN_TRUST = ((0.2, 60), (0.4, 6), (0.5, 3), (0.7, 1.5))
_NEURAL_WEIGHT = 0.85
_CONTEXT_CHARACTERS = 2000

log = logging.getLogger(__name__)


@cache
def _everyday(language: Language) -> Habits:
    habits = Habits(language, _EVERYDAY_TRUST)
    talk = DATA / f"everyday-{language.code}.txt"
    habits.learn(talk.read_text(encoding="utf-8") if talk.exists() else "")
    habits.learn("\n".join(language.phrases))
    return habits


@cache
def _network() -> neural.Network | ModelError:
    """A failure is remembered too, so that each new speller does not wait for the network again."""
    try:
        return neural.Network(lexicon_of(language_named("en")).tokens)
    except ModelError as error:
        log.warning("%s The light language model is used.", error)
        return error


def network_for(language: Language, size: str) -> neural.Network | None:
    """The neural model, if `size` asks for it. The first call may download it."""
    if size == "auto":
        size = os.environ.get(SIZE_VARIABLE) or size
    if size not in get_args(Size):
        raise OptionError(f"There is no language model '{size}'. {suggestion(size, get_args(Size))}")
    if size == "light" or language.code != "en" or (size == "auto" and not neural.is_installed()):
        return None
    network = _network()
    if size == "neural" and isinstance(network, ModelError):
        raise network
    return None if isinstance(network, ModelError) else network


class LanguageModel:
    """`tokens` are the sorted words that it knows, the person's included."""

    def __init__(self, language: Language, network: neural.Network | None = None) -> None:
        self.language, self.lexicon, self.network = language, lexicon_of(language), network
        self.own = Habits(language, _OWN_TRUST)
        self._everyday = _everyday(language)
        self.tokens, self._unlisted, self._inserted_at = self.lexicon.tokens, set[str](), list[int]()
        self._after = lru_cache(48)(self._predict)
        self._take_in(self._everyday)

    def learn(self, text: str, before: str = "") -> None:
        """Take `text` as the person's own. It goes on from `before`."""
        self.own.learn(text, before[-_CONTEXT_CHARACTERS:])
        self._take_in(self.own)
        self._after.cache_clear()

    def use_network(self, network: neural.Network) -> None:
        self.network = network
        self._after.cache_clear()

    def after(self, text: str) -> FloatArray:
        """Each token's probability of coming next. They leave a share for the words in no list."""
        return self._after(text[max(0, len(text) // _CONTEXT_CHARACTERS - 1) * _CONTEXT_CHARACTERS :])

    def begins(self, text: str, start: str) -> float:
        """The probability that the token after `text` begins with `start`."""
        return float(self.after(text)[span(self.tokens, start)].sum()) + _UNLISTED * self.lexicon.spelling(start)

    def may_offer(self, token: str) -> bool:
        return token in self.own.tokens or not self.lexicon.withholds(token)

    def form(self, token: str) -> str:
        """The token with its capitals."""
        if self.language.code == "en" and token.startswith(("i ", "i'")):
            return token.capitalize()
        return (self.own if token in self.own.tokens else self._everyday).form(token)

    def _take_in(self, habits: Habits) -> None:
        listed = self.lexicon.tokens
        if new := habits.tokens.keys() - self.lexicon.known - self._unlisted:
            self._unlisted |= new
            self._inserted_at = [bisect_left(listed, token) for token in sorted(self._unlisted)]
            self.tokens = sorted([*listed, *self._unlisted])

    def _predict(self, text: str) -> FloatArray:
        sentence = [self.language.fold(token) for token in self.language.sentences(text[-200:])[-1]]
        probabilities = self.lexicon.after(sentence)
        if self.network:
            guess = self.network.after(text, probabilities)
            probabilities = guess**_NEURAL_WEIGHT * probabilities ** (1 - _NEURAL_WEIGHT)
            probabilities /= probabilities.sum()
        if self._inserted_at:
            probabilities = np.insert(probabilities, self._inserted_at, 0.0)
        for habits in (self._everyday, self.own):
            probabilities = habits.refine(probabilities, self.tokens, sentence)
        return (1 - _UNLISTED) * probabilities
