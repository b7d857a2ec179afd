"""From what the inlets bring to chunks and markers on our clock. Plain objects: they are told the time."""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from bci_server.acquisition.marker_clock import MarkerClock, Present
from bci_server.acquisition.timebase import Timebase
from bci_server.conventions.echoes import Echoes, Route
from bci_server.conventions.layout import Layout
from bci_server.conventions.marker_streams import is_companion, is_return_to_rest, superseded_triggers
from bci_server.conventions.rates import RateGauge, usual_rate
from bci_server.conventions.timefit import TimeFit
from bci_server.conventions.unpacker import Unpacker
from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk

_ECHO_PATIENCE = 0.4  # how long a marker waits for the samples that may repeat it
_LONGEST_WAIT_SECONDS = 3.0
_RUN_AWAY_SECONDS, _PROMPT_SECONDS = 0.5, 0.1
_QUICKEST_ODD_PACE = 1.9


class Reception:
    """One headset's, through reconnections. `info` is a new object only when the layout or the rate has changed.

    `calendar` is how far `time.time()` is ahead of our clock, and the caller keeps it up to date.
    """

    def __init__(self, layout: Layout, rate_is_certain: bool = False, by_arrival: bool = False) -> None:
        self.info, self.calendar = layout.info, 0.0
        self.marker_streams: list[str] = []  # those that are being read
        self._rate_is_certain, self._by_arrival = rate_is_certain, by_arrival
        self._clocks: dict[Route, MarkerClock] = {}
        self._echoes = Echoes()
        self._horizon = -inf
        self._counts_wrongly = False  # the stamps are counted at the stated rate, and the samples come at another
        self._markers_keep_our_time = False  # while the signal's stamps do not
        self._newest: float | None = None  # the last stamp that the sender gave
        self._gauge = RateGauge(layout.info.sample_rate, rate_is_certain)
        self.reconnect(layout)
        self._follows_gap = False

    @property
    def notes(self) -> list[str]:
        of_markers = [clock.note for clock in self._clocks.values() if clock.note]
        of_signal = self._layout.notes + self._unpacker.notes + self._gauge.notes + self._timebase.notes
        if self._counts_wrongly:
            of_signal.append("The stream counts its timestamps at the rate that it states, so it is timed by arrival.")
        if self._unpacker.assumes_microvolts and not self._layout.amplifier:
            of_signal.append(
                "The stream names no unit of voltage. By their size, its samples are taken for microvolts."
            )
        return of_signal + of_markers + self._echoes.notes

    @property
    def stray_marker(self) -> str | None:
        return next((clock.note for clock in self._clocks.values() if clock), None)

    def note_on(self, route: Route) -> str | None:
        """What is amiss with the clock of the markers that come this way."""
        return self._clocks[route].note if route in self._clocks else None

    def reconnect(self, layout: Layout) -> None:
        """A connector that states the rate that it stated before is taken to run as it did before."""
        earlier, self._gauge = self._gauge, RateGauge(layout.info.sample_rate, self._rate_is_certain)
        if earlier.stated == self._gauge.stated:
            self._gauge.rate = earlier.rate
        else:
            self._counts_wrongly = False
        self._layout, self._unpacker = layout, Unpacker(layout)
        self._restart()

    def feed(
        self, samples: FloatArray, stamps: FloatArray, correction: float, now: float, is_local: bool = True
    ) -> list[Chunk]:
        """All the chunks that it returns are of the present `info`."""
        if self._timebase.pace != 1 and (rate := self._rate_by_arrival()):
            self._gauge = RateGauge(self._gauge.stated, self._rate_is_certain)
            self._gauge.rate, self._counts_wrongly = rate, True
            self._restart()
        if self._by_arrival or self._counts_wrongly:
            stamps, correction = now - np.arange(len(stamps))[::-1] / self._gauge.rate, 0.0
        if not self._layout.is_ours and self._gauge.feed(stamps):
            self._restart()
        if self._gauge.unit != 1:
            stamps = stamps * self._gauge.unit
        self._timebase.calendar = self.calendar if is_local else None
        newest = float(stamps[-1])
        self._newest = newest if isfinite(newest) else None
        return self._deliver(self._fit.feed(samples, stamps), correction, now)

    def flush(self, correction: float, now: float) -> list[Chunk]:
        """The stream has fallen silent: give out the samples that were held back."""
        return self._deliver(self._fit.flush(), 0.0 if self._by_arrival or self._counts_wrongly else correction, now)

    def hear(self, route: Route, marker: Marker, correction: float, now: float, is_local: bool = True) -> None:
        """A marker with its sender's stamp."""
        if is_return_to_rest(marker.text, route.name, self._layout):
            return
        if self._by_arrival and route.kind != "client":
            marker, correction = Marker(now, marker.text), 0.0
        if self._layout.is_ours and is_companion(route.name, self.info.name):
            # A replay's markers are on its signal's clock at any speed, and were tidied as its file was read.
            self._add(Route("file", route.name), Marker(marker.time + correction, marker.text), now)
            return
        clock = self._clocks.get(route)
        if clock is None:
            clock = self._clocks[route] = MarkerClock(str(route))
        present = self._present(now)
        if route.kind == "stream" and abs(present.signal - now) > _RUN_AWAY_SECONDS:
            self._markers_keep_our_time = abs(marker.time + correction - now) < _PROMPT_SECONDS
        if self._by_arrival and not present.reaches(marker.time):
            marker = Marker(now, marker.text)
        for placed in clock.hear(marker, correction, present, is_local):
            self._add(route, placed, now)

    def markers(self, now: float) -> list[Marker]:
        """Those whose time is known and that are no echo, since the last call."""
        for route, clock in self._clocks.items():
            for placed in clock.release(self._present(now)) if clock else ():
                self._add(route, placed, now)
        return self._echoes.take(self._horizon, now) if self._echoes else []

    def _rate_by_arrival(self) -> float | None:
        """The true rate of a stream whose stamps run away from our clock, unless it may be a replay or be held up.

        Players run at round speeds, and take their markers along. A delay does not grow at an amplifier's usual rate.
        """
        pace = self._timebase.pace
        rate = usual_rate(pace * self._gauge.rate)
        is_round = abs(pace - round(pace * 20) / 20) < 0.003 * max(pace, 1) or pace > _QUICKEST_ODD_PACE
        if self._rate_is_certain or not (self._markers_keep_our_time or (rate and not is_round)):
            return None
        return rate or (float(f"{pace * self._gauge.rate:.4g}") if pace > 1 else None)

    def _restart(self) -> None:
        rate = self._gauge.rate
        self._fit, self._timebase = TimeFit(rate), Timebase(rate, self._layout.is_ours)
        self._follows_gap = self._horizon > -inf
        self._describe()

    def _describe(self) -> None:
        self._described = self._unpacker.info
        info = replace(self._described, sample_rate=self._gauge.rate)
        if info != self.info:
            self.info = info

    def _present(self, now: float) -> Present:
        return Present(now, self._timebase.present(now), self._timebase.shift, self.calendar)

    def _add(self, route: Route, marker: Marker, now: float) -> None:
        """A marker waits for its echo only if there is a trigger channel, and another way for it to come."""
        may_echo = bool(self._layout.triggers) and (route.kind != "trigger" or bool(self.marker_streams))
        due = min(max(now, marker.time), now + _LONGEST_WAIT_SECONDS)
        self._echoes.add(route, marker, due + _ECHO_PATIENCE if may_echo else -inf)

    def _deliver(self, fitted: list[Chunk], correction: float, now: float) -> list[Chunk]:
        chunks = []
        for each in fitted:
            raw = self._timebase.convert(each, correction, now, self._newest if each is fitted[-1] else None)
            if self._follows_gap:
                raw, self._follows_gap = Chunk(raw.samples, raw.times, True), False
            for name, marker in self._unpacker.markers(raw):
                if name not in superseded_triggers(self._layout, self.marker_streams):
                    self._add(Route("trigger", name), marker, now)
            chunks.append(self._unpacker.signal(raw))
            self._horizon = raw.times[-1]
        if self._unpacker.info is not self._described:
            self._describe()
        return chunks
