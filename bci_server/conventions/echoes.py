"""One cue that comes twice, as on a trigger channel and on a marker stream, is one marker."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from bci_server.core.markers import Marker, marker_key

ECHO_SECONDS = 0.1  # no trial is shorter

# How close two equal markers on one route must be to count as one. A trigger channel's edges are all meant.
_REPEAT_SECONDS = {"trigger": -1.0, "stream": 0.02, "file": 1e-6, "client": 1e-6}
_COINCIDENT_SECONDS = 0.03
_REMEMBERED = 4096


class Route(NamedTuple):
    """A way by which markers come."""

    kind: Literal["trigger", "stream", "file", "client"]
    name: str = ""

    def __str__(self) -> str:
        named = {"trigger": f"channel {self.name}", "stream": f"stream '{self.name}'"}
        return named.get(self.kind) or ("the file's events" if self.kind == "file" else "the API")


@dataclass(order=True, slots=True)
class _Heard:
    time: float
    order: int
    route: Route = field(compare=False)
    marker: Marker = field(compare=False)
    key: str = field(compare=False)
    deadline: float = field(compare=False)
    kept: bool | None = field(default=None, compare=False)


@dataclass(slots=True)
class _Count:
    """A trigger channel whose codes have so far gone up by one each time."""

    code: int
    lead: int | None  # over the code that came by another route at the same time
    is_counter: bool = False


class Echoes:
    """Of two that are one, the trigger channel's is kept, since it marks the very sample. Otherwise the first is."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._heard: list[_Heard] = []
        self._waiting: list[_Heard] = []
        self._counts: dict[Route, _Count | None] = {}
        self._order = 0

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, route: Route, marker: Marker, deadline: float = inf) -> None:
        self._order += 1
        heard = _Heard(marker.time, self._order, route, marker, marker_key(marker.text), deadline)
        insort(self._heard, heard)
        self._waiting.append(heard)

    def take(self, horizon: float = inf, now: float = -inf) -> list[Marker]:
        """The markers, in order of time, whose echo would have come by `horizon` or whose deadline is past."""
        due = sorted(each for each in self._waiting if each.time + ECHO_SECONDS <= horizon or each.deadline <= now)
        for each in due:
            each.kept = self._is_news(each)
        self._waiting = [each for each in self._waiting if each.kept is None]
        if len(self._heard) > len(self._waiting) + 2 * _REMEMBERED:
            self._heard = [each for each in self._heard if each.kept is None or each.order > self._order - _REMEMBERED]
        return [each.marker for each in due if each.kept]

    def _near(self, heard: _Heard) -> list[_Heard]:
        at = bisect_left(self._heard, heard)
        beside = self._heard[max(at - 32, 0) : at + 33]
        return [each for each in beside if each is not heard and abs(each.time - heard.time) < ECHO_SECONDS]

    def _is_news(self, heard: _Heard) -> bool:
        near = self._near(heard)
        if heard.route.kind == "trigger" and self._only_counts(heard, near):
            return False
        for other in (each for each in near if each.key == heard.key):
            if other.route == heard.route:
                if other.kept and abs(other.time - heard.time) <= _REPEAT_SECONDS[heard.route.kind]:
                    self._note(f"Some markers come twice by {heard.route}. Each is counted once.")
                    return False
            elif other.kept or (other.kept is None and heard.route.kind != "trigger" and self._is_exact(other.route)):
                self._note(f"Cues come both by {other.route} and by {heard.route}. Each is counted once.")
                return False
        return True

    def _is_exact(self, route: Route) -> bool:
        count = self._counts.get(route)
        return route.kind == "trigger" and not (count and count.is_counter)

    def _only_counts(self, heard: _Heard, near: list[_Heard]) -> bool:
        """Whether this channel numbers the markers that come by another route, whatever their codes."""
        code, count = int(heard.key), self._counts.get(heard.route)
        rivals = [
            int(each.key)
            for each in near
            if each.route.kind != "trigger" and abs(each.time - heard.time) < _COINCIDENT_SECONDS
            if each.key.isascii() and each.key.isdigit() and len(each.key) < 19
        ]
        lead = min((code - rival for rival in rivals), key=abs, default=None)
        if heard.route not in self._counts:
            self._counts[heard.route] = _Count(code, lead)
            return False
        if count is None or code != count.code + 1:
            self._counts[heard.route] = None
            return False
        count.is_counter |= bool(lead) and count.lead is not None and lead != count.lead
        count.code, count.lead = code, lead
        if count.is_counter:
            self._note(
                f"The codes on {heard.route} only count the markers, and are ignored. If they are cues, "
                "stop the other markers; to be rid of them, set 'trigger_channel' to 'none'."
            )
        return count.is_counter

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def without_echoes(heard: Iterable[tuple[Route, Marker]]) -> tuple[list[Marker], list[str]]:
    """For a whole recording: its markers in order of time, and the notes."""
    ordered = sorted(heard, key=lambda each: each[1].time)
    echoes = Echoes()
    for route, marker in ordered:
        echoes.add(route, marker)
    return echoes.take(), echoes.notes
