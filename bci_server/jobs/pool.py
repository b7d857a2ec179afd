"""Heavy work, each piece in a low-priority process of its own, so that it never holds up a prediction."""

import asyncio
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from bci_server.core.errors import BciError, LimitExceeded
from bci_server.core.progress import Progress, silent
from bci_server.runtime.link import ChildEnd, Message, error_fields, error_from
from bci_server.runtime.processes import Inbox, Launcher

log = logging.getLogger(__name__)

_QUICK_AT_ONCE = 4


class Jobs:
    def __init__(self, launcher: Launcher, is_decoding: Callable[[], bool]) -> None:
        self._launcher, self._is_decoding = launcher, is_decoding
        self._trainings = asyncio.Semaphore(max(2, (os.cpu_count() or 2) - 1))
        self._others = asyncio.Semaphore(_QUICK_AT_ONCE)

    async def run(self, task: str, progress: Progress | None = None, **arguments: Any) -> Any:
        """The result of that function of `tasks`. One with `progress` is long. Cancelling this kills its process."""
        outcome: Message = {}

        def receive(message: Message) -> None:
            if message["type"] == "progress":
                (progress or silent)(message["share"], message["stage"])
                if self._is_decoding():
                    _confine_to_idle_cores(message["pid"])
            else:
                outcome.update(message)

        order = {"task": task, "arguments": arguments, "reports": progress is not None}
        async with self._trainings if progress else self._others:
            child = await self._launcher.start(f"{__name__}:_work", order, receive)
            try:
                await child.link.closed.wait()
            finally:
                await child.stop()
        if not outcome:
            raise BciError(
                "The process that did this work died, perhaps for lack of memory. Nothing is lost: try again."
            )
        if "error" in outcome:
            raise error_from(outcome)
        return outcome["result"]


def _confine_to_idle_cores(pid: int) -> None:
    """A waking headset then never waits for it. Only while one decodes, as a busy machine would starve the job."""
    with suppress(OSError, AttributeError):  # only Linux has it
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))


def _work(link: ChildEnd, inbox: Inbox, task: str, arguments: Message, reports: bool) -> None:
    with suppress(OSError, AttributeError):  # Windows has no nice
        os.nice(10 if reports else 5)
    last: tuple[float, str] | None = None

    def progress(share: float, stage: str) -> None:
        nonlocal last
        if (round(share, 2), stage) != last:
            last = (round(share, 2), stage)
            link.send({"type": "progress", "share": last[0], "stage": stage, "pid": os.getpid()})

    try:
        function = resolve_name(f"bci_server.jobs.tasks:{task}")
        link.send({"type": "outcome", "result": function(**arguments, **({"progress": progress} if reports else {}))})
    except BciError as error:
        link.send({"type": "outcome", **error_fields(error)})
    except MemoryError:
        link.send(
            {"type": "outcome", **error_fields(LimitExceeded("Memory ran out. Use fewer or shorter recordings."))}
        )
    except Exception as error:
        log.exception("A job failed", extra={"task": task})
        failure = BciError(f"This failed unexpectedly ({type(error).__name__}: {error}). The server's log has more.")
        link.send({"type": "outcome", **error_fields(failure)})
