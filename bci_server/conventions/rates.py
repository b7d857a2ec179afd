"""What timestamps say about themselves: their unit, the true sample rate, and how steady they are."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bci_server.conventions.envelope import floor_slope
from bci_server.conventions.smoothing import sample_period
from bci_server.conventions.timefit import EXACT_SECONDS
from bci_server.core import limits
from bci_server.core.arrays import FloatArray

UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}

# fmt: off
_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048, 2400,
                2500, 4000, 4096, 4800, 5000, 8000, 8192, 10000, 16000, 16384, 20000, 25000)
# fmt: on
_CALENDAR_SECONDS = (1e9, 4e9)
_CRYSTAL_ERROR = 0.015  # a rate this close to the stated one is the stated one, on a cheap crystal
_FOLLOWED_ERROR = 0.1  # the pipeline's resampler follows the timestamps this far
_SAME_RATE = 0.004
_LINE_SECONDS = 1e-5
_POINT_SECONDS = 0.1
_POINTS = 150
_GAUGED_SECONDS = 60
_WANDER_POINTS = 10  # make about a second
_WANDER_SECONDS = 0.003


class Measurement(NamedTuple):
    rate: float
    error: float  # relative
    is_exact: bool


def calendar_unit(stamp: float) -> float:
    """The seconds in one unit of a timestamp that counts from 1970, and 1 for any other."""
    return next((unit for unit in UNITS if _CALENDAR_SECONDS[0] < stamp * unit < _CALENDAR_SECONDS[1]), 1.0)


def usual_rate(measured: float, error: float = 0.0) -> float | None:
    """The rate of real amplifiers that this is, within its relative error."""
    nearest = min(_USUAL_RATES, key=lambda rate: abs(measured / rate - 1))
    return float(nearest) if abs(measured / nearest - 1) <= max(_SAME_RATE, error) else None


def _measure(points: FloatArray, period: float) -> Measurement | None:
    """The rate along (number, stamp, step before it), if they lie on a line that is not that of `period`.

    Lost samples also make stamps run ahead of their count, but by fits and starts, or on the stated rate's grid.
    """
    numbers, stamps = points[:, 0] - points[0, 0], points[:, 1] - points[0, 1]
    slope = floor_slope(list(zip(numbers.tolist(), stamps.tolist(), strict=True)))
    seconds, drift = slope * numbers[-1], abs(slope - period) * numbers[-1]
    if seconds < 0.15 or abs(slope / period - 1) < _CRYSTAL_ERROR:
        return None
    residuals = stamps - slope * numbers
    on_grid = np.abs(stamps - np.rint(stamps / period) * period).max() < _LINE_SECONDS
    counts_as_stated = on_grid and abs(np.median(points[:, 2]) - period) < _LINE_SECONDS
    tolerance = _LINE_SECONDS * max(1.0, slope / period)
    if np.ptp(residuals) < tolerance:
        # A few points can fall on a line by chance, but then their own steps do not.
        fewest = 3 if np.abs(points[:, 2] - slope).max() < tolerance else 20 if counts_as_stated else 10
        return Measurement(1 / slope, 0.0, True) if len(points) >= fewest else None
    spread = float(np.ptp(np.quantile(residuals, [0.1, 0.9])))
    usual = float(np.median(np.diff(stamps) / np.diff(numbers)))
    is_steady = drift > 10 * spread + 0.05 and abs(usual - slope) < abs(slope - period) / 3
    if counts_as_stated or len(points) < 8 or seconds < 0.8 or not is_steady:
        return None
    return Measurement(1 / slope, spread / seconds, False)


class RateGauge:
    """Watches a stream's timestamps, and corrects `unit` and `rate` where they prove the stated ones wrong."""

    def __init__(self, stated: float, is_certain: bool = False) -> None:
        self.stated = self.rate = stated
        self.unit = 1.0
        self._is_certain = is_certain
        self._points: deque[tuple[float, float, float]] = deque(maxlen=_POINTS)
        self._number = self._agreeing = 0
        self._stamp = math.nan
        self._unsteady_rate: float | None = None
        self._wander = 0.0
        self._since_wander = 0

    @property
    def notes(self) -> list[str]:
        notes = [] if self.unit == 1 else [f"The signal's timestamps are in {UNITS[self.unit]}, and are converted."]
        if self.rate != self.stated:
            notes.append(
                f"The signal states {self.stated:g} Hz, but is measured to run at {self.rate:g} Hz, which is "
                "used. If that is wrong, give the true rate in the setting 'sample_rate'."
            )
        if self._unsteady_rate:
            notes.append(
                f"By its timestamps the signal runs at about {self._unsteady_rate:.3g} Hz, not {self.rate:g} Hz. "
                + (
                    "Check the setting 'sample_rate'."
                    if self._is_certain
                    else "Decoding follows them. If the true rate is fixed, give it in the setting 'sample_rate'."
                )
            )
        if self._wander:
            notes.append(
                f"The timestamps wander by some {1000 * self._wander:.0f} ms from one second to the next, too much for "
                "phase-locked decoding. Use a trigger channel, a wired link, or a paradigm with phase_locked = false."
            )
        return notes

    def feed(self, stamps: FloatArray) -> bool:
        """Take the next stamps as they were sent. True if `unit` or `rate` has changed."""
        last, before = float(stamps[-1]), float(stamps[-2]) if len(stamps) > 1 else self._stamp
        self._number, self._stamp = self._number + len(stamps), last
        if not math.isfinite(last):
            return False
        if not self._points and self.unit == 1 and calendar_unit(last) != 1:
            self.unit = calendar_unit(last)
            return True
        point = (self._number, last * self.unit, (last - before) * self.unit)
        if self._points:
            samples, seconds = point[0] - self._points[-1][0], point[1] - self._points[-1][1]
            if samples < _POINT_SECONDS * self.rate and (seconds < _POINT_SECONDS or samples < 4):
                return False
            is_near = abs(seconds * self.rate / samples - 1) < _CRYSTAL_ERROR / 2
            self._agreeing += is_near
        self._points.append(point)
        self._since_wander += 1
        if self._since_wander >= _POINTS // 3 and len(self._points) > _POINTS // 2:
            self._since_wander, self._wander = 0, self._measure_wander()
        return self._judge()

    def settle(self, period: float) -> None:
        """A file need not go by a few seconds: `period` is the usual one over all of it."""
        if self.rate != self.stated and period > 0 and abs(period * self.rate - 1) > _SAME_RATE:
            self.rate = self.stated
            if abs(period * self.rate - 1) > _CRYSTAL_ERROR:
                self._adopt(Measurement(1 / period, 0.0, False))

    def _judge(self) -> bool:
        points, period = self._points, 1 / self.rate
        # Once the rate has held, a sender that catches up on a backlog must not pass for a quicker one.
        fewest_inexact = 100 if self._agreeing > 20 else 8
        for count in (3, 10, 20, 50, 100, _POINTS):
            if len(points) < count:
                break
            first, last = points[-count], points[-1]
            if abs((last[1] - first[1]) / (last[0] - first[0]) / period - 1) < _CRYSTAL_ERROR:
                continue
            if count < fewest_inexact and not self._ends_on_a_line():
                continue
            found = _measure(np.array(points)[-count:], period)
            if found and (found.is_exact or count >= fewest_inexact) and self._adopt(found):
                points.clear()
                self._agreeing, self._unsteady_rate, self._wander = 0, None, 0.0
                return True
        return False

    def _ends_on_a_line(self) -> bool:
        (n0, t0, _), (n1, t1, _), (n2, t2, _) = (self._points[at] for at in (-3, -2, -1))
        return abs(t0 + (t2 - t0) * (n1 - n0) / (n2 - n0) - t1) < _LINE_SECONDS * max(1.0, t2 - t0)

    def _adopt(self, found: Measurement) -> bool:
        ratio = found.rate / self.rate
        if ratio < 0.01:
            nearest = min(UNITS, key=lambda unit: abs(math.log(unit / (self.unit * ratio))))
            changed, self.unit = nearest != self.unit, nearest
            return changed
        usual = usual_rate(found.rate, min(found.error, 0.01))
        is_settled = found.is_exact or abs(ratio - 1) > _FOLLOWED_ERROR or (usual and found.error < _SAME_RATE)
        if self._is_certain or not is_settled or not 1 <= found.rate <= limits.SAMPLE_RATE:
            self._unsteady_rate = found.rate if abs(ratio - 1) > 2 * _CRYSTAL_ERROR else None
            return False
        self.rate = usual or float(f"{found.rate:.4g}")
        return True

    def _measure_wander(self) -> float:
        """How far a second's earliest stamp usually lies from where that of the second before would put it."""
        numbers, stamps, _ = np.array(self._points)[len(self._points) % _WANDER_POINTS :].T
        spans = numbers[_WANDER_POINTS:] - numbers[:-_WANDER_POINTS]
        period = np.median((stamps[_WANDER_POINTS:] - stamps[:-_WANDER_POINTS]) / spans)
        moves = np.diff((stamps - stamps[0] - numbers * period).reshape(-1, _WANDER_POINTS).min(axis=1))
        grid = (stamps - stamps[0]) * self.rate
        only_loses = np.abs(grid - np.rint(grid)).max() < _LINE_SECONDS * self.rate
        wander = 0.0 if only_loses else float(np.median(np.abs(moves - np.median(moves))))
        return wander if wander > _WANDER_SECONDS * (0.5 if self._wander else 1) else 0.0


def gauge_recording(stamps: FloatArray, stated: float, given: float | None = None) -> tuple[RateGauge, FloatArray]:
    """The gauge after it has seen a recording's start, and the stamps in seconds. `given` is the user's rate."""
    gauge = RateGauge(given or stated, bool(given))
    # Most connectors stamp only the last sample of a chunk, and liblsl counts back from it at the stated rate.
    ends = np.r_[np.flatnonzero(np.abs(np.diff(stamps) - 1 / stated) > EXACT_SECONDS), len(stamps) - 1]
    is_chunked = len(stamps) / (2 * stated) < len(ends) <= len(stamps) / 2 + 1
    cuts = ends + 1 if is_chunked else np.arange(0, len(stamps), max(1, round(stated / 50)))
    first = stamps[: round(_GAUGED_SECONDS * max(stated, 500))]
    for part in np.split(first, cuts[cuts < len(first)]):
        if len(part):
            gauge.feed(part)
    seconds = stamps * gauge.unit
    gauge.settle(sample_period(seconds, round(4 * gauge.rate)))
    if is_chunked and (gauge.rate, gauge.unit) != (stated, 1):
        last = np.repeat(ends, np.diff(ends, prepend=-1))
        seconds = seconds[last] - (last - np.arange(len(stamps))) / gauge.rate
    return gauge, seconds
