"""A headset's speller, as the server sees it. It passes looks to the speller's process, and keeps that alive."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from typing import assert_never

from bci_server.core.errors import BciError, Conflict
from bci_server.core.events import Decision, Prediction
from bci_server.runtime import messages as m
from bci_server.runtime.messages import JsonObject
from bci_server.runtime.processes import Child, Launcher
from bci_server.runtime.systems import Priority
from bci_server.speller.watch import SignalWatch
from bci_server.storage.users import UserFile

log = logging.getLogger(__name__)

_FROZEN_SECONDS = 20
_PATIENCE_SECONDS = 2.0
_NOT_RUNNING = "The speller's process is not running just now. Try again in a moment, and see the server's log."


@dataclass(frozen=True)
class SpellerEntry:
    """What a headset remembers of its speller."""

    user: str
    language: str
    sleep_after: int
    call_after_seconds: int


@dataclass(frozen=True)
class Wires:
    """The speller's ways to its headset. `trouble` says what is wrong with the signal, if anything."""

    publish: Callable[[JsonObject], None]
    order: Callable[[m.Order], None]
    trouble: Callable[[], str | None]


class Spelling:
    def __init__(
        self, entry: SpellerEntry, labels: list[str], file: UserFile, launcher: Launcher, wires: Wires
    ) -> None:
        self.entry, self._launcher, self._wires = entry, launcher, wires
        self._arguments = {"file": file, "labels": labels, "language": entry.language, "sleep_after": entry.sleep_after}
        self._child: Child[m.SpellerOrder] | None = None
        self._state: JsonObject | None = None
        self._failure: BciError | None = None
        self._shown = asyncio.Event()
        self._answers: dict[int, asyncio.Event] = {}
        self._numbers = count()
        self._watch = SignalWatch(entry.call_after_seconds)
        self._called_for_signal = False
        self._answered: float | None = None  # the onset of the last trial that it has shown
        self._is_awaited = False
        self._changing, self._is_closed = asyncio.Lock(), False
        self._tending: asyncio.Task[None] | None = None

    @property
    def message(self) -> JsonObject | None:
        return self._state and {"type": "speller", **asdict(self.entry), **self._state, "trouble": self._watch.reason}

    def describe(self) -> JsonObject:
        if not self.message:
            raise self._failure or Conflict(_NOT_RUNNING)
        return {name: value for name, value in self.message.items() if name != "type"} | {
            "pid": self._child and self._child.pid
        }

    async def start(self) -> None:
        """Returns when it has keys to show, or raises why it has none. Either way it tries on until it is closed."""
        self._tending = asyncio.create_task(self._tend())
        async with self._changing:
            await self._launch()
        if not self._shown.is_set():
            raise self._failure or Conflict(_NOT_RUNNING)

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Its process ends, and a new one starts afterwards."""
        async with self._changing:
            await self._end_child(_PATIENCE_SECONDS)
            try:
                yield
            finally:
                await self._launch()

    async def close(self) -> None:
        async with self._changing:
            self._is_closed = True
            if self._tending:
                self._tending.cancel()
            if self._watch.reason and self._called_for_signal:
                self._tell(m.SpellerCommand("answer"))  # or the next speller would begin with this call
            await self._end_child(_PATIENCE_SECONDS)

    def predicted(self, event: Prediction) -> None:
        if event.onset is not None and event.label is not None:
            self._tell(m.Look(event.onset, event.probabilities, event.attending, bool(event.last)))

    def decided(self, event: Decision) -> None:
        if event.onset != self._answered:
            self._is_awaited = True
            self._tell(m.TrialClosed(event.onset, event.reason))

    async def command(self, name: str) -> None:
        """Returns when it is carried out."""
        if not self._child:
            raise Conflict(_NOT_RUNNING)
        number = next(self._numbers)
        self._answers[number] = done = asyncio.Event()
        self._child.link.send(m.SpellerCommand(name, number=number))
        try:
            await self._until(done)
        finally:
            del self._answers[number]
        if not done.is_set():
            raise Conflict(_NOT_RUNNING)

    async def _launch(self) -> None:
        if self._is_closed:
            return
        self._shown.clear()
        with suppress(OSError, EOFError):  # no process could be had
            self._child = await self._launcher.start(
                "bci_server.worker.spelling:run_speller", self._arguments, self._hear, Priority.LOW
            )
            await self._until(self._shown)

    async def _until(self, event: asyncio.Event) -> None:
        """Or until the process dies or freezes."""
        assert self._child
        waits = [asyncio.ensure_future(each.wait()) for each in (self._child.link.closed, event)]
        try:
            await asyncio.wait(waits, timeout=_FROZEN_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()

    async def _end_child(self, patience: float = 0.0) -> None:
        if child := self._child:
            child.link.send(m.Stop())
            await child.stop(patience)
            self._child = None

    async def _tend(self) -> None:
        silent_seconds = 0
        while True:
            await asyncio.sleep(1)
            silent_seconds = silent_seconds + 1 if self._is_awaited else 0
            async with self._changing:
                is_alive = self._child is not None and not self._child.link.closed.is_set()
                if not is_alive or silent_seconds > _FROZEN_SECONDS:
                    log.log(logging.DEBUG if self._failure else logging.WARNING, "The speller's process is restarted")
                    await self._end_child()
                    await self._launch()
                    silent_seconds = 0
            self._heed_signal(self._wires.trouble() if is_alive else str(self._failure or "The speller has stopped."))

    def _heed_signal(self, trouble: str | None) -> None:
        """One call for each spell of bad signal. It ends with that, unless the person was calling anyway."""
        before = self._watch.reason
        self._watch.pass_second(trouble)
        reason = self._watch.reason
        if reason == before:
            return
        if reason and not before:
            self._called_for_signal = not (self._state and self._state["calling"])
            self._wires.publish({"type": "call", "reason": reason})
            self._tell(m.SpellerCommand("call", silent=True))
        elif not reason and self._called_for_signal:
            self._tell(m.SpellerCommand("answer"))
        elif self.message:
            self._wires.publish(self.message)

    def _tell(self, order: m.SpellerOrder) -> None:
        if self._child:
            self._child.link.send(order)

    def _hear(self, report: m.SpellerReport) -> None:
        match report:
            case m.TrialOver():
                self._wires.order(m.EndTrial(report.onset))
            case m.Taught():
                self._wires.order(m.Teach(report.onset, report.label))
            case m.Spoke():
                self._wires.publish({"type": "said", "text": report.text})
            case m.Called():
                self._called_for_signal = False
                self._wires.publish({"type": "call"})
            case m.Spelled():
                self._state, self._failure = report.state, None
                self._answered, self._is_awaited = report.trial.get("onset", self._answered), False
                self._shown.set()
                self._wires.publish((self.message or {}) | report.trial)
                if report.answers in self._answers:
                    self._answers[report.answers].set()
            case m.Failure():
                self._failure = report.error()
            case _:
                assert_never(report)
