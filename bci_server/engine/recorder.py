"""Whether a headset's run is being recorded. The headset's own process does the writing."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any

import orjson

from bci_server.acquisition.lsl import clock
from bci_server.core.errors import BciError
from bci_server.engine.supervisor import Supervisor
from bci_server.runtime import messages as m
from bci_server.storage.runs import RunEntry, RunShelf

log = logging.getLogger(__name__)

_DIED = "The headset's process died. All but the last moment is in the file."


class Recorder:
    """One file holds one set of channels from one process. When either changes, a new recording takes over."""

    def __init__(self, headset: str, stream: str, shelf: RunShelf, worker: Supervisor, warn: Callable[[str], None]):
        self._headset, self._stream, self._shelf, self._worker, self._warn = headset, stream, shelf, worker, warn
        self._current: RunEntry | None = None
        self._to_continue: str | None = None
        self._over = asyncio.Event()
        self._changing = asyncio.Lock()
        self._chores: set[asyncio.Task[None]] = set()

    @property
    def id(self) -> str | None:
        return self._current.id if self._current else None

    async def start(self) -> str:
        """The id of the recording, which may have been running already."""
        async with self._changing:
            return self.id or await self._begin(None)

    async def stop(self) -> None:
        """Returns when the file is complete and on the disk."""
        async with self._changing:
            self._to_continue = None
            if self._current:
                self._worker.tell(m.EndRecording())
                await self._over.wait()
                self._to_continue = None
        await self._chores_done()

    async def close(self) -> None:
        """Call once the headset's process has gone."""
        self._to_continue = None
        self._finish(_DIED)
        await self._chores_done()

    def drive_sent(self, message: m.JsonObject) -> None:
        if self._current:
            self._worker.tell(m.RecordDrive(message.get("time") or clock(), orjson.dumps(message).decode()))

    def ended(self, report: m.RecordingEnded) -> None:
        if report.id != self.id:
            return
        self._finish(report.problem)
        if report.problem:
            self._warn(f"Recording has stopped, and what it holds is kept. {report.problem}")
        elif report.channels_changed:
            self._to_continue = report.id
            self.go_on()

    def worker_died(self) -> None:
        self._to_continue = self.id or self._to_continue
        self._finish(_DIED)

    def go_on(self) -> None:
        """Take up a recording that nobody asked to end."""
        if self._to_continue:
            self._later(self._continue())

    async def _continue(self) -> None:
        async with self._changing:
            earlier, self._to_continue = self._to_continue, None
            try:
                if earlier and not self._current:
                    await self._begin(earlier)
            except BciError as error:
                self._warn(f"Recording has stopped, and what it holds is kept. {error}")

    async def _begin(self, continues: str | None) -> str:
        self._worker.require_ready()
        entry = RunEntry(self._headset, self._stream, continues=continues)
        await asyncio.to_thread(self._shelf.add, entry)
        self._current = entry
        self._over.clear()
        try:
            await self._worker.request(m.StartRecording(entry.id, str(self._shelf.file(entry.id))))
        except BciError:
            entry.state, self._current, self._to_continue = "failed", None, None
            await asyncio.to_thread(self._shelf.delete, entry.id)
            raise
        log.info("Recording began", extra={"headset": self._headset, "recording": entry.id})
        return entry.id

    def _finish(self, problem: str | None) -> None:
        entry, self._current = self._current, None
        self._over.set()
        if entry:
            entry.state, entry.error = "failed" if problem else "done", problem
            self._later(asyncio.to_thread(self._shelf.save, entry))
            log.info("Recording ended", extra={"headset": self._headset, "recording": entry.id, "detail": problem})

    def _later(self, work: Coroutine[Any, Any, None]) -> None:
        self._chores.add(task := asyncio.create_task(work))
        task.add_done_callback(self._chores.discard)

    async def _chores_done(self) -> None:
        if self._chores:
            await asyncio.wait(self._chores)
