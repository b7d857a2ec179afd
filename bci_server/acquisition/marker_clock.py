"""Which clock a sender of markers stamps them by, and the time on ours."""

from collections import deque
from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

from bci_server.conventions.rates import UNITS, calendar_unit
from bci_server.core.markers import Marker

_REACH_SECONDS = 5.0  # how far from the signal's present a marker may be, and how long it waits for a second one
_AGREEMENT_SECONDS = 0.1
_APART_SECONDS = 0.25
_STEP_SECONDS = 0.2
_MOST_HELD = 1000


class Present(NamedTuple):
    """The clocks at one moment."""

    now: float
    signal: float  # the time that the signal has reached
    shift: float  # from the clock that stamps the signal to ours
    calendar: float  # how far `time.time()` is ahead of our clock

    def reaches(self, time: float) -> bool:
        return min(self.now, self.signal) - _REACH_SECONDS <= time <= max(self.now, self.signal) + _REACH_SECONDS


class _Arrival(NamedTuple):
    marker: Marker  # as it was stamped
    correction: float
    now: float


class MarkerClock:
    """A marker comes close to its own time, so the clock that puts it there is the one that stamped it.

    If no known clock does, it waits for a second marker. Two that are as far apart as their arrivals tie their clock
    to ours. One that stays alone is passed on as it is, and `note` says why it will start no trial.
    """

    def __init__(self, sender: str) -> None:
        self.note: str | None = None
        self._sender = sender
        self._held: deque[_Arrival] = deque()
        self._stray: _Arrival | None = None
        self._unit = 1.0
        self._offsets: deque[float] = deque(maxlen=16)  # arrival less stamp, on a clock that arrivals have tied
        self._ages: deque[float] = deque(maxlen=5)

    def __bool__(self) -> bool:
        return bool(self._held)

    def hear(self, marker: Marker, correction: float, present: Present, shares_calendar: bool = True) -> list[Marker]:
        """`correction` is LSL's, for the sender's machine. A distant machine's calendar may be set differently."""
        if not isfinite(marker.time):
            return [Marker(present.now, marker.text)]
        arrival = _Arrival(marker, correction, present.now)
        time = self._by_tie(arrival)
        if time is None:
            time = self._by_known_clock(arrival, present, shares_calendar)
        if time is not None:
            return [*self.release(present), Marker(time, marker.text)]
        earlier, self._stray = self._stray, arrival
        if earlier and present.now - earlier.now < _APART_SECONDS:
            self._stray = earlier
        self._held.append(arrival)
        if earlier and abs(present.signal - present.now) < _REACH_SECONDS and self._tie(earlier, arrival):
            held, self._held, self._stray = self._held, deque(), None
            return [Marker(self._by_tie(each) or each.marker.time + each.correction, each.marker.text) for each in held]
        away = marker.time + correction - present.now
        self.note = (
            f"A marker from {self._sender} is stamped {abs(away):.4g} s {'ahead of' if away > 0 else 'behind'} the LSL "
            "clock, where there is no signal. Stamp markers with that clock, or set 'timestamps' to 'arrival'."
        )
        return self.release(present)

    def release(self, present: Present) -> list[Marker]:
        """The markers that have waited long enough, or that the signal has come near."""
        released = []
        while self._held:
            marker, correction, came = self._held[0]
            is_near = present.reaches(marker.time + correction)
            if not is_near and present.now < came + _REACH_SECONDS and len(self._held) < _MOST_HELD:
                break
            if is_near:
                self.note = None
            released.append(Marker(marker.time + correction, self._held.popleft().marker.text))
        return released

    def _by_known_clock(self, arrival: _Arrival, present: Present, shares_calendar: bool) -> float | None:
        for times, note in self._readings(arrival, present, shares_calendar):
            if fitting := [time for time in times if present.reaches(time)]:
                # After a small step of the signal's stamps, both clocks fit. The marker's usual age tells them apart.
                usual = sorted(self._ages)[len(self._ages) // 2] if self._ages else 0.0
                time = min(fitting, key=lambda each: abs(present.now - each - usual))
                self._stray = None
                self._offsets.clear()
                self._ages.append(present.now - time)
                self.note = note or self._step_note()
                return time
        return None

    def _readings(
        self, arrival: _Arrival, present: Present, shares_calendar: bool
    ) -> Iterator[tuple[list[float], str | None]]:
        stamp, correction = arrival.marker.time, arrival.correction
        told = f"Markers from {self._sender} are stamped in"
        for unit, name in UNITS.items():
            time = stamp * unit + correction
            yield [time, time + present.shift], None if unit == 1 else f"{told} {name}, and are converted."
        unit = calendar_unit(stamp)
        time = stamp * unit - present.calendar
        if shares_calendar or -0.02 < present.now - time < _AGREEMENT_SECONDS:
            yield [time], f"{told} calendar {UNITS[unit]}, not on the LSL clock. They go by this machine's calendar."

    def _step_note(self) -> str | None:
        ages = list(self._ages)
        if len(ages) < 5 or self._sender == "the API":  # many programs may share the API, each with its own habits
            return None
        before, after = ages[:3], ages[3:]
        step = min(after) - min(before)
        if abs(step) > _STEP_SECONDS and all(max(part) - min(part) < _AGREEMENT_SECONDS for part in (before, after)):
            return (
                f"Markers from {self._sender} now come {abs(step):.1f} s {'later' if step > 0 else 'sooner'} after "
                "their timestamps than they did. If their clock has stepped, set 'timestamps' to 'arrival'."
            )
        return self.note if self.note and "has stepped" in self.note else None

    def _tie(self, first: _Arrival, second: _Arrival) -> bool:
        apart, stamped_apart = second.now - first.now, second.marker.time - first.marker.time
        units = [unit for unit in UNITS if abs(stamped_apart * unit - apart) < _AGREEMENT_SECONDS]
        if apart < _APART_SECONDS or not units:
            return False
        self._unit = units[0]
        self._offsets.clear()
        self._offsets.extend(each.now - each.marker.time * self._unit for each in (first, second))
        self.note = (
            f"Markers from {self._sender} are stamped in {UNITS[self._unit]} on a clock of their own. It is tied to "
            "the LSL clock by their arrival, which can be some milliseconds late: for phase-locked decoding, stamp "
            "them with the LSL clock."
        )
        return True

    def _by_tie(self, arrival: _Arrival) -> float | None:
        if not self._offsets:
            return None
        seconds = arrival.marker.time * self._unit
        if not -_AGREEMENT_SECONDS < arrival.now - seconds - min(self._offsets) < 1.0:
            return None
        self._offsets.append(arrival.now - seconds)
        return seconds + min(self._offsets)
