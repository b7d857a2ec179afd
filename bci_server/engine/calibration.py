"""One calibration: its recordings, the headset that it collects from, and its training."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bci_server.calibration.counts import require_trials, why_no_trials
from bci_server.core.errors import BciError, Conflict, NotFound, StorageError, listing
from bci_server.core.paradigms import parse_paradigm
from bci_server.engine.headset import Collection, Headset
from bci_server.jobs.orders import ExamineUpload, PlanTraining, Train
from bci_server.jobs.pool import Jobs
from bci_server.runtime.messages import JsonObject, StartCollecting
from bci_server.storage.calibrations import CalibrationEntry, RecordingEntry, State, files_of
from bci_server.storage.data_dir import DataDirectory
from bci_server.storage.files import new_id, writing
from bci_server.storage.models import ModelShelf

log = logging.getLogger(__name__)

_INTERRUPTED = "The server stopped during training. Every trial is kept: train again."
_CANCELLED = "Training was cancelled. Every trial is kept: train again when you like."
_LAST_TRIAL_SECONDS = 1.0


class Calibration:
    def __init__(
        self,
        calibration_id: str,
        entry: CalibrationEntry,
        recordings: list[RecordingEntry],
        data: DataDirectory,
        jobs: Jobs,
        shelf: ModelShelf,
    ) -> None:
        self.id, self.entry, self.paradigm = calibration_id, entry, parse_paradigm(entry.paradigm)
        self.folder = data.calibrations / calibration_id
        self._recordings = {recording.id: recording for recording in recordings}
        self._data, self._jobs, self._shelf = data, jobs, shelf
        self._headset: Headset | None = None
        self._training: asyncio.Task[None] | None = None
        self._progress, self._stage = float(entry.state == "done"), ""
        self._job: asyncio.Task[JsonObject] | None = None
        self._why_cancelled = _INTERRUPTED
        self._changing, self._is_deleted = asyncio.Lock(), False
        if entry.state == "training":
            entry.state, entry.error = "failed", _INTERRUPTED

    @property
    def trials(self) -> dict[str, int]:
        recordings = self._recordings.values()
        return {label: sum(each.trials.get(label, 0) for each in recordings) for label in self.paradigm.labels}

    def describe(self) -> JsonObject:
        return {
            "id": self.id,
            **asdict(self.entry),
            "trials": self.trials,
            "problem": self._problem(),
            "warnings": self._warnings(),
            "progress": self._progress,
            "stage": self._stage,
            "headset": self._headset.id if self._headset else None,
            "recordings": [asdict(recording) for recording in self._recordings.values()],
        }

    def _problem(self) -> str | None:
        """Why markers give no trials: in the recording that is being made, or in all of them."""
        recordings = list(self._recordings.values())
        suspects = recordings[-1:] if self._headset and any(self.trials.values()) else recordings
        if any(each.trials for each in suspects):
            return None
        reasons = (why_no_trials(self.paradigm, each.ignored_markers, each.warnings) for each in reversed(suspects))
        return next(filter(None, reasons), None)

    def _warnings(self) -> list[str]:
        model = self.entry.model
        of_training = self._shelf.describe(model).get("warnings", []) if model and model in self._shelf else []
        return [*dict.fromkeys(note for each in self._recordings.values() for note in each.warnings), *of_training]

    @asynccontextmanager
    async def _change(self) -> AsyncIterator[None]:
        """Changes come one at a time, each whole, and none after the deletion."""
        async with self._changing:
            if self._is_deleted:
                raise NotFound(f"Calibration '{self.id}' was deleted meanwhile. Start one with POST /v1/calibrations.")
            yield

    async def collect_from(self, headset: Headset) -> None:
        async with self._change():
            self._refuse_while_training()
            await self._detach()
            await self._attach(headset)

    async def _attach(self, headset: Headset) -> None:
        order = StartCollecting(str(self.folder), self.entry.paradigm)
        await headset.collect(self.id, Collection(order, self._collected, self._collecting_failed, self._detached))
        self._headset = headset
        await self._enter("collecting")

    async def pause(self) -> None:
        async with self._change():
            await self._detach()

    async def add_upload(self, staged: Path, entry: RecordingEntry) -> None:
        """Take over a folder whose `files` have been uploaded."""
        self._refuse_while_training()
        examined = await self._jobs.run(ExamineUpload(staged, entry, self.paradigm, self._sources()))
        async with self._change():
            self._refuse_while_training()
            with writing("the upload"):
                staged.rename(self.folder / entry.id)
            self._recordings[entry.id] = examined
            await self._enter("collecting")

    def recording(self, recording_id: str) -> RecordingEntry:
        if recording_id not in self._recordings:
            raise NotFound(
                f"This calibration has no recording '{recording_id:.64}'. It has: {listing(self._recordings)}."
            )
        return self._recordings[recording_id]

    def file(self, recording_id: str, name: str) -> Path:
        recording = self.recording(recording_id)
        path = files_of(self.folder, recording.id) / name
        if name not in recording.files or not path.is_file():
            raise NotFound(f"This recording has no file '{name:.80}'. It has: {listing(recording.files)}.")
        return path

    async def delete_recording(self, recording_id: str) -> None:
        """Collection goes on, into a new file."""
        async with self._change():
            self._refuse_while_training()
            self.recording(recording_id)
            headset = self._headset
            await self._detach()
            await asyncio.to_thread(self._data.remove, self.folder / recording_id)
            del self._recordings[recording_id]
            try:
                if headset:
                    await self._attach(headset)
            except BciError as error:  # the recording is deleted all the same
                self._collecting_failed(str(error))

    async def delete(self) -> None:
        async with self._change():
            self._is_deleted = True
            await self._cancel(_CANCELLED)
            await self._detach()
            await asyncio.to_thread(self._data.remove, self.folder)

    async def train(
        self, decoder: str, window_seconds: float | None, options: dict[str, Any], start_from: str | None
    ) -> None:
        """What can be refused at once is, and collection then goes on."""
        async with self._change():
            self._refuse_while_training()
            with ExitStack() as held:
                reader = f"the training of calibration {self.id}"
                earlier = held.enter_context(self._shelf.reading(start_from, reader)) if start_from else None
                plan = PlanTraining(self.paradigm, decoder, window_seconds, options)
                await self._require_trials(decoder, await self._jobs.run(plan))
                await self._detach()
                await self._enter("training")
                self._stage = "waiting for a free core"
                order = Train(plan, self._sources(), earlier, self.entry.user, self._data.scratch())
                self._job = asyncio.create_task(self._jobs.run(order, self._progressed))
                self._training = asyncio.create_task(self._conclude(self._job, order.out, held.pop_all()))

    async def cancel(self) -> None:
        async with self._change():
            await self._cancel(_CANCELLED)

    async def close(self) -> None:
        await self._cancel(_INTERRUPTED)

    async def _cancel(self, why: str) -> None:
        """Only the job is cancelled: a training whose model is already being stored ends as done."""
        if self._job and self._training:
            self._why_cancelled = why
            self._job.cancel()
            await asyncio.wait([self._training])

    async def _require_trials(self, decoder: str, needed: int) -> None:
        for _ in range(20):
            if min(self.trials.values()) >= needed or not self._headset:
                break
            await asyncio.sleep(_LAST_TRIAL_SECONDS / 20)  # the last trial may be on its way to the disk
        ignored = sum((Counter(each.ignored_markers) for each in self._recordings.values()), Counter[str]())
        require_trials(decoder, needed, self.paradigm, self.trials, ignored, warnings=self._warnings())

    def _sources(self) -> list[tuple[Path, RecordingEntry]]:
        recordings = list(self._recordings.values())
        # A recording with no trial serves only a decoder that needs none, which takes its channels from it.
        useful = [each for each in recordings if each.trials] or recordings[-1:]
        return [(files_of(self.folder, each.id) / name, each) for each in useful for name in each.main_files]

    def _progressed(self, share: float, stage: str) -> None:
        self._progress, self._stage = max(self._progress, min(share, 0.99)), stage

    async def _conclude(self, job: asyncio.Task[JsonObject], out: Path, held: ExitStack) -> None:
        try:
            with held:
                self._shelf.adopt(model := new_id(), out, await job)
        except asyncio.CancelledError:
            await self._enter("failed", self._why_cancelled)
        except BciError as error:
            await self._enter("failed", str(error))
        else:
            self.entry.model = model
            await self._enter("done")
        finally:
            out.unlink(missing_ok=True)

    async def _enter(self, state: State, error: str | None = None) -> None:
        entry, earlier = replace(self.entry, state=state, error=error), self.entry.error
        try:
            await asyncio.to_thread(entry.save, self.folder)
        except StorageError as problem:
            entry.error = error or str(problem)
        if self.entry.error is not earlier:  # recording failed while we wrote
            entry.error = self.entry.error
        self.entry, self._progress, self._stage = entry, float(state == "done"), ""
        log.info("Calibration %s", state, extra={"calibration": self.id, "detail": entry.error})

    def _refuse_while_training(self) -> None:
        if self.entry.state == "training":
            raise Conflict("This calibration is being trained. Wait until it is done, or cancel it.")

    async def _detach(self) -> None:
        if headset := self._headset:
            await headset.end_collection(self.id)
            self._headset = None

    def _collected(self, entry: RecordingEntry) -> None:
        self._recordings[entry.id] = entry

    def _detached(self) -> None:
        self._headset = None

    def _collecting_failed(self, detail: str) -> None:
        self.entry.error = (
            f"Recording has stopped; the trials so far are kept. {detail} "
            f"Then continue with PUT /v1/calibrations/{self.id}/headset."
        )
