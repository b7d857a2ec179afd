"""Where Linux, macOS and Windows differ. Only Linux has been tried: the rest follows the systems' documents."""

import asyncio
import ctypes
import os
import socket
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

Accepted = TypeVar("Accepted")

# Forking from a process that has the libraries loaded takes milliseconds, and shares their memory. On macOS the
# system's own libraries do not survive a fork.
FORKS = sys.platform == "linux"

_ACCEPT_AGAIN_SECONDS = 0.01
_SESSION_NICENESS = Path("/proc/self/autogroup")


class Priority(Enum):
    """What is added to the niceness, and Windows's priority class."""

    NORMAL = (0, None)
    LOW = (5, 0x4000)  # BELOW_NORMAL_PRIORITY_CLASS
    LOWEST = (10, 0x40)  # IDLE_PRIORITY_CLASS


def take_priority(priority: Priority) -> None:
    niceness, windows_class = priority.value
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(niceness)
    elif windows_class:
        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, windows_class)


def give_way() -> None:
    """Let whatever wakes have this process's core at once. Only while a headset decodes: a busy machine starves it."""
    if sys.platform != "linux":
        return
    with suppress(OSError):
        os.sched_setscheduler(os.getpid(), os.SCHED_IDLE, os.sched_param(0))
        # Linux may share the cores among sessions first, where we would still hold up the connector and the clients.
        if os.access(_SESSION_NICENESS, os.W_OK):
            os.setsid()
            for _ in range(20):
                with suppress(BlockingIOError):  # the whole machine may change one every 100 ms
                    _SESSION_NICENESS.write_text(str(Priority.LOWEST.value[0]))
                    return
                time.sleep(0.11)


def link_sockets() -> tuple[socket.socket, socket.socket]:
    """On Windows they are TCP, where Nagle's algorithm would hold a prediction until the last report is confirmed."""
    pair = socket.socketpair()
    for end in pair:
        if end.family in (socket.AF_INET, socket.AF_INET6):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return pair


def new_event_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":  # its other loop, the selector, takes no more than 512 sockets

        class Proactor(asyncio.IocpProactor):
            def accept(self, listener: socket.socket) -> Any:
                return asyncio.ensure_future(keep_accepting(super().accept, listener))

        return asyncio.ProactorEventLoop(Proactor())
    return import_module("uvloop").new_event_loop()


async def keep_accepting(accept: Callable[[socket.socket], Awaitable[Accepted]], listener: socket.socket) -> Accepted:
    """The Proactor loop closes its listener for good if one accept fails, as it does when a client gives up early."""
    while True:
        try:
            return await accept(listener)
        except OSError:
            if listener.fileno() == -1:
                raise
            await asyncio.sleep(_ACCEPT_AGAIN_SECONDS)
