"""A headset, as the server sees it: what it should be doing, and what its process last said."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import assert_never

import orjson
from msgspec.structs import asdict

from bci_server.acquisition.source import SourceSettings
from bci_server.control.drive import DriveLimits, Steering
from bci_server.core.errors import BciError, Conflict, LimitExceeded
from bci_server.core.events import Mode, Prediction
from bci_server.core.signal import parse_reference
from bci_server.engine.drive import Drive
from bci_server.engine.fanout import Fanout, event_message
from bci_server.engine.supervisor import Supervisor
from bci_server.runtime import messages as m
from bci_server.runtime.messages import JsonObject
from bci_server.runtime.processes import Launcher
from bci_server.runtime.settings import HeadsetSettings
from bci_server.storage.calibrations import RecordingEntry

log = logging.getLogger(__name__)

_MOST_COLLECTIONS = 8


@dataclass
class DecoderChoice:
    model: JsonObject  # as the shelf describes it
    path: Path
    mode: Mode
    hop_seconds: float
    error: str | None = None

    def order(self, resuming: bool = False) -> m.StartDecoding:
        return m.StartDecoding(str(self.path), self.mode, self.hop_seconds, resuming)

    @property
    def steering(self) -> Steering:
        classes = self.model["paradigm"]["classes"]
        idle = next((each["label"] for each in classes if each.get("idle")), None)
        labels = tuple(each["label"] for each in classes)
        return Steering(labels, idle, self.mode == "continuous", self.hop_seconds, self.model["window_seconds"])


@dataclass
class Collection:
    """A calibration that records from this headset."""

    order: m.StartCollecting
    collected: Callable[[RecordingEntry], None]
    failed: Callable[[str], None]
    detached: Callable[[], None]


class Headset:
    def __init__(self, headset_id: str, settings: HeadsetSettings, launcher: Launcher, limits: DriveLimits) -> None:
        self.id, self.settings = headset_id, settings
        self.state, self.detail = "connecting", ""
        self.decoder: DecoderChoice | None = None
        self.drive = Drive(headset_id, limits)
        self.fanout = Fanout(lambda: self.state, self._order_traces)
        source = SourceSettings(
            **settings.model_dump(include={"stream", "markers", "source_id", "montage", "marker_offset_ms"}),
            reference=parse_reference(settings.reference),
        )
        self._worker = Supervisor(launcher, source, self._receive, self._worker_died, self._restore)
        self._facts: JsonObject = {"sample_rate": None, "channels": [], "amplifier": None, "notes": [], "quality": {}}
        self._own_counters = Counter(dict.fromkeys(("predictions", "decisions", "unusable"), 0))
        self._worker_counters: Counter[str] = Counter()
        self._collections: dict[str, Collection] = {}
        self._outlet: str | None = None
        self._changing = asyncio.Lock()
        self._seq = 0
        self._after_clients = asyncio.get_running_loop().call_soon

    async def start(self, wait_for_stream: bool = False) -> None:
        await self._worker.start(wait_for_stream)

    async def close(self, reason: str) -> None:
        self.drive.close(reason)
        await self._worker.stop()
        self._set_state("lost", reason)
        self.fanout.close()
        for collection in self._collections.values():
            collection.detached()

    @property
    def counters(self) -> dict[str, int]:
        counters = self._own_counters.copy()
        counters.update(self._worker_counters)
        return dict(counters, worker_restarts=self._worker.restarts, dropped_messages=self.fanout.dropped)

    @property
    def status(self) -> JsonObject:
        return {"type": "status", "state": self.state, "detail": self.detail}

    def describe(self) -> JsonObject:
        choice = self.decoder
        decoder = choice and {"model": choice.model["id"], "mode": choice.mode, "hop_seconds": choice.hop_seconds}
        return {
            **self.settings.model_dump(include=set(HeadsetSettings.model_fields)),
            "id": self.id,
            "state": self.state,
            "detail": self.detail,
            **self._facts,
            "counters": self.counters,
            "latency_ms": self.fanout.latency.percentiles(),
            "decoder": decoder and choice and decoder | {"error": choice.error},
            "calibrations": list(self._collections),
            "outlet": self._outlet,
            "clients": len(self.fanout),
            "armed": self.drive.armed,
            "pid": self._worker.pid,
        }

    async def set_decoder(self, choice: DecoderChoice | None) -> None:
        """If the new one is refused, the old one runs on. The drive is disarmed either way."""
        async with self._changing:
            self.drive.steer_by(None)
            try:
                if choice:
                    await self._worker.request(choice.order())
                elif self._worker.is_ready:
                    await self._worker.request(m.EndDecoding())
                self.decoder = choice
            finally:
                self._steer()

    async def mark(self, text: str, time: float) -> None:
        await self._worker.request(self._marker(text, time))

    def mark_soon(self, text: str, time: float) -> None:
        self._worker.require_ready()
        self._worker.tell(self._marker(text, time))

    def _marker(self, text: str, time: float) -> m.Mark:
        return m.Mark(text, time - self.settings.marker_offset_ms / 1000)

    async def publish_decisions(self, name: str | None) -> None:
        await self._worker.request(m.PublishDecisions(name, f"bci-server-{self.id}"))
        self._outlet = name

    async def collect(self, calibration: str, collection: Collection) -> None:
        if len(self._collections) >= _MOST_COLLECTIONS:
            raise LimitExceeded(
                f"{_MOST_COLLECTIONS} calibrations collect from this headset, which is the limit. Train or delete one."
            )
        self._collections[calibration] = collection
        try:
            await self._worker.request(collection.order)
        except BciError:
            del self._collections[calibration]
            raise

    async def end_collection(self, calibration: str) -> None:
        """Returns when every trial is on the disk and reported."""
        with suppress(Conflict):  # a dead process has nothing left to write
            await self._worker.request(m.EndCollecting(calibration))
        self._collections.pop(calibration, None)

    def _steer(self) -> None:
        self.drive.steer_by(self.decoder.steering if self.decoder and not self.decoder.error else None)

    def _order_traces(self) -> None:
        self._worker.tell(m.SendTraces(self.fanout.wants("signal")))

    async def _restore(self) -> None:
        """Give a new process the work of the old one."""
        self._order_traces()
        self._worker.tell(m.PublishDecisions(self._outlet, f"bci-server-{self.id}"))
        for collection in list(self._collections.values()):
            try:
                await self._worker.request(collection.order)
            except BciError as error:
                collection.failed(str(error))
        async with self._changing:
            try:
                if self.decoder:
                    await self._worker.request(self.decoder.order(resuming=True))
            except BciError as error:
                self._decoder_resumed(str(error))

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
                self._after_clients(self._note_prediction, report.event)
            case m.Pulse():
                self._after_clients(self.drive.samples_arrived, report.received)
            case m.Decided():
                self._seq += 1
                self.fanout.publish(event_message(report.event, self._seq), report.stamps)
                self._own_counters["decisions"] += 1
            case m.StreamChanged():
                self._stream_changed(report.state, report.detail)
            case m.Refused():
                self._set_state(self.state, report.failure.detail)
            case m.Connected():
                self._facts |= asdict(report)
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
            case m.DecoderResumed():
                self._decoder_resumed(report.problem)
            case m.Collected():
                if collection := self._collections.get(report.calibration):
                    collection.collected(report.entry)
            case m.CollectingFailed():
                if collection := self._collections.get(report.calibration):
                    collection.failed(report.detail)
                self._warn(f"Calibration {report.calibration} no longer records. {report.detail}")
            case m.Reply():
                pass  # the supervisor has handed it to whoever asked
            case _:
                assert_never(report)

    def _note_prediction(self, event: Prediction) -> None:
        self.drive.predicted(event)
        self._own_counters["predictions"] += 1
        self._own_counters["unusable"] += event.unusable is not None

    def _stream_changed(self, state: str, detail: str) -> None:
        self._set_state(state, detail)
        if state != "streaming":
            self._facts["quality"] = {}
        if state == "lost":
            self.drive.fault(f"no samples: the stream was lost ({detail})")

    def _worker_died(self) -> None:
        self.drive.fault("the headset's worker process died")
        self._own_counters.update(self._worker_counters)
        self._worker_counters = Counter()
        self._set_state("lost", "the headset's worker process died, and is being restarted")

    def _decoder_resumed(self, problem: str | None) -> None:
        if self.decoder:
            self.decoder.error = problem
            self._steer()
        if problem:
            self._warn(f"Decoding has stopped. {problem}")
