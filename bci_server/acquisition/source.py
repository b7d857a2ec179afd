"""One amplifier's signal and markers, on our clock, through stalls and restarts."""

import math
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, fields
from queue import Empty
from typing import Literal

from bci_server.acquisition.discovery import Sighting, choose_markers, choose_signal, look_for
from bci_server.acquisition.inlets import Inlet, MarkerInlet, SignalInlet
from bci_server.acquisition.lsl import clock
from bci_server.acquisition.reception import Reception
from bci_server.acquisition.seeker import Seeker
from bci_server.acquisition.watchdog import Watchdog
from bci_server.conventions.echoes import Route
from bci_server.conventions.layout import Amplifier
from bci_server.conventions.overrides import Overrides
from bci_server.conventions.timefit import HOLD_SECONDS
from bci_server.core.errors import OptionError
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, Reference, SignalInfo

State = Literal["connecting", "streaming", "stalled", "lost"]

_OPEN_SECONDS = 3.0
_MOST_OFFSET_MS = 5000.0
_CLIENT = Route("client")


@dataclass(frozen=True)
class SourceSettings:
    """`marker_offset_ms` is how far the markers lag the signal: it is subtracted from their times."""

    stream: str
    markers: str | None = None
    source_id: str | None = None
    montage: str | None = None
    reference: Reference | None = None
    marker_offset_ms: float = 0.0
    hostname: str | None = None
    timestamps: Literal["sender", "arrival"] = "sender"
    channel_names: tuple[str, ...] | None = None
    sample_rate: float | None = None
    unit: str | None = None
    trigger_channel: str | None = None
    marker_channel: str | None = None

    def __post_init__(self) -> None:
        if not math.isfinite(self.marker_offset_ms) or abs(self.marker_offset_ms) > _MOST_OFFSET_MS:
            raise OptionError(
                f"The marker offset is {self.marker_offset_ms:g} ms. Give at most {_MOST_OFFSET_MS:g} ms either way."
            )
        self.overrides()

    def overrides(self) -> Overrides:
        return Overrides(**{each.name: getattr(self, each.name) for each in fields(Overrides)})


class Source:
    """For one thread: `connect`, then `read` and `markers` in a loop, then `close`."""

    _reception: Reception

    def __init__(self, settings: SourceSettings) -> None:
        self.settings = settings
        self.state: State = "connecting"
        self.detail = f"looking for stream '{settings.stream}'"
        self.amplifier: Amplifier | None = None
        self.source_id, self.hostname = settings.source_id or "", settings.hostname or ""
        self.received_at = 0.0
        self.counters = dict.fromkeys(("samples", "gaps", "stalls", "reconnections"), 0)
        self._signal: SignalInlet | None = None
        self._marker_inlets: dict[str, MarkerInlet] = {}
        self._lost_markers: set[str] = set()
        self._marker_origins: dict[str, str] = {}
        self._seeker: Seeker | None = None
        self._ready: deque[Chunk] = deque()
        self._calendar_due = 0.0

    @property
    def info(self) -> SignalInfo:
        """A new object only when the layout has changed: on a reconnection, or when the samples belie it."""
        return self._reception.info

    @property
    def marker_stream(self) -> str | None:
        return next(iter(self._marker_inlets), None)

    @property
    def stray_marker(self) -> str | None:
        """What is wrong with a marker that is being held back, as no known clock puts it near the signal."""
        return self._reception.stray_marker

    @property
    def notes(self) -> list[str]:
        """What has been corrected or guessed, and what the user should look into."""
        if self._seeker is None:
            return []
        notes = [inlet.reader.note for inlet in self._marker_inlets.values() if inlet.reader.note]
        notes += [
            f"The marker stream is gone: '{name}' is taken up again as soon as it is back."
            for name in sorted(self._lost_markers)
        ]
        notes += [note for name, note in self._marker_origins.items() if name in self._marker_inlets]
        if self._seeker.marker_obstacle:
            notes.append(self._seeker.marker_obstacle)
        return self._reception.notes + notes

    def connect(self, timeout: float = 3.0) -> None:
        """Make the first connection, waiting up to `timeout` for the signal. Later ones make themselves.

        A marker stream need not be there yet: it is taken up when it appears.
        """
        settings = self.settings
        sightings = look_for(settings.stream, settings.source_id, settings.hostname, timeout)
        found = choose_signal(sightings, settings.stream, settings.source_id, settings.hostname)
        if settings.markers:
            choose_markers(sightings, settings.markers, found, bool(settings.marker_channel))
        seeker = Seeker(found, settings.markers, bool(settings.marker_channel), self._open_signal, self._open_markers)
        markers = seeker.first_markers(sightings)  # first, so that no marker of the signal is missed
        signal = self._open_signal(found, _OPEN_SECONDS)
        self._reception = Reception(signal.layout, bool(settings.sample_rate), settings.timestamps == "arrival")
        self._use_signal(signal)
        for inlet in markers:
            self._use_markers(inlet)
        self._seeker = seeker
        seeker.start(signal, sightings)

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
        """The markers since the last call, by whichever way they came, in order of time."""
        if self._seeker is None:
            return []
        for inlet in list(self._marker_inlets.values()):
            self._pull_markers(inlet, self._seeker)
        offset = self.settings.marker_offset_ms / 1000
        return [Marker(each.time - offset, each.text) for each in self._reception.markers(clock())]

    def accept(self, text: str, stamp: float, received_at: float | None = None) -> str | None:
        """Take a marker from a client, for `markers` to give out. Returns what is amiss with its clock, if anything."""
        now = clock()
        self._read_calendar(now)
        self._reception.hear(_CLIENT, Marker(stamp, text), 0.0, received_at or now)
        return self._reception.note_on(_CLIENT)

    def close(self) -> None:
        if self._seeker:
            self._seeker.close()
        self._seeker = self._signal = None
        self._marker_inlets.clear()
        self.state, self.detail = "lost", "the connection was closed"

    def _open_signal(self, sighting: Sighting, timeout: float) -> SignalInlet:
        settings = self.settings
        return SignalInlet(sighting, timeout, settings.overrides(), settings.montage, settings.reference)

    def _open_markers(self, sighting: Sighting, timeout: float) -> MarkerInlet:
        return MarkerInlet(sighting, timeout, self.settings.marker_channel)

    def _use_signal(self, inlet: SignalInlet) -> None:
        summary = inlet.sighting.summary
        self._signal, self.amplifier = inlet, inlet.layout.amplifier
        self.source_id, self.hostname = summary.source_id, summary.hostname
        self._watchdog = Watchdog(self.info.sample_rate, clock())
        self.state, self.detail = "connecting", "waiting for the first samples"

    def _use_markers(self, inlet: MarkerInlet) -> None:
        self._marker_inlets[inlet.name] = inlet
        self._lost_markers.discard(inlet.name)
        if self._seeker:
            self._marker_origins[inlet.name] = f"Marker stream '{inlet.name}' has appeared, and is read from now on."
        elif not self.settings.markers and inlet.name != f"{self.settings.stream}-Markers":
            self._marker_origins[inlet.name] = f"Markers are read from the amplifier's own stream, '{inlet.name}'."
        self._reception.marker_streams = list(self._marker_inlets)

    def _take_arrival(self, seeker: Seeker, timeout: float) -> None:
        with suppress(Empty):
            inlet: Inlet = seeker.arrivals.get(timeout=max(timeout, 0.0))
            if isinstance(inlet, MarkerInlet):
                if old := self._marker_inlets.get(inlet.name):
                    self._pull_markers(old, seeker)
                    seeker.retire(old)
                self._use_markers(inlet)
            elif isinstance(inlet, SignalInlet) and self._signal:
                seeker.retire(self._signal)
                self._reception.reconnect(inlet.layout)
                self._use_signal(inlet)
                seeker.report(silent=False)
                self.counters["reconnections"] += 1

    def _pull(self, signal: SignalInlet, seeker: Seeker, timeout: float) -> None:
        pulled = None if signal.lost else signal.pull(timeout)
        now = clock()
        signal.refresh(now)
        if pulled is None:
            chunks = self._hear_silence(signal, seeker, now)
        else:
            self.received_at = now
            self._watchdog.arrived(len(pulled[1]), now)
            if self.state != "streaming":
                self.state, self.detail = "streaming", ""
                seeker.report(silent=False)
            self._read_calendar(now)
            chunks = self._reception.feed(*pulled, signal.correction, now, signal.is_local)
            self._watchdog.sample_rate = self._reception.info.sample_rate
        for chunk in chunks:
            self.counters["samples"] += len(chunk.times)
            self.counters["gaps"] += chunk.follows_gap
        self._ready += chunks

    def _read_calendar(self, now: float) -> None:
        """Of a few readings, the one that was interrupted least."""
        if now >= self._calendar_due:
            self._reception.calendar = max(time.time() - clock() for _ in range(3))
            self._calendar_due = now + 1.0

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
        gives_up = signal.lost or silence >= max(patience, HOLD_SECONDS)
        return self._reception.flush(signal.correction, now) if gives_up else []

    def _pull_markers(self, inlet: MarkerInlet, seeker: Seeker) -> None:
        for marker in inlet.pull():
            self._read_calendar(inlet.pulled_at)
            self._reception.hear(Route("stream", inlet.name), marker, inlet.correction, inlet.pulled_at, inlet.is_local)
        if inlet.lost:
            del self._marker_inlets[inlet.name]
            self._lost_markers.add(inlet.name)
            self._reception.marker_streams = list(self._marker_inlets)
            seeker.retire(inlet)
