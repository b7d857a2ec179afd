"""The speller: it joins each trial's evidence with the language model's, and carries out what the two are sure of."""

from collections import deque
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Literal, get_args

import numpy as np

from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import OptionError, listing, suggestion
from bci_server.speller.attention import ATTENDED, ATTENDED_BY_ITSELF, Attention, Sleep, Staring, odds
from bci_server.speller.choices import Call, Choice, Lesson, Said, SpellerEvent
from bci_server.speller.language.languages import language_named
from bci_server.speller.language.model import LanguageModel, Size, network_for
from bci_server.speller.language.neural import Network
from bci_server.speller.lessons import Attempt, Lessons
from bci_server.speller.pages import CLOSING_MARKS, DIGITS, OTHER_MARKS, MainPage, MenuPage, Screen, mark_choice
from bci_server.speller.writing import Writing, capitalised, last_word_at

PageName = Literal["main", "more", "symbols", "phrases"]
Command = Literal["speak", "yes", "no", "call", "answer", "erase_word", "undo", "clear", "keep", "sleep", "wake"]

_SURE_OF_KEY = 0.92
_SURE_OF_EMPTY_KEY = 0.99
_SLIP = 0.004  # the chance that the person looks at another key than theirs, or that the decoder is sure and wrong
_DOUBT_AFTER_ERASING = 0.3
_DOUBT_AFTER_A_SIGN = 0.03
_MENU = ("speak", "call", "yes", "no", "phrases", "symbols", "erase_word", "undo", "capital", "keep", "clear", "sleep")


class Speller:
    """Spells with any 2 to 256 classes. Show `keys`, run a trial, and call `look` with each of its predictions until it
    returns True.

    `writing` is where an earlier speller left off. `language_model` is `light`, `neural`, or `auto` for the neural one
    where it is installed. The speller falls asleep after `sleep_after` trials of looking away.
    """

    def __init__(
        self,
        labels: Sequence[str],
        language: str = "en",
        *,
        writing: Writing | None = None,
        language_model: Size = "auto",
        sleep_after: int = 15,
    ) -> None:
        self.labels = tuple(labels)
        if not 2 <= len(self.labels) <= limits.CLASSES or len(set(self.labels)) < len(self.labels):
            raise OptionError(f"A speller needs 2 to {limits.CLASSES} different labels. It got {listing(self.labels)}.")
        self._language = language_named(language)
        self.writing = writing or Writing()
        self.writing.language = language
        self.trials = 0  # how many have ended
        self.chosen: Choice | None = None  # by the last trial
        self.label: str | None = None  # the key that the person looked at in it, if that is known
        self._screen: Screen | None = None
        self._sleep_after = sleep_after
        self._events: deque[SpellerEvent] = deque(maxlen=1000)
        self._attention, self._staring, self._sleep = Attention(), Staring(), Sleep(len(self.labels))
        self._lessons = Lessons()
        self._model = LanguageModel(self._language, network_for(self._language, language_model))
        self._model.learn("\n".join([self.writing.own_words, *(self.writing.phrases or []), self.writing.learned]))
        self._model.own.learn_forms(self.writing.own_words)
        self._main = MainPage(self.labels, self._model, self.text)
        self._open("main")

    @property
    def text(self) -> str:
        return self.writing.draft.text

    @property
    def asleep(self) -> bool:
        return self.writing.asleep

    @property
    def waking(self) -> float:
        """How far the sequence that wakes it has come, from 0 to 1."""
        return self._sleep.progress if self.asleep else 0.0

    @property
    def is_neural(self) -> bool:
        return self._model.network is not None

    @property
    def phrases(self) -> list[str]:
        return self._language.phrases if self.writing.phrases is None else self.writing.phrases

    @property
    def keys(self) -> dict[str, list[Choice]]:
        """What each target stands for in the next trial. The language model runs when they are first asked for."""
        keys: dict[str, list[Choice]] = {label: [] for label in self.labels}
        if self.asleep:
            captions = self._language.captions
            keys[self.labels[self._sleep.wake_key]] = [Choice("erase", captions["wake"], self.text, "wake")]
            keys[self.labels[self._sleep.other_key]] = [Choice("command", "☾", self.text, "sleep")]
            return keys
        screen = self._current_screen()
        for choice, key in zip(screen.choices, screen.keys, strict=True):
            keys[self.labels[key]].append(choice)
        return keys

    def look(self, probabilities: Mapping[str, float], attending: float | None = None, last: bool = False) -> bool:
        """Take a trial's evidence so far: which target the person looks at if any, and the probability that they look
        at any. Returns True when the trial is over. A trial that is broken off before then leaves no trace."""
        by_key = self._against_chance(probabilities)
        if attending is not None and not 0 <= attending <= 1:
            raise OptionError(f"`attending` is {attending}. Give a probability from 0 to 1.")
        attending = 1.0 if attending is None else attending
        by_key *= odds(attending)
        if self.asleep:
            return self._look_asleep(by_key, last)
        screen = self._current_screen()
        priors = np.bincount(screen.keys, screen.priors, len(by_key))
        joint = priors * by_key
        key, evidence = int(joint.argmax()), float(joint.sum())
        is_on_an_empty_key = by_key[priors == 0].sum() > _SURE_OF_EMPTY_KEY * by_key.sum()
        attended = 0.0 if is_on_an_empty_key else self._attention.given(evidence)
        is_spelling = attended >= ATTENDED and attending >= ATTENDED_BY_ITSELF
        if not last and not (is_spelling and evidence > 1 and attended * joint[key] >= _SURE_OF_KEY * evidence):
            return False
        self.label = self.labels[key] if is_spelling else None
        self._end_trial(screen, by_key, attended)
        # Off the main page no run is unlikely: a number may have many zeros.
        is_staring = is_spelling and self._staring.goes_on(key, priors[key] if screen.cells else 1, bool(self.chosen))
        if is_staring or self._attention.resting_trials >= self._sleep_after:
            self.command("sleep")
        return True

    def take_events(self) -> list[SpellerEvent]:
        """What has happened since the last call."""
        events = list(self._events)
        self._events.clear()
        return events

    def command(self, name: str) -> None:
        """Do what a command key does, as for a carer's hand. Call it between trials."""
        if name not in get_args(Command):
            raise OptionError(f"The speller has no command '{name[:40]}'. {suggestion(name, get_args(Command))}")
        self._carry_out(Choice("command", name, self._result_of(name), name))

    def use_network(self, network: Network) -> None:
        """Go on with the neural language model, which took a while to load. Call it between trials."""
        self._model.use_network(network)
        self._main.belief.rethink()
        self._screen = None

    def scroll(self) -> None:
        """Move the older part of a long text to `writing.earlier`. Call it between trials."""
        if self.page == "main" and self.text.endswith(" ") and self.writing.scroll():
            self._lessons.forget()
            self._main.start_at(self.text, 0.0)
            self._screen = None

    def _against_chance(self, probabilities: Mapping[str, float]) -> FloatArray:
        values = [probabilities.get(label, -1.0) for label in self.labels]
        if wrong := [
            label for label, value in zip(self.labels, values, strict=True) if value < 0 or not isfinite(value)
        ]:
            raise OptionError(f"The probability of {listing(wrong)} is missing, or is no number from 0 to 1.")
        shares = np.array(values, float) + 1e-30
        return (1 - _SLIP) * len(shares) * shares / shares.sum() + _SLIP

    def _current_screen(self) -> Screen:
        if self._screen is None:
            self._screen = self._menu.screen() if self._menu else self._main.screen(self.writing)
        return self._screen

    def _look_asleep(self, by_key: FloatArray, last: bool) -> bool:
        if not last and by_key[self._sleep.wake_key] < 100 + 20 * by_key[self._sleep.other_key]:
            return False
        self.trials += 1
        self.chosen = self.label = None
        self._sleep.pass_trial(by_key)
        if self._sleep.progress == 1:
            self.chosen = Choice("erase", self._language.captions["wake"], self.text, "wake")
            self._carry_out(self.chosen)
        return True

    def _end_trial(self, screen: Screen, by_key: FloatArray, attended: float) -> None:
        posteriors = screen.priors * screen.likelihoods(by_key)
        posteriors /= posteriors.sum()
        self.chosen = screen.chosen(posteriors) if self.label is not None else None
        # If the person was looking away, the trial says nothing of what they want.
        weight = self._attention.pass_trial(attended, self.chosen)
        (self._menu or self._main).weigh(screen, weight * posteriors + (1 - weight) * screen.priors)
        self._screen = None
        if self.label is not None and screen.cells and posteriors[: len(screen.cells) + 1].sum() > 0.5:
            belief = self._main.belief
            self._lessons.note(Attempt(self.trials, belief.anchor, belief.tail_of(self.text), screen, by_key))
        self.trials += 1
        if self.chosen:
            self._carry_out(self.chosen)

    def _carry_out(self, choice: Choice) -> None:
        writing, page, before = self.writing, self.page, self.text
        goes_on_to: PageName = "main"
        match choice.name:
            case "more" | "symbols" | "phrases":
                goes_on_to = choice.name
            case "speak":
                self._let_stand(len(before))
                self._say(writing.say())
            case "yes" | "no":
                self._say(capitalised(self._language.captions[choice.name]))
            case "call":
                writing.calling = True
                self._events.append(Call())
            case "answer":
                writing.calling = False
            case "keep":
                if (phrase := writing.draft.last_sentence[: limits.PHRASE_CHARACTERS]) and phrase not in self.phrases:
                    writing.phrases = [phrase, *self.phrases] if len(self.phrases) < limits.PHRASES else self.phrases
            case "sleep" | "wake":
                writing.asleep = choice.name == "sleep"
                self._attention, self._staring, self._sleep = Attention(), Staring(), Sleep(len(self.labels))
            case "undo":
                writing.take_back()
            case name if name.startswith("phrase "):
                self._say(choice.caption)
            case name:
                if name == "clear":
                    self._let_stand(len(before))
                writing.write(choice.result)
                goes_on_to = "symbols" if page == "symbols" and name not in ("backspace", *".?!\n") else "main"
                goes_on_to = "symbols" if page == "symbols" and name == "." and before[-1:].isdigit() else goes_on_to
        if self.text != before:
            self._follow(choice, before, is_spelled=page == "main" and choice.kind != "command")
        self._main.forget_commands()
        self._open(goes_on_to)

    def _follow(self, choice: Choice, before: str, is_spelled: bool) -> None:
        """Bring the belief up to the changed text, and learn what now lies behind it."""
        belief, erased = self._main.belief, choice.kind == "erase"
        if is_spelled and belief.covers(self.text):
            belief.astray = min(belief.astray, _DOUBT_AFTER_ERASING) if erased else belief.astray
            belief.follow(self.text)
            if not erased and self.text[belief.anchor - 1 : belief.anchor] in self._language.endings:
                self._let_stand(belief.anchor)
            return
        if choice.kind == "letter" and choice.name in CLOSING_MARKS:
            self._let_stand(len(self.text))
        elif choice.kind == "command":
            self._lessons.forget()
        self._main.start_at(
            self.text, _DOUBT_AFTER_ERASING if erased else _DOUBT_AFTER_A_SIGN, None if erased else before
        )

    def _let_stand(self, end: int) -> None:
        new, before = self.writing.let_stand(end)
        if not new:
            return
        self._model.learn(new, before)
        self._main.belief.rethink()
        folded = self._language.fold(self.text)
        self._events.extend(Lesson(trial, self.labels[key]) for trial, key in self._lessons.settle(folded, end))

    def _say(self, words: str) -> None:
        if words:
            self._events.append(Said(words))

    def _result_of(self, name: str) -> str:
        text, word = self.text, last_word_at(self.text)
        changed = text[word : word + 1].swapcase()
        results = {
            "erase_word": text[:word],
            "undo": self.writing.undo[-1].text if self.writing.undo else text,
            "clear": "",
            "capital": text[:word] + changed + text[word + 1 :] if len(changed) == 1 else text,
            "join": text.rstrip(" "),
        }
        return results.get(name, text)

    def _open(self, page: PageName) -> None:
        captions, text = self._language.captions, self.text

        def command(name: str) -> Choice:
            return Choice("command", captions[name], self._result_of(name), name)

        choices = [Choice("erase", captions["back"], text, "backspace")]
        if page == "more":
            choices += [command("answer" if name == "call" and self.writing.calling else name) for name in _MENU]
        elif page == "phrases":
            choices += [Choice("command", phrase, text, f"phrase {at}") for at, phrase in enumerate(self.phrases)]
        elif page == "symbols":
            marks = DIGITS + CLOSING_MARKS + self._language.marks + OTHER_MARKS
            choices += [mark_choice(self._model, text, mark) for mark in marks]
            choices += [Choice("letter", captions["space"], f"{text} ", "space"), command("join")]
            choices.append(Choice("command", "⌫", self.writing.erased, "rub_out"))
        self.page: PageName = page
        self._menu = None if page == "main" else MenuPage(self.labels, choices)
        self._screen = None
