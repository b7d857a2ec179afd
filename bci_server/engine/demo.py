"""The demo: a simulated person in a process of their own, on a headset like any other."""

import asyncio
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from queue import SimpleQueue
from typing import assert_never

import orjson

from bci_server.acquisition.lsl import clock
from bci_server.core.errors import BciError, Conflict, OptionError, StreamError, suggestion
from bci_server.core.markers import UNLABELLED_TRIAL
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import builtin_paradigm, parse_paradigm
from bci_server.engine.engine import Engine
from bci_server.runtime.link import ChildEnd
from bci_server.runtime.messages import Attend, Failure, Finished, JsonObject, SimulatorOrder, SimulatorReport, Stop
from bci_server.runtime.processes import Child
from bci_server.runtime.settings import HeadsetSettings
from bci_server.simulation.examples import EXAMPLES, example_path
from bci_server.storage.headsets import DecoderEntry

HEADSET = "demo"
_SPELLER = "speller-40"
_PHRASE = "HELLO WORLD "
_NOTICE_SECONDS = 0.2
_PAUSE_SECONDS = 0.3


class Demo:
    """`show` is given each decision of the autopilot, and the letter that was wanted."""

    def __init__(self, engine: Engine, show: Callable[[str, JsonObject], None]) -> None:
        self._engine, self._show = engine, show
        self._models: dict[str, str] = {}
        self._simulator: Child[SimulatorOrder] | None = None
        self._autopilot: asyncio.Task[None] | None = None
        self._cue: JsonObject | None = None

    async def start(self) -> None:
        name = f"BioSemi-Simulated-{os.getpid()}"
        started: asyncio.Future[SimulatorReport] = asyncio.get_running_loop().create_future()
        self._simulator = await self._engine.launcher.start(f"{__name__}:_simulate", {"name": name}, started.set_result)
        try:
            outcome = await asyncio.wait_for(started, 60)
        except TimeoutError as error:
            raise StreamError("The simulated amplifier did not start. Run `bci-server doctor`.") from error
        if isinstance(outcome, Failure):
            raise outcome.error()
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
            "pid": self._simulator and self._simulator.pid,
        }

    def attend(self, paradigm: Paradigm, label: str | None, onset: float | None, seconds: float | None) -> None:
        if label is not None and label not in paradigm.labels:
            raise OptionError(f"The paradigm has no class '{label}'. {suggestion(label, paradigm.labels)}")
        if not self._simulator or self._simulator.link.closed.is_set():
            raise Conflict("The simulated amplifier has stopped. Start the demo again.")
        onset = clock() if onset is None else onset
        self._cue = None if label is None else {"label": label, "onset": onset}
        self._simulator.link.send(Attend(paradigm.to_dict(), label, onset, seconds))

    def stop_autopilot(self) -> None:
        if self._autopilot:
            self._autopilot.cancel()
        self._autopilot = self._cue = None

    async def start_autopilot(self) -> None:
        await self._engine.headset(HEADSET).set_decoder(DecoderEntry(self._models[_SPELLER], "early", 0.1))
        self.stop_autopilot()
        self._autopilot = asyncio.create_task(self._spell())

    async def _spell(self) -> None:
        paradigm, headset = builtin_paradigm(_SPELLER), self._engine.headset(HEADSET)
        seconds = paradigm.task_seconds[1]
        decisions = headset.fanout.subscribe(["decision"])
        try:
            for letter in cycle(_PHRASE):
                label, onset = letter.strip() or "space", clock() + _NOTICE_SECONDS
                with suppress(TimeoutError, BciError):  # a visitor may have changed the headset's decoder
                    self.attend(paradigm, label, onset, seconds)
                    await headset.mark(UNLABELLED_TRIAL, onset)
                    async with asyncio.timeout(seconds + 1):
                        while (text := await decisions.next_text()) and (heard := orjson.loads(text))["onset"] != onset:
                            pass
                    if text is None:
                        return
                    self._show(label, heard)
                await asyncio.sleep(_PAUSE_SECONDS)
        finally:
            headset.fanout.unsubscribe(decisions)


def _simulate(link: ChildEnd[SimulatorReport], inbox: SimpleQueue[SimulatorOrder], name: str) -> None:
    from bci_server.simulation.amplifier import SimulatedAmplifier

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
            case Stop():
                return
            case _:
                assert_never(order)
