"""Heavy work, each piece in a low-priority process of its own, so that it never holds up a prediction."""

import asyncio
import os
from collections.abc import Callable
from typing import assert_never

import msgspec

from bci_server.core.errors import BciError
from bci_server.core.progress import Progress, silent
from bci_server.jobs.orders import Job, Result
from bci_server.runtime.messages import Failure, Finished, GiveWay, JobReport, Progressed
from bci_server.runtime.processes import Launcher
from bci_server.runtime.systems import Priority

_QUICK_AT_ONCE = 4
_DIED = "The process that did this work died, perhaps for lack of memory. Nothing is lost: try again."


class Jobs:
    def __init__(self, launcher: Launcher, is_decoding: Callable[[], bool]) -> None:
        self._launcher, self._is_decoding = launcher, is_decoding
        self._trainings = asyncio.Semaphore(max(2, (os.cpu_count() or 2) - 1))
        self._others = asyncio.Semaphore(_QUICK_AT_ONCE)

    async def run(self, job: Job[Result], progress: Progress | None = None) -> Result:
        """A job with `progress` is a long one. Cancelling this kills its process."""
        outcome: Finished | Failure = Failure.of(BciError(_DIED))
        child, gives_way = None, False

        def receive(report: JobReport) -> None:
            nonlocal outcome, gives_way
            match report:
                case Progressed():
                    (progress or silent)(report.share, report.stage)
                    if child and not gives_way and (gives_way := self._is_decoding()):
                        child.link.send(GiveWay())
                case Finished() | Failure():
                    outcome = report
                case _:
                    assert_never(report)

        async with self._trainings if progress else self._others:
            priority = Priority.LOWEST if progress else Priority.LOW
            child = await self._launcher.start("bci_server.jobs.tasks:run_job", {"job": job}, receive, priority)
            try:
                await child.link.closed.wait()
            finally:
                await child.stop()
        if isinstance(outcome, Failure):
            raise outcome.error()
        return msgspec.convert(outcome.result, job.result_type())
