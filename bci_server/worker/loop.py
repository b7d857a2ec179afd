"""A headset's process: one thread blocks on the inlet, decodes, sends, and only then does everything else."""

import gc
import re
import sys
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from math import inf
from pathlib import Path
from queue import SimpleQueue
from typing import assert_never

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import MarkerOutlet
from bci_server.acquisition.source import Source, SourceSettings
from bci_server.core.errors import BciError, Conflict
from bci_server.core.markers import UNLABELLED_TRIAL, Marker
from bci_server.core.paradigms import parse_paradigm
from bci_server.core.signal import Chunk
from bci_server.pipeline.model import Model
from bci_server.runtime import messages as m
from bci_server.runtime.link import ChildEnd
from bci_server.storage.model_file import save_model
from bci_server.worker.checkpoints import newest_model
from bci_server.worker.collections import Collections
from bci_server.worker.decoding import Decoding
from bci_server.worker.history import History
from bci_server.worker.monitor import QUALITY_SECONDS, Traces, describe_channels, quality_of
from bci_server.worker.refitter import Refitter
from bci_server.worker.run_file import RunFile

_CONNECT_SECONDS = 3.0
_PULSE_SECONDS = 0.05
_TRACE_SECONDS = 0.1
_REPORT_SECONDS = 1.0
_LEAD_IN_SECONDS = 3.0
_GIL_SECONDS = 0.0005  # the longest that a thread which writes or pickles may keep a chunk waiting
_ANSWERED_LATER = object()


def run_worker(
    link: ChildEnd[m.Report], inbox: SimpleQueue[m.Order], settings: SourceSettings, keep_trying: bool
) -> None:
    while True:
        source = Source(settings)
        try:
            source.connect(_CONNECT_SECONDS)
            break
        except BciError as error:
            link.send(m.Refused(m.Failure.of(error)))
            if not keep_trying:
                return
            time.sleep(0.5)
    sys.setswitchinterval(_GIL_SECONDS)
    Worker(link, inbox, source).run()


class Worker:
    def __init__(self, link: ChildEnd[m.Report], inbox: SimpleQueue[m.Order], source: Source) -> None:
        self._link, self._inbox, self._source = link, inbox, source
        self._info, self._status = source.info, ("", "")
        self._history = History(self._info.sample_rate)
        self._wanted: tuple[m.StartDecoding, Model] | None = None  # kept while it does not fit the stream
        self._refitter = Refitter(link)
        self._decoding: Decoding | None = None
        self._traces: Traces | None = None
        self._outlet: MarkerOutlet | None = None
        self._collections = Collections(link)
        self._run_file: RunFile | None = None
        self._counters = Counter(dict.fromkeys(("markers", "ignored_markers", "skipped_windows"), 0))
        self._due = dict.fromkeys(("pulse", "traces", "report"), -inf)
        self._holds_trials = False
        self._marker_warning: str | None = None
        self._running = True

    def run(self) -> None:
        self._announce()
        chores_at = -inf
        while self._running:
            chunk = self._source.read()
            if self._source.info is not self._info:
                self._rebind()
            if chunk and len(chunk.times) > self._info.sample_rate:
                self._read_markers()  # a backlog would carry their samples out of the buffer
            sent = chunk is not None and self._take(chunk)
            self._read_markers()
            # Just after a prediction, the cores belong to the server and its clients.
            if (now := clock()) > chores_at + 0.1 or not sent:
                chores_at = now
                self._chores(now)
        if self._decoding:
            self._decoding.keep_what_was_learned()
        if self._run_file:
            self._run_file.end()
            self._run_file.wait()
        self._collections.close()

    def _take(self, chunk: Chunk) -> bool:
        received = self._source.received_at
        events = self._decoding.feed(chunk, received) if self._decoding else []
        if self._is_due("pulse", _PULSE_SECONDS, received):
            self._publish([*events, m.Pulse(received)])
        else:
            self._publish(events)
        self._history.add(chunk)
        if self._run_file:
            self._run_file.add_chunk(chunk)
        for collector in self._collections:
            collector.add_chunk(chunk)
        if self._traces:
            self._traces.add(chunk)
        return bool(events)

    def _publish(self, reports: Sequence[m.Report]) -> None:
        if reports:
            self._link.send(*reports)
        for report in reports:
            if isinstance(report, m.Decided):
                if self._outlet and report.event.label is not None:
                    self._outlet.push(report.event.label, report.event.time)
                if self._run_file:
                    self._run_file.add_decision(report.event)

    def _read_markers(self) -> None:
        for marker in self._source.markers():
            self._mark(marker)

    def _accept(self, order: m.Mark) -> str | None:
        warning = self._source.accept(order.text, order.time, order.received)
        self._read_markers()
        kind = warning and re.sub(r"[\d.e+-]+", "", warning)
        if warning and kind != self._marker_warning:
            self._link.send(m.MarkersAstray(warning))
        self._marker_warning = kind
        return warning

    def _mark(self, marker: Marker) -> None:
        paradigms = [collector.paradigm for collector in self._collections]
        for collector in self._collections:
            collector.add_marker(marker)
        if self._run_file:
            self._run_file.add_marker(marker)
        if self._decoding:
            self._decoding.pipeline.judge_trials((lambda _: False) if self._holds_trials else None)
            self._publish(self._decoding.mark(marker))
            paradigms.append(self._decoding.model.paradigm)
        self._counters["markers"] += 1
        self._counters["ignored_markers"] += not any(paradigm.starts_trial(marker.text) for paradigm in paradigms)

    def _is_due(self, chore: str, period: float, now: float) -> bool:
        if now < self._due[chore]:
            return False
        self._due[chore] = now + period
        return True

    def _chores(self, now: float) -> None:
        source = self._source
        if (source.state, source.detail) != self._status:
            self._status = (source.state, source.detail)
            self._link.send(m.StreamChanged(source.state, source.detail))
            if source.state == "lost" and self._decoding:
                self._publish(self._decoding.finish("the stream was lost"))
        while not self._inbox.empty():
            self._obey(self._inbox.get())
        if self._decoding:
            self._publish(self._decoding.tend(now))
        self._collections.tend(now)
        if self._traces and self._is_due("traces", _TRACE_SECONDS, now) and (traces := self._traces.report()):
            self._link.send(traces)
        elif self._is_due("report", _REPORT_SECONDS, now):
            self._report()

    def _report(self) -> None:
        counters = self._source.counters | dict(self._counters)
        counters["skipped_windows"] += self._decoding.skipped if self._decoding else 0
        for collector in self._collections:
            collector.stray_marker = self._source.stray_marker
        self._link.send(m.Tally(counters, self._source.marker_stream, self._source.notes))
        if self._source.state == "streaming" and (
            quality := quality_of(self._info, self._history.last(QUALITY_SECONDS))
        ):
            self._link.send(quality)
        else:
            self._due["report"] -= 0.75 * _REPORT_SECONDS

    def _announce(self) -> None:
        source, rate, channels = self._source, self._info.sample_rate, describe_channels(self._info)
        device = (source.amplifier, source.source_id, source.hostname)
        self._link.send(m.Connected(rate, channels, *device, source.marker_stream, source.notes))

    def _rebind(self) -> None:
        """The connector came back with other channels, or another rate."""
        self._info = self._source.info
        self._history = History(self._info.sample_rate)
        self._traces = Traces(self._info) if self._traces else None
        self._announce()
        self._collections.restart(self._info)
        if self._decoding:
            self._decoding.keep_what_was_learned()
            self._wanted = (self._decoding.order, self._decoding.model)
        self._retire("the stream's channels changed")
        if self._run_file:
            self._run_file.end(channels_changed=True)
        if self._wanted:
            self._resume_decoding(*self._wanted)

    def _resume_decoding(self, order: m.StartDecoding, model: Model) -> None:
        """The model is kept even if it does not fit, since the right channels may come back."""
        try:
            self._decoding = Decoding(order, model, self._info, self._history.last(), self._refitter)
        except BciError as error:
            self._wanted = (order, model)
            self._link.send(m.DecoderChanged(str(error)))
        else:
            self._wanted = None
            self._link.send(m.DecoderChanged(None, self._decoding.condition))

    def _retire(self, reason: str, successor: Decoding | None = None) -> None:
        """Trials in hand pass to the next decoder, if it takes trials."""
        old, self._decoding = self._decoding, successor
        if old is None:
            return
        self._counters["skipped_windows"] += old.skipped
        abandoned = old.finish(reason)
        old.pipeline.close()
        if successor is None or successor.order.mode == "continuous":
            self._publish(abandoned)
            return
        for report in abandoned:
            if isinstance(report, m.Decided):
                self._publish(successor.mark(Marker(report.event.onset, UNLABELLED_TRIAL)))

    def _obey(self, order: m.Order) -> None:
        try:
            result, failure = self._carry_out(order), None
        except BciError as error:
            result, failure = None, m.Failure.of(error)
        if order.number is not None:
            if result is not _ANSWERED_LATER:
                self._link.send(m.Reply(order.number, failure, result))
        elif failure and isinstance(order, m.StartCollecting):
            self._link.send(m.CollectingFailed(Path(order.folder).name, failure.detail))
        elif failure and isinstance(order, m.StartDecoding):
            self._link.send(m.DecoderChanged(failure.detail))

    def _carry_out(self, order: m.Order) -> object:
        """What it returns is the result of the server's request."""
        match order:
            case m.Stop():
                self._running = False
            case m.Mark():
                return self._accept(order)
            case m.StartDecoding():
                self._start_decoding(order)
            case m.EndDecoding():
                self._wanted = None
                self._retire("the decoder was removed")
                self._link.send(m.DecoderChanged())
            case m.SaveModel():
                self._save_model(order)
                return _ANSWERED_LATER
            case m.StartCollecting():
                lead_in = self._history.last(_LEAD_IN_SECONDS)
                self._collections.begin(Path(order.folder), parse_paradigm(order.paradigm), self._info, lead_in)
            case m.EndCollecting():
                self._collections.end(order.calibration, order.number, clock())
                return _ANSWERED_LATER
            case m.SendTraces():
                self._traces = (self._traces or Traces(self._info)) if order.on else None
            case m.PublishDecisions():
                self._outlet = MarkerOutlet(order.outlet, order.source_id) if order.outlet else None
            case m.StartRecording():
                self._run_file = RunFile(self._link, order, self._info)
            case m.RecordDrive():
                if self._run_file:
                    self._run_file.add_drive(order)
            case m.EndRecording():
                if self._run_file:
                    self._run_file.end()
            case m.HoldTrials():
                self._holds_trials = order.on
            case m.EndTrial():
                if self._decoding:
                    self._publish(self._decoding.end_trial(order.onset))
            case m.Teach():
                if self._decoding:
                    self._decoding.pipeline.teach(order.onset, order.label)
            case _:
                assert_never(order)
        return None

    def _start_decoding(self, order: m.StartDecoding) -> None:
        model = newest_model(order.model_path, order.learned_path)
        if order.resuming:
            self._resume_decoding(order, model)
        else:
            history = self._history.last()
            if self._run_file and self._run_file.is_open and not self._decoding:
                history = self._run_file.recorded_part(history)  # so that the file explains every decision
            decoding = Decoding(order, model, self._info, history, self._refitter)
            self._retire("the model was changed", decoding)
            if self._run_file:
                self._run_file.add_decoder(clock(), order, history)
            self._wanted = None
            self._link.send(m.DecoderChanged(None, decoding.condition))
        gc.freeze()

    def _save_model(self, order: m.SaveModel) -> None:
        if not (model := self._decoding.model if self._decoding else self._wanted and self._wanted[1]):
            raise Conflict("This headset runs no model. Give it one with PUT …/decoder first.")

        def answer(saving: Future[None]) -> None:
            error = saving.exception()
            self._link.send(m.Reply(order.number or 0, m.Failure.of(error) if error else None))

        model = replace(model, details=model.details | {"created": datetime.now(UTC).isoformat(timespec="seconds")})
        self._refitter.submit(save_model, model, order.path).add_done_callback(answer)
