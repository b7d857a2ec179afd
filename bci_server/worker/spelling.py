"""A speller's process. It is apart from the headset's, so that the language model never holds up a prediction."""

import logging
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from math import inf
from queue import SimpleQueue
from typing import Any, assert_never

from bci_server.acquisition.lsl import clock
from bci_server.core.errors import BciError, StorageError
from bci_server.runtime import messages as m
from bci_server.runtime.link import ChildEnd
from bci_server.speller import Call, Lesson, Said, Speller
from bci_server.speller.language import neural
from bci_server.speller.language.languages import language_named
from bci_server.speller.language.model import network_for
from bci_server.storage.users import UserFile

log = logging.getLogger(__name__)

_REMEMBERED_TRIALS = 1000
_EARLY_SECONDS = 0.25  # a trial that began longer before the keys changed was aimed at other keys


def run_speller(link: ChildEnd[m.SpellerReport], inbox: SimpleQueue[m.SpellerOrder], **arguments: Any) -> None:
    try:
        spelling = Spelling(link, **arguments)
        while not isinstance(order := inbox.get(), m.Stop):
            spelling.obey(order)
    except BciError as error:
        link.send(m.Failure.of(error))
    except Exception as error:  # its message could quote the person's text, which must reach no log
        log.error("The speller failed: %s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))


class Spelling:
    def __init__(
        self, link: ChildEnd[m.SpellerReport], file: UserFile, labels: list[str], language: str, sleep_after: int
    ) -> None:
        self._link, self._file = link, file
        writing = file.read()
        self._saved = asdict(writing)
        self._speller = Speller(labels, language, writing=writing, language_model="light", sleep_after=sleep_after)
        # The neural model may have to be downloaded. The person spells with the light one meanwhile.
        self._network = ThreadPoolExecutor(1).submit(network_for, language_named(language), "auto")
        self._onsets: dict[int, float] = {}
        self._ended, self._keys_shown = -inf, clock()
        self._problem: str | None = None
        self._show()

    def obey(self, order: m.Look | m.TrialClosed | m.SpellerCommand) -> None:
        match order:
            case m.Look() if order.onset == self._ended:
                pass  # it was on its way when the trial ended
            case m.Look() if order.onset < self._keys_shown - _EARLY_SECONDS:
                self._end_trial(order.onset, "the keys changed")
            case m.Look():
                trial = self._speller.trials
                if self._speller.look(order.probabilities, order.attending, order.last):
                    self._onsets[trial] = order.onset
                    self._onsets.pop(trial - _REMEMBERED_TRIALS, None)
                    self._end_trial(order.onset)
            case m.TrialClosed():
                if order.onset != self._ended:
                    self._show(onset=order.onset, void=order.reason or "the speller missed it")
            case m.SpellerCommand():
                self._speller.command(order.name)
                self._keys_shown = clock()
                self._show(order.silent, order.number)
            case _:
                assert_never(order)

    def _end_trial(self, onset: float, void: str | None = None) -> None:
        self._ended = onset
        self._link.send(m.TrialOver(onset))
        speller = self._speller
        self._take_network()
        speller.scroll()
        if void:
            self._show(onset=onset, void=void)
        else:
            self._show(onset=onset, label=speller.label, chosen=speller.chosen and asdict(speller.chosen))

    def _take_network(self) -> None:
        if self._speller.is_neural or not self._network.done():
            return
        try:
            if network := self._network.result():
                self._speller.use_network(network)
        except BciError as error:
            self._problem = f"The light language model is in use. {error}"

    def _show(self, silent: bool = False, answers: int | None = None, **trial: Any) -> None:
        """The text is on the disk before any client sees it."""
        speller, problem = self._speller, self._save() or self._problem
        reports: list[m.SpellerReport] = []
        for event in speller.take_events():
            match event:
                case Said():
                    reports.append(m.Spoke(event.text))
                case Call():
                    reports += [] if silent else [m.Called()]
                case Lesson():
                    if event.trial in self._onsets:
                        reports.append(m.Taught(self._onsets[event.trial], event.label))
        state = {
            "text": speller.text,
            "keys": {label: [asdict(choice) for choice in some] for label, some in speller.keys.items()},
            "asleep": speller.asleep,
            "waking": speller.waking,
            "page": speller.page,
            "calling": speller.writing.calling,
            "earlier": len(speller.writing.earlier),
            "language_model": "neural" if speller.is_neural else "light",
            "fetching": neural.is_installed() and not self._network.done(),
            "problem": problem,
        }
        self._link.send(*reports, m.Spelled(state, trial, answers))

    def _save(self) -> str | None:
        """A full disk must not silence the person, so it is only reported."""
        now = asdict(self._speller.writing)
        try:
            if now != self._saved:
                self._file.save(self._speller.writing)
                self._saved = now
        except StorageError as error:
            return f"The text is not being saved. {error}"
        return None
