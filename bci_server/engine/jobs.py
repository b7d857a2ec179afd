"""Heavy work, each piece in a low-priority process of its own, so that it never holds up a prediction."""

import asyncio
import logging
import os
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from bci_server.core.errors import BciError, LimitExceeded
from bci_server.core.progress import Progress, silent
from bci_server.engine.link import ChildEnd, Message, error_fields, error_from
from bci_server.engine.processes import Inbox, Launcher

log = logging.getLogger(__name__)

_QUICK_AT_ONCE = 4


class Jobs:
    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher
        self._trainings = asyncio.Semaphore(max(2, (os.cpu_count() or 2) - 1))
        self._others = asyncio.Semaphore(_QUICK_AT_ONCE)

    async def run(self, task: str, progress: Progress | None = None, **arguments: Any) -> Any:
        """The result of that function of `tasks`. One with `progress` is long. Cancelling this kills its process."""
        outcome: Message = {}

        def receive(message: Message) -> None:
            if message["type"] == "progress":
                (progress or silent)(message["share"], message["stage"])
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


def _give_way(entirely: bool) -> None:
    """Training runs only on a core that nothing else wants. Somebody is waiting for the other jobs."""
    with suppress(OSError, AttributeError):  # not every system has these
        os.nice(19 if entirely else 5)
        if entirely:
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _work(link: ChildEnd, inbox: Inbox, task: str, arguments: Message, reports: bool) -> None:
    _give_way(entirely=reports)
    last: tuple[float, str] | None = None

    def progress(share: float, stage: str) -> None:
        nonlocal last
        if (round(share, 2), stage) != last:
            last = (round(share, 2), stage)
            link.send({"type": "progress", "share": last[0], "stage": stage})

    try:
        function = resolve_name(f"bci_server.engine.tasks:{task}")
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
