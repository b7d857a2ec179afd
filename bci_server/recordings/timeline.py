"""A file's times: they count from its first sample, and rise even where its clock jumps back."""

from collections.abc import Sequence

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.recordings.assembly import damaged

MARKER_SLACK = 2.0  # seconds by which a marker may lie outside the samples that it came with

_LATEST_STAMP = 1e11  # seconds; float64 still resolves a sample there
_NEARBY_RUNS = 32


def require_sound(stamps: FloatArray) -> None:
    if not len(stamps):
        raise damaged("it ends before its first complete samples")
    if not (np.abs(stamps) < _LATEST_STAMP).all():
        raise damaged("some of its timestamps are not times")


class Timeline:
    """Times from the first sample on. Where the clock jumps back, what follows is moved to just after what came."""

    def __init__(self, stamps: FloatArray, rate: float, gaps: Sequence[int]) -> None:
        require_sound(stamps)
        self._stamps, self._rate = stamps, rate
        self.times = stamps - stamps[0]
        steps = np.diff(self.times)
        back = np.flatnonzero(steps <= 0) + 1
        self._firsts, self._lasts = np.r_[0, back], np.r_[back, len(stamps)] - 1
        self._shifts = np.cumsum(np.r_[0.0, 1 / rate - steps[back - 1]])
        if len(back):
            self.times += np.repeat(self._shifts, self._lasts - self._firsts + 1)
            if not (np.diff(self.times) > 0).all():
                raise damaged("its timestamps jump about too wildly to be put in order")
        self.gaps = [*gaps, *back.tolist()]

    @property
    def steps_back(self) -> list[tuple[float, float]]:
        """The time at which the clock jumped back, and by how much."""
        return list(zip(self.times[self._firsts[1:]].tolist(), np.diff(self._shifts).tolist(), strict=True))

    def readings(self, stamp: float) -> list[float]:
        """The times that a stamp of the signal's clock can mean: one for each run of the clock that has it."""
        holds = (self._stamps[self._firsts] <= stamp) & (stamp <= self._stamps[self._lasts])
        return (stamp - self._stamps[0] + self._shifts[holds]).tolist()

    def place(self, stamp: float, arrival: int) -> float:
        """The time of a marker that was stored after `arrival` samples."""
        run = 0
        if len(self._shifts) > 1:
            # Several runs of the clock may hold this stamp: take the one that was at it when the marker came.
            here = int(np.searchsorted(self._firsts, arrival))
            nearby = slice(max(0, here - _NEARBY_RUNS), here + _NEARBY_RUNS)
            firsts, lasts = self._firsts[nearby], self._lasts[nearby]
            outside = np.maximum(self._stamps[firsts] - stamp, stamp - self._stamps[lasts]).clip(0)
            closest = np.clip(arrival, firsts, lasts)
            distance = np.abs(self._stamps[closest] - stamp) + np.abs(closest - arrival) / self._rate
            run = nearby.start + int(np.lexsort((distance, outside > 0, outside.clip(MARKER_SLACK)))[0])
        return float(stamp - self._stamps[0] + self._shifts[run])
