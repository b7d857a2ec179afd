"""A headset, as the server sees it: what it should be doing, and what its process last said."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import assert_never

import orjson
from msgspec.structs import asdict

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import OPEN_TO_ALL
from bci_server.control.drive import DriveLimits, Steering
from bci_server.core.condition import Condition
from bci_server.core.errors import BciError, Conflict, LimitExceeded, StorageError
from bci_server.core.events import Prediction
from bci_server.engine.condition import changes, condition_fields
from bci_server.engine.device import forget_device, note_device, source_settings
from bci_server.engine.drive import Drive
from bci_server.engine.fanout import Fanout, event_message
from bci_server.engine.recorder import Recorder
from bci_server.engine.speller_seat import SpellerSeat
from bci_server.engine.supervisor import Supervisor
from bci_server.runtime import messages as m
from bci_server.runtime.messages import JsonObject
from bci_server.runtime.processes import Launcher
from bci_server.runtime.settings import HeadsetSettings
from bci_server.storage.calibrations import RecordingEntry
from bci_server.storage.data_dir import DataDirectory
from bci_server.storage.headsets import DecoderEntry, HeadsetEntry
from bci_server.storage.models import ModelShelf
from bci_server.storage.runs import RunShelf

log = logging.getLogger(__name__)

_MOST_COLLECTIONS = 8


@dataclass(frozen=True)
class Services:
    """What all headsets share."""

    launcher: Launcher
    limits: DriveLimits
    models: ModelShelf
    data: DataDirectory
    runs: RunShelf


@dataclass
class Collection:
    """A calibration that records from this headset."""

    order: m.StartCollecting
    collected: Callable[[RecordingEntry], None]
    failed: Callable[[str], None]
    detached: Callable[[], None]


class Headset:
    def __init__(self, entry: HeadsetEntry, folder: Path | None, services: Services, restored: bool = False) -> None:
        """`entry` is all that it should be doing. It is kept in `folder`, if there is one, for the next start."""
        self.entry, self.id, self.restored = entry, entry.id, restored
        self.settings = settings = HeadsetSettings.model_validate(entry.settings)
        self._folder, self._services = folder, services
        self.state, self.detail = "connecting", ""
        self._decoder_problem: str | None = None
        self.condition = Condition()
        self.drive = Drive(self.id, services.limits)
        self.fanout = Fanout(lambda: self.state, self._order_traces)
        forget_device(entry)
        source = source_settings(settings, entry)
        self._worker = Supervisor(services.launcher, source, self._receive, self._worker_died, self._restore)
        self.recorder = Recorder(self.id, settings.stream, services.runs, self._worker, self._warn)
        self.seat = SpellerSeat(self, services, self._worker.tell)
        self._facts: JsonObject = {"sample_rate": None, "channels": [], "amplifier": None, "notes": [], "quality": {}}
        self._own_counters = Counter(dict.fromkeys(("predictions", "decisions", "unusable", "artefacts"), 0))
        self._worker_counters: Counter[str] = Counter()
        self._collections: dict[str, Collection] = {}
        self._changing, self._writing = asyncio.Lock(), asyncio.Lock()
        self._is_swapping = False
        self._closing: asyncio.Event | None = None
        self._seq = 0
        self._after_clients = asyncio.get_running_loop().call_soon

    async def start(self, wait_for_stream: bool = False) -> None:
        await self._worker.start(wait_for_stream)
        await self.seat.bring_back()

    async def close(self, reason: str) -> None:
        self._closing = closed = asyncio.Event()
        self.drive.close(reason)
        await asyncio.gather(self._worker.stop(), self.seat.close())
        await self.recorder.close()
        self._set_state("lost", reason)
        self.fanout.close()
        for collection in self._collections.values():
            collection.detached()
        self._collections.clear()
        closed.set()

    async def remember(self) -> None:
        """Call after each change to `entry`. A full disk costs only the restoring, so it is merely reported."""
        async with self._writing:
            try:
                if self._folder:
                    await asyncio.to_thread(deepcopy(self.entry).save, self._folder)
            except StorageError as error:
                self._warn(f"A restart will not bring this headset back as it is now. {error}")

    async def forget(self) -> None:
        async with self._writing:
            folder, self._folder = self._folder, None
            if folder and folder.exists():
                await asyncio.to_thread(self._services.data.remove, folder)

    @property
    def decoder(self) -> DecoderEntry | None:
        return self.entry.decoder

    @property
    def counters(self) -> dict[str, int]:
        counters = self._own_counters.copy()
        counters.update(self._worker_counters)
        return dict(counters, worker_restarts=self._worker.restarts, dropped_messages=self.fanout.dropped)

    @property
    def status(self) -> JsonObject:
        return {"type": "status", "state": self.state, "detail": self.detail, **condition_fields(self.condition)}

    def describe(self) -> JsonObject:
        choice = self.decoder
        decoder = choice and {"model": choice.model, "mode": choice.mode, "hop_seconds": choice.hop_seconds}
        return {
            **self.settings.model_dump(include=set(HeadsetSettings.model_fields)),
            "id": self.id,
            "state": self.state,
            "detail": self.detail,
            **self._facts,
            "notes": self._facts["notes"] + [OPEN_TO_ALL] * bool(self.entry.outlet),
            "counters": self.counters,
            "latency_ms": self.fanout.latency.percentiles(),
            "decoder": decoder and choice and decoder | {"learn": choice.learn, "error": self._decoder_problem},
            **condition_fields(self.condition),
            "calibrations": list(self._collections),
            "outlet": self.entry.outlet,
            "recording": self.recorder.id,
            "speller": self.seat.speller and self.seat.speller.entry.user,
            "restored": self.restored,
            "clients": len(self.fanout),
            "armed": self.drive.armed,
            "pid": self._worker.pid,
        }

    async def set_decoder(self, choice: DecoderEntry | None) -> None:
        """If the new one is refused, the old one runs on. The drive is disarmed either way. A speller ends."""
        with self._services.models.reading(choice.model, f"headset {self.id}") if choice else nullcontext():
            async with self._changing:
                self.drive.steer_by(None)
                self._is_swapping = True
                try:
                    await self._order(self._start_decoding(choice) if choice else m.EndDecoding(), ends_work=not choice)
                    self.entry.decoder = choice
                finally:
                    self._is_swapping = False
                    self._steer()
                await self.seat.end("the model was changed")
                await self.remember()

    def _start_decoding(self, choice: DecoderEntry, resuming: bool = False) -> m.StartDecoding:
        path = self._services.models.path(choice.model)
        learned = str(choice.learned_file(self._folder)) if choice.learn and self._folder else None
        return m.StartDecoding(str(path), choice.mode, choice.hop_seconds, choice.learn, learned, resuming)

    async def save_model(self, path: Path) -> None:
        await self._worker.request(m.SaveModel(str(path)))

    async def mark(self, text: str, time: float) -> str | None:
        """Returns what is amiss with the marker's clock, if anything."""
        return await self._worker.request(m.Mark(text, time, clock()))

    def mark_soon(self, text: str, time: float) -> None:
        self._worker.require_ready()
        self._worker.tell(m.Mark(text, time, clock()))

    async def publish_decisions(self, name: str | None) -> None:
        await self._order(m.PublishDecisions(name, f"bci-server-{self.id}"), ends_work=name is None)
        self.entry.outlet = name
        if name:
            log.warning(OPEN_TO_ALL, extra={"headset": self.id, "outlet": name})
        await self.remember()

    async def _order(self, order: m.Order, ends_work: bool) -> None:
        """Work can always be ended, since a process that is not running does none."""
        with suppress(Conflict) if ends_work else nullcontext():
            await self._worker.request(order)

    async def collect(self, calibration: str, collection: Collection) -> None:
        if len(self._collections) >= _MOST_COLLECTIONS:
            raise LimitExceeded(
                f"{_MOST_COLLECTIONS} calibrations collect from this headset, which is the limit. Train or delete one."
            )
        self._collections[calibration] = collection
        try:
            await self._worker.request(collection.order)
        except BciError:
            self._collections.pop(calibration, None)
            raise

    async def end_collection(self, calibration: str) -> None:
        """Returns when every trial is on the disk and reported."""
        await self._order(m.EndCollecting(calibration), ends_work=True)
        if self._closing:
            await self._closing.wait()
        self._collections.pop(calibration, None)

    def _steer(self) -> None:
        choice, models = self.decoder, self._services.models
        if not choice or choice.model not in models or self._decoder_problem or self._is_swapping:
            self.drive.steer_by(None)
            return
        model = models.describe(choice.model)
        classes = model["paradigm"]["classes"]
        idle = next((each["label"] for each in classes if each.get("idle")), None)
        labels, continuous = tuple(each["label"] for each in classes), choice.mode == "continuous"
        self.drive.steer_by(Steering(labels, idle, continuous, choice.hop_seconds, model["window_seconds"]))

    def _order_traces(self) -> None:
        self._worker.tell(m.SendTraces(self.fanout.wants("signal")))

    def _restore(self) -> None:
        """Give a new process its work. Nothing is awaited, so no request can come in between."""
        self._order_traces()
        self.recorder.go_on()
        self.seat.hold_trials()
        self._worker.tell(m.PublishDecisions(self.entry.outlet, f"bci-server-{self.id}"))
        for collection in self._collections.values():
            self._worker.tell(collection.order)
        if self.decoder:
            self._worker.tell(self._start_decoding(self.decoder, resuming=True))

    def _set_state(self, state: str, detail: str) -> None:
        if (state, detail) != (self.state, self.detail):
            self.state, self.detail = state, detail
            self.fanout.publish(self.status)
            log.info("Headset %s", state, extra={"headset": self.id, "detail": detail})

    def _warn(self, detail: str) -> None:
        self.fanout.publish(self.status | {"detail": detail})
        log.warning(detail, extra={"headset": self.id})

    def _receive(self, report: m.Report) -> None:
        match report:
            case m.Predicted():
                self._seq += 1
                self.fanout.publish(event_message(report.event, self._seq), report.stamps, timed=True)
                if self.seat.speller:
                    self.seat.speller.predicted(report.event)
                self._after_clients(self._note_prediction, report.event)
            case m.Pulse():
                self._after_clients(self.drive.samples_arrived, report.received)
            case m.Decided():
                self._seq += 1
                self.fanout.publish(event_message(report.event, self._seq), report.stamps)
                self._own_counters["decisions"] += 1
                self.seat.decided(report.event)
            case m.StreamChanged():
                self._stream_changed(report.state, report.detail)
            case m.Refused():
                self._set_state(self.state, report.failure.detail)
            case m.Connected():
                self._facts |= asdict(report)
                if note_device(self.entry, report):
                    self._worker.settings = source_settings(self.settings, self.entry)
            case m.MarkersAstray():
                self._warn(report.detail)
            case m.Tally():
                self._worker_counters = Counter(report.counters)
                self._facts |= {"markers": report.markers, "notes": report.notes}
                if self.fanout.wants("latency"):
                    self.fanout.publish({"type": "latency", "latency_ms": self.fanout.latency.percentiles()})
            case m.Quality():
                self._facts["quality"] = report.channels
                self.fanout.publish({"type": "quality", **asdict(report)})
            case m.Signal():
                self.fanout.publish({"type": "signal", **asdict(report), "samples": orjson.Fragment(report.samples)})
            case m.DecoderChanged():
                self._decoder_changed(report.problem, report.condition)
            case m.ConditionChanged():
                self._set_condition(report.condition, changes(self.condition, report.condition))
            case m.Collected():
                if collection := self._collections.get(report.calibration):
                    collection.collected(report.entry)
            case m.CollectingFailed():
                if collection := self._collections.get(report.calibration):
                    collection.failed(report.detail)
                self._warn(f"Calibration {report.calibration} no longer records. {report.detail}")
            case m.RecordingEnded():
                self.recorder.ended(report)
            case m.Reply() | m.RefitterWanted():
                pass  # the supervisor has seen to it
            case _:
                assert_never(report)

    def _note_prediction(self, event: Prediction) -> None:
        self.drive.predicted(event)
        self._own_counters["predictions"] += 1
        self._own_counters["unusable"] += event.unusable is not None
        self._own_counters["artefacts"] += event.artefact is not None

    def _stream_changed(self, state: str, detail: str) -> None:
        self._set_state(state, detail)
        if state != "streaming":
            self._facts["quality"] = {}
        if state == "lost":
            self.drive.fault(f"no samples: the stream was lost ({detail})")

    def _worker_died(self) -> None:
        self.recorder.worker_died()
        self.drive.fault("the headset's worker process died")
        self._own_counters.update(self._worker_counters)
        self._worker_counters = Counter()
        self._set_state("lost", "the headset's worker process died, and is being restarted")

    def _set_condition(self, condition: Condition, news: Iterable[str]) -> None:
        self.drive.electrodes_in_use(condition.dropped_channels, condition.why_not_drivable)
        earlier, self.condition = self.condition, condition
        if condition != earlier:
            status = self.status | {"detail": " ".join(news) or self.detail}
            self.fanout.publish(status)
            if condition.dropped_channels != earlier.dropped_channels:
                log.info("The electrodes in use changed", extra={"headset": self.id, "detail": status["detail"]})

    def _decoder_changed(self, problem: str | None, condition: Condition) -> None:
        self._decoder_problem = problem
        self._steer()
        self._set_condition(condition, changes(Condition(), condition))
        if problem:
            self._warn(f"Decoding has stopped. {problem}")
