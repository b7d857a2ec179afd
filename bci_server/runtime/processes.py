"""Child processes, which start quickly and never outlive the server."""

import asyncio
import logging
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing.process import BaseProcess
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any, Generic

from bci_server.acquisition.lsl import configure as configure_lsl
from bci_server.runtime import systems
from bci_server.runtime.link import ChildEnd, Sent, ServerEnd
from bci_server.runtime.logs import configure_logging
from bci_server.runtime.messages import Begin, GiveWay, JsonObject, Stop
from bci_server.runtime.settings import Settings
from bci_server.runtime.systems import Priority

log = logging.getLogger(__name__)

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_GRACE_SECONDS = 1.0
_LOOK_SECONDS = 0.5


class Child(Generic[Sent]):
    def __init__(self, process: BaseProcess, link: ServerEnd[Sent]) -> None:
        self.pid, self.link, self._process = process.pid, link, process
        self._watch = None if systems.FORKS else asyncio.create_task(self._watch_for_death())

    async def _watch_for_death(self) -> None:
        """On Windows we hold its end of the link until it has fetched it, so an early death closes nothing."""
        while self._process.is_alive():
            await asyncio.sleep(_LOOK_SECONDS)
        await asyncio.sleep(_LOOK_SECONDS)  # for its last reports
        self.link.close()

    async def stop(self, patience: float = 0.0) -> None:
        """Give it so long to end by itself, then kill it."""
        if patience:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.link.closed.wait(), patience)
        if self._watch:
            self._watch.cancel()
        if self._process.is_alive():
            self._process.kill()
        self.link.close()
        await asyncio.to_thread(self._process.join, 5)


class Launcher:
    def __init__(self, settings: Settings) -> None:
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
        self._context: Any = multiprocessing.get_context("forkserver" if systems.FORKS else "spawn")
        self._common = settings.model_dump(include={"lsl_scope", "lsl_peers", "log_level", "log_format"})
        self._starter = ThreadPoolExecutor(1, "launcher")
        if systems.FORKS:
            self._context.set_forkserver_preload(["bci_server.runtime.preload"])
            import_module("multiprocessing.forkserver").ensure_running()

    async def start(
        self,
        target: str,
        arguments: dict[str, Any],
        receive: Callable[[Any], None],
        priority: Priority = Priority.NORMAL,
    ) -> Child[Any]:
        """Run `module:function(link, inbox, **arguments)`, and call `receive` with each report that it sends."""
        ours, theirs = systems.link_sockets()
        process = self._context.Process(target=_child_main, args=(target, theirs, self._common, priority))
        loop = asyncio.get_running_loop()

        def launch() -> None:
            with theirs:
                process.start()

        try:
            await asyncio.shield(loop.run_in_executor(self._starter, launch))
            _, link = await loop.create_connection(lambda: ServerEnd[Any](receive), sock=ours)
        except BaseException:
            ours.close()  # which ends the child, if it has started
            raise
        # Not among the process's own arguments: writing a long list to one that has died would block for good.
        link.send(Begin(pickle.dumps(arguments)))
        return Child(process, link)

    def close(self) -> None:
        self._starter.shutdown()
        for process in multiprocessing.active_children():
            process.kill()
            process.join(5)
        # Left alone, multiprocessing's two helpers end a moment after we do. It has no public way to wait for them.
        for module, name in (("forkserver", "_forkserver"), ("resource_tracker", "_resource_tracker")):
            helper = getattr(sys.modules.get(f"multiprocessing.{module}"), name, None)
            with suppress(AttributeError, OSError):
                helper._stop()  # type: ignore[union-attr]


def _child_main(target: str, connection: socket.socket, common: JsonObject, priority: Priority) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the server stops us in order
    signal.signal(getattr(signal, "SIGBREAK", signal.SIGINT), signal.SIG_IGN)  # as does Ctrl-Break on Windows
    systems.take_priority(priority)
    configure_logging(common["log_level"], common["log_format"])
    link, inbox = ChildEnd[Any](connection), SimpleQueue[Any]()

    def listen() -> None:
        for order in link:
            systems.give_way() if isinstance(order, GiveWay) else inbox.put(order)
        inbox.put(Stop())
        time.sleep(_GRACE_SECONDS)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        configure_lsl(common["lsl_scope"], common["lsl_peers"])
        if isinstance(first := inbox.get(), Begin):
            resolve_name(target)(link, inbox, **pickle.loads(first.arguments))
    except Exception:
        log.exception("A child process failed", extra={"target": target})
        os._exit(1)
    os._exit(0)  # liblsl's threads can hold up an orderly exit
