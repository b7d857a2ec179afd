"""The demo: a simulated person in a process of their own, on a headset like any other."""

import asyncio
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import cycle
from queue import SimpleQueue
from typing import assert_never

import orjson
from msgspec.structs import asdict, replace

from bci_server.acquisition.lsl import clock
from bci_server.core.errors import BciError, Conflict, OptionError, StreamError, suggestion
from bci_server.core.markers import UNLABELLED_TRIAL
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import builtin_paradigm, parse_paradigm
from bci_server.engine.engine import Engine
from bci_server.engine.headset import Headset
from bci_server.engine.spelling import Spelling
from bci_server.runtime.link import ChildEnd
from bci_server.runtime.messages import (
    Attend,
    Disturb,
    Failure,
    Finished,
    JsonObject,
    SimulatorOrder,
    SimulatorReport,
    Stop,
)
from bci_server.runtime.processes import Child
from bci_server.runtime.settings import HeadsetSettings
from bci_server.simulation.examples import EXAMPLES, example_path
from bci_server.speller.choices import Choice
from bci_server.speller.typist import key_towards
from bci_server.storage.headsets import DecoderEntry

HEADSET = "demo"
_SPELLER = "speller-40"
_USER = "simulated person"
_SENTENCES = ("Hello world.", "I write this with my eyes alone.", "Could you open the window?", "Thank you very much.")
_MOST_TRIALS_A_CHARACTER = 10
_PAUSE_TRIALS = 3
_SLEEP_AFTER = 20
_CALL_AFTER_SECONDS = 30
_NOTICE_SECONDS = 0.2
_PAUSE_SECONDS = 0.3


class Demo:
    """`show` is given the key that the autopilot wanted, if any, and the decision with the `text` so far."""

    def __init__(self, engine: Engine, show: Callable[[str | None, JsonObject], None]) -> None:
        self._engine, self._show = engine, show
        self._models: dict[str, str] = {}
        self._simulator: Child[SimulatorOrder] | None = None
        self._autopilot: asyncio.Task[None] | None = None
        self._cue: JsonObject | None = None
        self._speller: Spelling | None = None
        self._disturbances = Disturb()
        self._answers: asyncio.Queue[SimulatorReport] = asyncio.Queue()
        self._switching = asyncio.Lock()

    async def start(self) -> None:
        name = f"BioSemi-Simulated-{os.getpid()}"
        target, hear = f"{__name__}:_simulate", self._answers.put_nowait
        self._simulator = await self._engine.launcher.start(target, {"name": name}, hear)
        await self._await_answer()
        settings = HeadsetSettings.model_validate({"stream": name, "montage": "biosemi64", "id": HEADSET})
        await asyncio.gather(self._engine.connect(settings), *map(self._import, EXAMPLES))
        await self.start_autopilot()

    async def _import(self, name: str) -> None:
        self._models[name] = await self._engine.import_file(example_path(name))

    def describe(self) -> JsonObject:
        return {
            "headset": HEADSET,
            "models": self._models,
            "autopilot": self._autopilot is not None and not self._autopilot.done(),
            "cue": self._cue,
            "disturbances": asdict(self._disturbances),
            "pid": self._simulator and self._simulator.pid,
        }

    def attend(self, paradigm: Paradigm, label: str | None, onset: float | None, seconds: float | None) -> None:
        if label is not None and label not in paradigm.labels:
            raise OptionError(f"The paradigm has no class '{label}'. {suggestion(label, paradigm.labels)}")
        onset = clock() if onset is None else onset
        # Whoever cues the person also sends the marker, so it is late if the person is early.
        self._tell(Attend(paradigm.to_dict(), label, onset - self._disturbances.lag_ms / 1000, seconds))
        self._cue = None if label is None else {"label": label, "onset": onset}

    async def disturb(self, **changes: object) -> None:
        async with self._switching:
            self._tell(wanted := replace(self._disturbances, **changes))
            await self._await_answer()
            self._disturbances = wanted

    def _tell(self, order: SimulatorOrder) -> None:
        if not self._simulator or self._simulator.link.closed.is_set():
            raise Conflict("The simulated amplifier has stopped. Start the demo again.")
        self._simulator.link.send(order)

    async def _await_answer(self) -> None:
        try:
            answer = await asyncio.wait_for(self._answers.get(), 60)
        except TimeoutError as error:
            raise StreamError("The simulated amplifier does not answer. Run `bci-server doctor`.") from error
        if isinstance(answer, Failure):
            raise answer.error()

    async def stop_autopilot(self) -> None:
        """Its speller goes too, so that trials end as the model's own rule says."""
        async with self._switching:
            await self._stop_autopilot()

    async def start_autopilot(self) -> None:
        async with self._switching:
            headset = self._engine.headset(HEADSET)
            await self._stop_autopilot()
            await headset.set_decoder(DecoderEntry(self._models[_SPELLER], "early", 0.1))
            await self._engine.users.start_speller(headset, _USER, "en", _SLEEP_AFTER, _CALL_AFTER_SECONDS)
            self._speller = headset.seat.speller
            self._autopilot = asyncio.create_task(self._spell(headset))

    async def _stop_autopilot(self) -> None:
        if self._autopilot:
            self._autopilot.cancel()
        speller, headset = self._speller, self._engine.headsets.get(HEADSET)
        self._autopilot = self._cue = self._speller = None
        if speller and headset and headset.seat.speller is speller:
            await headset.seat.end("the simulated person stopped")

    def _wishes(self, headset: Headset) -> Iterator[str | None]:
        """The key for each trial, or None for a pause. It ends if a visitor puts a speller of their own there."""

        def state() -> JsonObject | None:
            return self._speller.message if self._speller and headset.seat.speller is self._speller else None

        for sentence in cycle(_SENTENCES):
            if not (first := state()):
                break
            goal = f"{first['text']}{' ' if first['text'][-1:].strip() else ''}{sentence} ".lower()
            for _ in range(_MOST_TRIALS_A_CHARACTER * len(sentence)):
                if not (now := state()) or now["text"].lower() == (rest := goal[now["earlier"] - first["earlier"] :]):
                    break
                keys = {label: [Choice(**each) for each in some] for label, some in now["keys"].items()}
                yield key_towards(keys, now["text"], rest)
            yield from [None] * (_PAUSE_TRIALS if state() else 0)
        # A visitor has changed the model's mode, which ends a speller. Each letter is then a trial.
        for letter in cycle(_SENTENCES[0].upper()):
            if headset.seat.speller:
                return
            yield letter.strip() or "space"

    async def _spell(self, headset: Headset) -> None:
        paradigm = builtin_paradigm(_SPELLER)
        seconds = paradigm.task_seconds[1]
        messages = headset.fanout.subscribe(["decision", "speller"])
        try:
            for label in self._wishes(headset):
                onset = clock() + _NOTICE_SECONDS
                heard: JsonObject = {}
                with suppress(TimeoutError, BciError):  # a visitor may have changed the headset's decoder
                    self.attend(paradigm, label, onset, seconds)
                    await headset.mark(UNLABELLED_TRIAL, onset)
                    async with asyncio.timeout(seconds + 2):
                        while len(heard) < (2 if headset.seat.speller else 1):
                            if (text := await messages.next_text()) is None:
                                return
                            if (message := orjson.loads(text)).get("onset") == onset:
                                heard[message["type"]] = message
                    if "decision" in heard:
                        self._show(label, heard["decision"] | {"text": heard.get("speller", {}).get("text")})
                await asyncio.sleep(_PAUSE_SECONDS)
        finally:
            headset.fanout.unsubscribe(messages)


def _simulate(link: ChildEnd[SimulatorReport], inbox: SimpleQueue[SimulatorOrder], name: str) -> None:
    from bci_server.simulation.amplifier import SimulatedAmplifier
    from bci_server.simulation.disturbances import Disturbances

    try:
        amplifier = SimulatedAmplifier(builtin_paradigm(_SPELLER), name=name, seed=os.getpid())
    except BciError as error:
        link.send(Failure.of(error))
        return
    threading.Thread(target=amplifier.run, args=(threading.Event(),), daemon=True).start()
    link.send(Finished())
    while True:
        match order := inbox.get():
            case Attend():
                amplifier.attend(order.label, order.onset, order.seconds, parse_paradigm(order.paradigm))
            case Disturb():
                try:
                    amplifier.disturb(Disturbances(order.loose, order.lag_ms, order.fidgeting))
                    link.send(Finished())
                except BciError as error:
                    link.send(Failure.of(error))
            case Stop():
                return
            case _:
                assert_never(order)
