"""One amplifier's signal and markers, on our clock, through stalls and restarts."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty
from typing import Literal

from bci_server.acquisition.discovery import Sighting, choose_markers, choose_signal, identities, look_for
from bci_server.acquisition.inlets import Inlet, MarkerInlet, SignalInlet
from bci_server.acquisition.layout import BRAINAMP_TRIGGER, Amplifier
from bci_server.acquisition.lsl import clock
from bci_server.acquisition.seeker import Seeker
from bci_server.acquisition.succession import companion_names, companions
from bci_server.acquisition.timebase import Timebase
from bci_server.acquisition.timefit import HOLD_SECONDS, TimeFit
from bci_server.acquisition.unpacker import Unpacker
from bci_server.acquisition.watchdog import Watchdog
from bci_server.core.errors import OptionError
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, Reference, SignalInfo

State = Literal["connecting", "streaming", "stalled", "lost"]

_OPEN_SECONDS = 3.0
_MOST_OFFSET_MS = 5000.0
_IDLE_LEVEL = "0"
_SHIFTED = "The stream's timestamps are not on its LSL clock, so its samples are timed from their arrival."
_MARKERS_LOST = "The marker stream is gone. It is taken up again as soon as it is back."


@dataclass(frozen=True)
class SourceSettings:
    """`marker_offset_ms` is how far the markers lag the signal: it is subtracted from their times."""

    stream: str
    markers: str | None = None
    source_id: str | None = None
    montage: str | None = None
    reference: Reference | None = None
    marker_offset_ms: float = 0.0

    def __post_init__(self) -> None:
        if not math.isfinite(self.marker_offset_ms) or abs(self.marker_offset_ms) > _MOST_OFFSET_MS:
            raise OptionError(
                f"The marker offset is {self.marker_offset_ms:g} ms. Give at most {_MOST_OFFSET_MS:g} ms either way."
            )


class Source:
    """For one thread: `connect`, then `read` and `markers` in a loop, then `close`."""

    info: SignalInfo  # a new object only when a reconnection has changed the layout

    def __init__(self, settings: SourceSettings) -> None:
        self.settings = settings
        self.state: State = "connecting"
        self.detail = f"looking for stream '{settings.stream}'"
        self.notes: list[str] = []
        self.amplifier: Amplifier | None = None
        self.source_id = settings.source_id or ""
        self.marker_stream: str | None = None
        self.received_at = 0.0
        self.counters = dict.fromkeys(("samples", "gaps", "stalls", "reconnections"), 0)
        self._signal: SignalInlet | None = None
        self._marker_inlet: MarkerInlet | None = None
        self._seeker: Seeker | None = None
        self._ready: deque[Chunk] = deque()
        self._markers: list[Marker] = []
        self._own_markers = self._reconnected = False

    def connect(self, timeout: float = 3.0) -> None:
        """Make the first connection, waiting up to `timeout` for the streams to show. Later ones make themselves."""
        settings = self.settings
        wanted = [(settings.stream, settings.source_id), *([(settings.markers, None)] if settings.markers else [])]
        sightings = look_for(wanted, timeout)
        found = choose_signal(sightings, settings.stream, settings.source_id)
        own = (
            [choose_markers(sightings, settings.markers)] if settings.markers else companions(found.summary, sightings)
        )
        markers = MarkerInlet(own[0], _OPEN_SECONDS) if len(own) == 1 else None
        signal = self._open_signal(found, _OPEN_SECONDS)
        self.info = signal.layout.info
        self._use_signal(signal)
        if markers:
            self._use_markers(markers)
        elif own:
            self.notes.append(f"No marker stream is read, as several could be this amplifier's: {identities(own)}.")
        self._seeker = Seeker(signal, markers, settings.markers, self._open_signal, sightings)

    def read(self, timeout: float = 0.05) -> Chunk | None:
        """The next samples, as soon as there are any, or None after `timeout`."""
        if not self._ready:
            if self._seeker is None or self._signal is None:
                return None
            if self._signal.lost or not self._seeker.arrivals.empty():
                self._take_arrival(self._seeker, timeout if self._signal.lost else 0.0)
                timeout = 0.0
            self._pull(self._signal, self._seeker, timeout)
            if not self._ready:
                return None
        return self._ready.popleft()

    def markers(self) -> list[Marker]:
        """The trigger edges and stream markers since the last call, in order of time."""
        self._pull_markers()
        if not self._markers:
            return []
        found, self._markers = self._markers, []
        offset = self.settings.marker_offset_ms / 1000
        return sorted((Marker(each.time - offset, each.text) for each in found), key=lambda each: each.time)

    def close(self) -> None:
        if self._seeker:
            self._seeker.close()
        self._seeker = self._signal = self._marker_inlet = None
        self.state, self.detail = "lost", "the connection was closed"

    def _open_signal(self, sighting: Sighting, timeout: float) -> SignalInlet:
        return SignalInlet(sighting, timeout, self.settings.montage, self.settings.reference)

    def _use_signal(self, inlet: SignalInlet) -> None:
        layout = inlet.layout
        if layout.info != self.info:
            self.info = layout.info
        self._signal, self.amplifier, self.source_id = inlet, layout.amplifier, inlet.sighting.summary.source_id
        self.notes[:] = layout.notes + [note for note in self.notes if note == _MARKERS_LOST]
        self._unpacker = Unpacker(layout, self.notes)
        self._fit, self._timebase = TimeFit(layout.info.sample_rate), Timebase(layout.info.sample_rate)
        self._watchdog = Watchdog(layout.info.sample_rate, clock())
        self._triggers_repeat_markers = BRAINAMP_TRIGGER in layout.triggers.values()
        self.state, self.detail = "connecting", "waiting for the first samples"

    def _use_markers(self, inlet: MarkerInlet) -> None:
        assert self._signal
        self._marker_inlet, self.marker_stream = inlet, inlet.sighting.summary.name
        self._own_markers = self.marker_stream in companion_names(self._signal.sighting.summary)
        if _MARKERS_LOST in self.notes:
            self.notes.remove(_MARKERS_LOST)

    def _take_arrival(self, seeker: Seeker, timeout: float) -> None:
        with suppress(Empty):
            inlet: Inlet = seeker.arrivals.get(timeout=max(timeout, 0.0))
            if isinstance(inlet, MarkerInlet):
                self._pull_markers()
                if self._marker_inlet:
                    seeker.retire(self._marker_inlet)
                self._use_markers(inlet)
            elif isinstance(inlet, SignalInlet) and self._signal:
                seeker.retire(self._signal)
                self._use_signal(inlet)
                seeker.report(silent=False)
                self._reconnected = True
                self.counters["reconnections"] += 1

    def _pull(self, signal: SignalInlet, seeker: Seeker, timeout: float) -> None:
        pulled = None if signal.lost else signal.pull(timeout)
        now = clock()
        if pulled is None:
            signal.refresh(now)
            chunks = self._hear_silence(signal, seeker, now)
        else:
            self.received_at = now
            self._watchdog.arrived(len(pulled[1]), now)
            if self.state != "streaming":
                self.state, self.detail = "streaming", ""
                seeker.report(silent=False)
            signal.refresh(now)
            chunks = self._fit.feed(*pulled)
        for chunk in chunks:
            self._deliver(self._timebase.convert(chunk, signal.correction, now))

    def _deliver(self, raw: Chunk) -> None:
        if self._reconnected:
            raw, self._reconnected = Chunk(raw.samples, raw.times, True), False
        edges = self._unpacker.markers(raw)
        if edges and not (self._triggers_repeat_markers and self._own_markers and self._marker_inlet):
            self._markers += edges
        chunk = self._unpacker.signal(raw)
        self.counters["samples"] += len(chunk.times)
        self.counters["gaps"] += chunk.follows_gap
        if self._timebase.shift and _SHIFTED not in self.notes:
            self.notes.append(_SHIFTED)
        self._ready.append(chunk)

    def _hear_silence(self, signal: SignalInlet, seeker: Seeker, now: float) -> list[Chunk]:
        silence, patience = now - self._watchdog.last_arrival, self._watchdog.patience
        if signal.lost or silence >= patience:
            if signal.lost:
                detail = f"stream '{self.settings.stream}' is gone; it is taken up again as soon as it is back"
            elif self._watchdog.has_seen_samples:
                detail = f"no samples for {patience:.2g} s"
            else:
                detail = "the stream is listed, but has sent no sample; start the acquisition in its connector"
            state: State = "lost" if signal.lost else "stalled"
            if state != self.state:
                self.counters["stalls"] += state == "stalled"
                seeker.report(silent=True)
            self.state, self.detail = state, f"{detail}. {seeker.obstacle}" if seeker.obstacle else detail
        return self._fit.flush() if signal.lost or silence >= max(patience, HOLD_SECONDS) else []

    def _pull_markers(self) -> None:
        inlet = self._marker_inlet
        if inlet is None or self._seeker is None:
            return
        for marker in inlet.pull():
            if not (marker.text == _IDLE_LEVEL and self.amplifier == "brainamp" and self._own_markers):
                self._markers.append(Marker(self._timebase.place(marker.time), marker.text))
        if inlet.lost:
            self._marker_inlet = self.marker_stream = None
            self.notes.append(_MARKERS_LOST)
            self._seeker.retire(inlet)
