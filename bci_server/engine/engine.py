"""All that a running server holds: headsets, calibrations and models."""

import asyncio
import logging
import shutil
from hashlib import file_digest
from pathlib import Path
from typing import Any

from bci_server.control.drive import DriveLimits, Speed
from bci_server.core.errors import BciError, Conflict, LimitExceeded, ModelError, NotFound, listing
from bci_server.core.events import Mode
from bci_server.core.paradigm import Paradigm
from bci_server.engine.calibration import Calibration
from bci_server.engine.headset import DecoderChoice, Headset
from bci_server.jobs.orders import CheckModel, Job, Result
from bci_server.jobs.pool import Jobs
from bci_server.runtime.messages import JsonObject
from bci_server.runtime.processes import Launcher
from bci_server.runtime.settings import HeadsetSettings, Settings, StartupHeadset
from bci_server.storage.calibrations import CalibrationEntry, read_calibration
from bci_server.storage.data_dir import DataDirectory
from bci_server.storage.files import ID_PATTERN, new_id, writing
from bci_server.storage.models import ModelShelf

log = logging.getLogger(__name__)

MOST_HEADSETS = 64


class Engine:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.data = DataDirectory(settings.data_dir)
        self.launcher = Launcher(settings)
        self.jobs = Jobs(self.launcher, lambda: any(headset.decoder for headset in self.headsets.values()))
        self.models = ModelShelf(self.data.models)
        self.headsets: dict[str, Headset] = {}
        self.calibrations: dict[str, Calibration] = {}
        self._connecting: set[str] = set()
        self._answers: dict[Job[Any], Any] = {}
        self._limits = DriveLimits(Speed(settings.max_linear, settings.max_angular), settings.ramp_seconds)
        found = []
        for folder in (each for each in self.data.calibrations.iterdir() if ID_PATTERN.fullmatch(each.name)):
            try:
                found.append(Calibration(folder.name, *read_calibration(folder), self.data, self.jobs, self.models))
            except BciError as error:
                log.warning("A calibration is left out: %s", error, extra={"calibration": folder.name})
        self.calibrations = {each.id: each for each in sorted(found, key=lambda each: each.entry.created)}

    async def start(self) -> None:
        """Bring up the headsets that the settings name. Each waits for its stream for as long as it takes."""
        for wanted in self.settings.headsets:
            await self.bring_up(wanted)

    async def bring_up(self, wanted: StartupHeadset) -> Headset:
        headset = self._new_headset(wanted)
        if wanted.model:
            is_file = wanted.model.lower().endswith(".bci")
            model = await self.import_file(Path(wanted.model)) if is_file else wanted.model
            headset.decoder = self.choice(model, wanted.mode, wanted.hop_seconds)
        self.headsets[headset.id] = headset
        await headset.start(wait_for_stream=True)
        return headset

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
        headset = self._new_headset(settings)
        self._connecting.add(headset.id)
        try:
            await headset.start()
        except BaseException:
            await headset.close("it could not connect")
            raise
        finally:
            self._connecting.discard(headset.id)
        self.headsets[headset.id] = headset
        return headset

    def _new_headset(self, settings: HeadsetSettings) -> Headset:
        taken = self.headsets.keys() | self._connecting
        if settings.id in taken:
            raise Conflict(f"There is a headset '{settings.id}' already. Delete it, or choose another id.")
        if len(taken) >= MOST_HEADSETS:
            raise LimitExceeded(f"{MOST_HEADSETS} headsets are connected, which is the limit. Start another server.")
        return Headset(settings.id or new_id(), settings, self.launcher, self._limits)

    async def disconnect(self, headset_id: str) -> None:
        await self.headsets.pop(self.headset(headset_id).id).close("the headset was disconnected")

    def choice(self, model: str, mode: Mode, hop_seconds: float) -> DecoderChoice:
        return DecoderChoice(self.models.describe(model), self.models.path(model), mode, hop_seconds)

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
        users = [each.id for each in self.headsets.values() if each.decoder and each.decoder.model["id"] == model_id]
        if users:
            raise Conflict(f"Headset {listing(users)} runs this model. Remove or change its decoder first.")
        self.models.delete(model_id)
