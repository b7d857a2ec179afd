"""Where Linux, macOS and Windows differ. Only Linux has been tried: the rest follows the systems' documents."""

import asyncio
import ctypes
import os
import socket
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum
from importlib import import_module
from typing import Any, TypeVar

Accepted = TypeVar("Accepted")

# Forking from a process that has the libraries loaded takes milliseconds, and shares their memory. On macOS the
# system's own libraries do not survive a fork.
FORKS = sys.platform == "linux"

_ACCEPT_AGAIN_SECONDS = 0.01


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


def confine_to_idle_cores(pid: int) -> None:
    """A waking headset then never waits for it. Only while one decodes, as a busy machine would starve it."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))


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
