"""The line from sample number to time that runs beneath a sender's stamps."""

from collections import deque
from itertools import pairwise

Point = tuple[int, float]  # a sample's number and its stamp

_POINTS = 40
_FEWEST_POINTS = 3
_RECENT_POINTS = 4
_YOUNG_SECONDS = 3.0
_BUCKET_SECONDS = (0.25, 1.0)  # while young, and later
_MOST_RATE_ERROR = (0.02, 0.5)


def _slope(first: Point, second: Point) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])


def floor_slope(points: list[Point]) -> float:
    """The slope of the line that lies beneath all points and closest to them: their lower hull's, at the middle."""
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    middle = (points[0][0] + points[-1][0]) / 2
    return next(_slope(first, second) for first, second in pairwise(hull) if second[0] >= middle)


class Envelope:
    """A sample can be stamped late, but never before it was taken, so the earliest stamps tell the truth.

    The slope comes from the last 40 s and the height from the last 4 s, each second giving its earliest stamp.
    """

    def __init__(self, period: float) -> None:
        self.period = self._nominal = period
        self.restart((0, 0.0))

    def restart(self, point: Point) -> None:
        """Pass through this point, and keep the slope."""
        self._anchor, self._first = point, point[0]
        self._points: deque[Point] = deque(maxlen=_POINTS)
        self._earliest: Point | None = None
        self._least_lateness = 0.0
        self._bucket_end = point[0] + _BUCKET_SECONDS[0] / self._nominal

    def at(self, number: int) -> float:
        return self._anchor[1] + (number - self._anchor[0]) * self.period

    def is_young(self, number: int) -> bool:
        return (number - self._first) * self._nominal < _YOUNG_SECONDS

    def observe(self, number: int, stamp: float) -> None:
        lateness = stamp - self.at(number)
        if lateness < 0:
            self._anchor, self._least_lateness = (number, stamp), 0.0
            self._earliest = self._anchor
        elif self._earliest is None or lateness <= self._least_lateness:
            self._earliest, self._least_lateness = (number, stamp), lateness
        if number >= self._bucket_end:
            self._points.append(self._earliest)
            self._earliest = None
            self._refit(number)

    def _refit(self, number: int) -> None:
        age = 0 if self.is_young(number) else 1
        self._bucket_end = number + _BUCKET_SECONDS[age] / self._nominal
        points = list(self._points)
        if len(points) >= _FEWEST_POINTS:
            error, most = floor_slope(points) / self._nominal - 1, _MOST_RATE_ERROR[age]
            self.period = self._nominal * (1 + min(max(error, -most), most))
            self._anchor = min(points[-_RECENT_POINTS:], key=lambda point: point[1] - self.at(point[0]))
