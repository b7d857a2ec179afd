"""Keeps a headset's process alive, and carries requests to it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Client
from typing import Any

from msgspec.structs import replace

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.source import SourceSettings
from bci_server.core.errors import Conflict, StreamError
from bci_server.runtime.messages import Connected, Failure, GiveWay, Order, RefitterWanted, Refused, Reply, Report, Stop
from bci_server.runtime.processes import Child, Launcher
from bci_server.runtime.systems import Priority

_FROZEN_SECONDS = 15  # it reports every second
_LONGEST_PAUSE_SECONDS = 10.0
_NOT_RUNNING = "The headset's process is not connected to its stream just now. Try again when its state is 'streaming'."


class Supervisor:
    def __init__(
        self,
        launcher: Launcher,
        settings: SourceSettings,
        receive: Callable[[Report], None],
        died: Callable[[], None],
        restore: Callable[[], None],
    ) -> None:
        """`died` is called at each death. `restore` tells a new process its work, ahead of any request."""
        self.restarts = 0
        self._launcher, self.settings, self._receive, self._restore = launcher, settings, receive, restore
        self._died = died
        self._child: Child[Order] | None = None
        self._connected = asyncio.Event()
        self.is_ready = False
        self._refusal: Failure | None = None
        self._requests: dict[int, asyncio.Future[Reply]] = {}
        self._numbers = count()
        self._reports = 0
        self._refitters: set[asyncio.Task[None]] = set()
        self._watch: asyncio.Task[None] | None = None

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    async def start(self, wait_for_stream: bool) -> None:
        """Without `wait_for_stream`, returns connected or raises why not."""
        if not wait_for_stream:
            await self._launch(keep_trying=False)
            if not self.is_ready:
                raise (
                    self._refusal.error()
                    if self._refusal
                    else StreamError("The headset's process died. Run `bci-server doctor`, and see the server's log.")
                )
        self._watch = asyncio.create_task(self._keep_alive())

    async def stop(self) -> None:
        if self._watch:
            self._watch.cancel()
        self.is_ready = False
        if child := self._child:
            child.link.send(Stop())
            await child.stop(patience=5.0 if self._connected.is_set() else 0.0)
        self._forget()

    def require_ready(self) -> None:
        if not self.is_ready:
            raise Conflict(_NOT_RUNNING)

    def tell(self, order: Order) -> None:
        if self._child and self.is_ready:
            self._child.link.send(order)

    async def request(self, order: Order) -> Any:
        """The order's result once it is carried out. Raises why it was not."""
        self.require_ready()
        number = next(self._numbers)
        self._requests[number] = asyncio.get_running_loop().create_future()
        try:
            self.tell(replace(order, number=number))
            reply = await self._requests[number]
        finally:
            del self._requests[number]
        if reply.failure:
            raise reply.failure.error()
        return reply.result

    def _hear(self, report: Report) -> None:
        self._reports += 1
        match report:
            case Reply() if (waiting := self._requests.get(report.number)) and not waiting.done():
                waiting.set_result(report)
            case Connected():
                self._connected.set()
            case Refused():
                self._refusal = report.failure
            case RefitterWanted():
                self._refitters.add(task := asyncio.create_task(self._run_refitter(report)))
                task.add_done_callback(self._refitters.discard)
        self._receive(report)

    async def _run_refitter(self, wanted: RefitterWanted) -> None:
        arguments = {"address": wanted.address, "key": wanted.key}
        with suppress(OSError, EOFError):
            child = await self._launcher.start(
                "bci_server.worker.refitter:run_refitter", arguments, self._hear, Priority.LOWEST
            )
            try:
                child.link.send(GiveWay())
                await child.link.closed.wait()
            finally:
                await child.stop()
        with suppress(OSError):  # if it never connected, the headset's process still waits for it
            await asyncio.to_thread(lambda: Client(wanted.address).close())

    async def _launch(self, keep_trying: bool) -> None:
        arguments = {"settings": self.settings, "keep_trying": keep_trying}
        self._child = await self._launcher.start("bci_server.worker.loop:run_worker", arguments, self._hear)
        await self._until(self._connected)
        if self._connected.is_set():
            self.is_ready = True
            self._restore()

    async def _until(self, event: asyncio.Event | None = None) -> None:
        """Or until the process dies or freezes."""
        assert self._child
        waits = [asyncio.ensure_future(each.wait()) for each in (self._child.link.closed, event) if each]
        try:
            # Seconds are counted, not read off a clock: those in which we were frozen ourselves say nothing of it.
            silent_seconds = 0
            while silent_seconds < _FROZEN_SECONDS:
                heard = self._reports
                if (await asyncio.wait(waits, timeout=1.0, return_when=asyncio.FIRST_COMPLETED))[0]:
                    return
                silent_seconds = silent_seconds + 1 if heard == self._reports else 0
        finally:
            for wait in waits:
                wait.cancel()

    async def _keep_alive(self) -> None:
        pause = 0.0
        while True:
            began = clock()
            with suppress(OSError, EOFError):  # no process could be had, which is one more death
                if self._child is None:
                    await self._launch(keep_trying=True)
                if self.is_ready:
                    await self._until()
            self._died()
            self.restarts += 1
            child = self._child
            self._forget()
            if child:
                await child.stop()
            pause = min(2 * pause + 0.1, _LONGEST_PAUSE_SECONDS) if clock() - began < _LONGEST_PAUSE_SECONDS else 0.0
            await asyncio.sleep(pause)

    def _forget(self) -> None:
        self._child, self.is_ready = None, False
        self._connected.clear()
        for refitter in self._refitters:
            refitter.cancel()
        for number, waiting in self._requests.items():
            if not waiting.done():
                waiting.set_result(Reply(number, Failure.of(Conflict(_NOT_RUNNING))))
