"""Keeps a headset's process alive, and carries requests to it."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import count

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.source import SourceSettings
from bci_server.core.errors import Conflict, StreamError
from bci_server.runtime.link import Message, error_from
from bci_server.runtime.processes import Child, Launcher

_FROZEN_SECONDS = 15.0  # it reports every second
_LONGEST_PAUSE_SECONDS = 10.0
_NOT_RUNNING = "The headset's process is not connected to its stream just now. Try again when its state is 'streaming'."


class Supervisor:
    def __init__(
        self,
        launcher: Launcher,
        settings: SourceSettings,
        receive: Callable[[Message], None],
        restore: Callable[[], Awaitable[None]],
    ) -> None:
        """`receive` also gets `died` for each death. `restore` runs whenever a new process has connected."""
        self.restarts = 0
        self._launcher, self._settings, self._receive, self._restore = launcher, settings, receive, restore
        self._child: Child | None = None
        self._connected = asyncio.Event()
        self._refusal: Message | None = None
        self._requests: dict[int, asyncio.Future[Message]] = {}
        self._numbers = count()
        self._heard_at = 0.0
        self._watch: asyncio.Task[None] | None = None

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    @property
    def is_ready(self) -> bool:
        return self._child is not None and self._connected.is_set()

    async def start(self, wait_for_stream: bool) -> None:
        """Without `wait_for_stream`, returns connected or raises why not."""
        if not wait_for_stream:
            await self._launch(keep_trying=False)
            if not self._connected.is_set():
                raise (
                    error_from(self._refusal)
                    if self._refusal
                    else StreamError("The headset's process died. Run `bci-server doctor`, and see the server's log.")
                )
        self._watch = asyncio.create_task(self._keep_alive())

    async def stop(self) -> None:
        if self._watch:
            self._watch.cancel()
        if child := self._child:
            child.link.send({"op": "stop"})
            await child.stop(patience=5.0 if self._connected.is_set() else 0.0)
        self._forget()

    def require_ready(self) -> None:
        if not self.is_ready:
            raise Conflict(_NOT_RUNNING)

    def tell(self, op: str, **arguments: object) -> None:
        if self._child and self.is_ready:
            self._child.link.send({"op": op, **arguments})

    async def request(self, op: str, **arguments: object) -> None:
        """Returns when it is done, or raises why it was not."""
        self.require_ready()
        number = next(self._numbers)
        self._requests[number] = asyncio.get_running_loop().create_future()
        try:
            self.tell(op, request=number, **arguments)
            reply = await self._requests[number]
        finally:
            del self._requests[number]
        if "error" in reply:
            raise error_from(reply)

    def _on_message(self, message: Message) -> None:
        self._heard_at = clock()
        if message["type"] == "reply":
            if (waiting := self._requests.get(message["request"])) and not waiting.done():
                waiting.set_result(message)
            return
        if message["type"] == "connected":
            self._connected.set()
        elif message["type"] == "refused":
            self._refusal = message
        self._receive(message)

    async def _launch(self, keep_trying: bool) -> None:
        arguments = {"settings": self._settings, "keep_trying": keep_trying}
        self._child = await self._launcher.start("bci_server.worker.loop:run_worker", arguments, self._on_message)
        self._heard_at = clock()
        await self._until(self._connected)

    async def _until(self, event: asyncio.Event | None = None) -> None:
        """Or until the process dies or freezes."""
        assert self._child
        waits = [asyncio.ensure_future(each.wait()) for each in (self._child.link.closed, event) if each]
        try:
            while clock() < self._heard_at + _FROZEN_SECONDS:
                if (await asyncio.wait(waits, timeout=1.0, return_when=asyncio.FIRST_COMPLETED))[0]:
                    return
        finally:
            for wait in waits:
                wait.cancel()

    async def _keep_alive(self) -> None:
        pause = 0.0
        while True:
            began, restoring = clock(), None
            with suppress(OSError, EOFError):  # no process could be had, which is one more death
                if self._child is None:
                    await self._launch(keep_trying=True)
                    restoring = asyncio.ensure_future(self._restore()) if self.is_ready else None
                await self._until()
            self._receive({"type": "died"})
            self.restarts += 1
            child = self._child
            self._forget()
            if child:
                await child.stop()
            if restoring:
                await restoring
            pause = min(2 * pause + 0.1, _LONGEST_PAUSE_SECONDS) if clock() - began < _LONGEST_PAUSE_SECONDS else 0.0
            await asyncio.sleep(pause)

    def _forget(self) -> None:
        self._child = None
        self._connected.clear()
        for waiting in self._requests.values():
            if not waiting.done():
                waiting.set_result({"error": Conflict.__name__, "detail": _NOT_RUNNING})
