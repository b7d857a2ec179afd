"""All that a running server holds: headsets, calibrations and models."""

import asyncio
import logging
import shutil
from collections.abc import Set
from dataclasses import replace
from hashlib import file_digest
from pathlib import Path
from typing import Any

from bci_server.control.drive import DriveLimits, Speed
from bci_server.core.errors import BciError, Conflict, LimitExceeded, ModelError, NotFound, listing
from bci_server.core.paradigm import Paradigm
from bci_server.engine.calibration import Calibration
from bci_server.engine.headset import Headset, Services
from bci_server.engine.restore import Remembered, is_same_stream, read_remembered, take_predecessor
from bci_server.engine.users import Users
from bci_server.jobs.orders import CheckModel, Job, Result
from bci_server.jobs.pool import Jobs
from bci_server.runtime.messages import JsonObject
from bci_server.runtime.processes import Launcher
from bci_server.runtime.settings import HeadsetSettings, Settings, StartupHeadset
from bci_server.storage.calibrations import CalibrationEntry, read_calibration
from bci_server.storage.data_dir import DataDirectory
from bci_server.storage.files import ID_PATTERN, new_id, writing
from bci_server.storage.headsets import DecoderEntry, HeadsetEntry
from bci_server.storage.models import ModelShelf
from bci_server.storage.runs import RunShelf

log = logging.getLogger(__name__)

MOST_HEADSETS = 64


class Engine:
    def __init__(self, settings: Settings, remembers: bool = True) -> None:
        """One that `remembers` keeps its headsets in the data directory, and starts with those that it finds there."""
        self.settings, self._remembers = settings, remembers
        self.data = DataDirectory(settings.data_dir)
        self.launcher = Launcher(settings)
        self.jobs = Jobs(self.launcher, lambda: any(headset.decoder for headset in self.headsets.values()))
        self.models = ModelShelf(self.data.models)
        self.runs = RunShelf(self.data)
        self.headsets: dict[str, Headset] = {}
        self.users = Users(self.data.users, self.headsets)
        self.calibrations: dict[str, Calibration] = {}
        self._connecting: set[str] = set()
        self._answers: dict[Job[Any], Any] = {}
        limits = DriveLimits(Speed(settings.max_linear, settings.max_angular), settings.ramp_seconds)
        self._services = Services(self.launcher, limits, self.models, self.data, self.runs)
        found = []
        for folder in (each for each in self.data.calibrations.iterdir() if ID_PATTERN.fullmatch(each.name)):
            try:
                found.append(Calibration(folder.name, *read_calibration(folder), self.data, self.jobs, self.models))
            except BciError as error:
                log.warning("A calibration is left out: %s", error, extra={"calibration": folder.name})
        self.calibrations = {each.id: each for each in sorted(found, key=lambda each: each.entry.created)}

    async def start(self) -> None:
        """Bring up the headsets of the settings file, then those of the last run. Each waits for its stream."""
        remembered = read_remembered(self.data.headsets) if self._remembers else []
        named = {wanted.id for wanted in self.settings.headsets}
        for wanted in self.settings.headsets:
            await self._bring_up(wanted, take_predecessor(wanted, remembered, named))
        for each in reversed(remembered):
            if each.entry.from_settings_file or each.entry.id in named or len(self.headsets) >= MOST_HEADSETS:
                self.data.remove(each.folder)
                continue
            if twin := self.headsets.get(each.entry.id):  # a kill came while one replaced the other
                await twin.forget()
            self.headsets[each.entry.id] = Headset(self._runnable(each.entry), each.folder, self._services, True)
        for headset in self.headsets.values():
            await headset.start(wait_for_stream=True)

    async def _bring_up(self, wanted: StartupHeadset, earlier: Remembered | None) -> None:
        """What the settings leave open stays as it was, and the same model keeps what it has learned."""
        self._require_room(wanted.id)
        entry = self._runnable(earlier.entry) if earlier else HeadsetEntry(new_id(), {})
        entry = replace(entry, id=wanted.id or entry.id, settings=wanted.connection(), from_settings_file=True)
        if wanted.model:
            is_file = wanted.model.lower().endswith(".bci")
            model = await self.import_file(Path(wanted.model)) if is_file else self.models.describe(wanted.model)["id"]
            if (choice := DecoderEntry(model, wanted.mode, wanted.hop_seconds, wanted.learn)) != entry.decoder:
                entry.decoder, entry.extras = choice, {}
        headset = Headset(entry, earlier.folder if earlier else self._new_folder(), self._services)
        self.headsets[headset.id] = headset
        await headset.remember()

    def _runnable(self, entry: HeadsetEntry) -> HeadsetEntry:
        if entry.decoder is None or entry.decoder.model in self.models:
            return entry
        log.warning("The headset's model is gone", extra={"headset": entry.id, "model": entry.decoder.model})
        return replace(entry, decoder=None)

    def _new_folder(self) -> Path | None:
        return self.data.headsets / new_id() if self._remembers else None  # no id is a safe name on every system

    def stop_drives(self, reason: str) -> None:
        for headset in self.headsets.values():
            headset.drive.close(reason)

    async def close(self, reason: str) -> None:
        await asyncio.gather(*(headset.close(reason) for headset in self.headsets.values()))
        await asyncio.gather(*(calibration.close() for calibration in self.calibrations.values()))
        self.headsets.clear()

    def release(self) -> None:
        self.launcher.close()
        self.data.close()

    async def constant(self, job: Job[Result]) -> Result:
        """The result of a job that always gives the same."""
        if job not in self._answers:
            self._answers[job] = await self.jobs.run(job)
        return self._answers[job]

    def headset(self, headset_id: str) -> Headset:
        if headset_id not in self.headsets:
            raise NotFound(
                f"There is no headset '{headset_id:.64}'. Connected: {listing(self.headsets)}. "
                "Connect one with POST /v1/headsets."
            )
        return self.headsets[headset_id]

    async def connect(self, settings: HeadsetSettings) -> Headset:
        """Once connected, it replaces each restored headset of the same id or stream."""
        self._require_room(settings.id, leaving={each.id for each in self._replaced_by(settings)})
        entry = HeadsetEntry(settings.id or new_id(), settings.connection())
        headset = Headset(entry, self._new_folder(), self._services)
        self._connecting.add(headset.id)
        try:
            await headset.start()
            await headset.remember()
        except BaseException:
            await headset.close("it could not connect")
            raise
        finally:
            self._connecting.discard(headset.id)
        found = settings.model_copy(update={name: headset.describe()[name] for name in ("source_id", "hostname")})
        replaced = [self.headsets.pop(each.id) for each in self._replaced_by(found)]
        self.headsets[headset.id] = headset
        await asyncio.gather(*(self._end(each, "the headset was connected again") for each in replaced))
        return headset

    def _replaced_by(self, new: HeadsetSettings) -> list[Headset]:
        restored = (each for each in self.headsets.values() if each.restored)
        return [each for each in restored if each.id == new.id or is_same_stream(each.settings, new)]

    def _require_room(self, headset_id: str | None, leaving: Set[str] = frozenset()) -> None:
        taken = (self.headsets.keys() - leaving) | self._connecting
        if headset_id in taken:
            raise Conflict(f"There is a headset '{headset_id}' already. Delete it, or choose another id.")
        if len(taken) >= MOST_HEADSETS:
            raise LimitExceeded(f"{MOST_HEADSETS} headsets are connected, which is the limit. Start another server.")

    async def disconnect(self, headset_id: str) -> None:
        await self._end(self.headsets.pop(self.headset(headset_id).id), "the headset was disconnected")

    async def _end(self, headset: Headset, reason: str) -> None:
        await headset.close(reason)
        await headset.forget()

    def calibration(self, calibration_id: str) -> Calibration:
        if calibration_id not in self.calibrations:
            raise NotFound(
                f"There is no calibration '{calibration_id:.64}'. Known: {listing(self.calibrations)}. "
                "Start one with POST /v1/calibrations."
            )
        return self.calibrations[calibration_id]

    async def start_calibration(self, paradigm: Paradigm, headset_id: str | None, user: str | None) -> Calibration:
        headset = self.headset(headset_id) if headset_id else None
        entry = CalibrationEntry(paradigm.to_dict(), user)
        calibration = Calibration(new_id(), entry, [], self.data, self.jobs, self.models)
        try:
            with writing("the calibration"):
                calibration.folder.mkdir()
            await asyncio.to_thread(entry.save, calibration.folder)
            if headset:
                await calibration.collect_from(headset)
        except BciError:
            shutil.rmtree(calibration.folder, ignore_errors=True)
            raise
        self.calibrations[calibration.id] = calibration
        return calibration

    async def delete_calibration(self, calibration_id: str) -> None:
        await self.calibrations.pop(self.calibration(calibration_id).id).delete()

    async def import_model(self, staged: Path, model_id: str | None = None) -> JsonObject:
        model_id = model_id or new_id()
        self.models.adopt(model_id, staged, await self.jobs.run(CheckModel(staged)))
        return self.models.describe(model_id)

    async def save_running_model(self, headset: Headset) -> JsonObject:
        staged = self.data.scratch()
        try:
            await headset.save_model(staged)
            return await self.import_model(staged)
        finally:
            staged.unlink(missing_ok=True)

    async def import_file(self, path: Path) -> str:
        """Its id comes from its content, so that each start finds the copy that the last one made."""
        staged = self.data.scratch()
        try:
            with path.open("rb") as file:
                model_id = file_digest(file, "sha256").hexdigest()[:12]
        except OSError as error:
            raise ModelError(f"Cannot read the model '{path}': {error.strerror}. Check its path.") from error
        if model_id not in self.models:
            with writing("the model"):
                shutil.copyfile(path, staged)
            await self.import_model(staged, model_id)
        return model_id

    def delete_model(self, model_id: str) -> None:
        users = [each.id for each in self.headsets.values() if each.decoder and each.decoder.model == model_id]
        if users:
            raise Conflict(f"Headset {listing(users)} runs this model. Remove or change its decoder first.")
        self.models.delete(model_id)
