"""From a whole recording's timestamps to times without jitter, and the gaps. Unlike `timefit`, it can look ahead."""

from bisect import bisect, insort
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bci_server.conventions.timefit import EXACT_SECONDS
from bci_server.core.arrays import FloatArray

_MANY_JUMPS = 1000


def sample_period(stamps: FloatArray, lag: int) -> float:
    """The usual time from one sample to the next, measured over `lag` samples so that bursts even out."""
    lag = max(1, min(lag, len(stamps) // 4))
    return float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > 1 else 0.0


def smooth(
    stamps: FloatArray, rate: float, known_gaps: Iterable[int] = (), *, earliest: bool = False
) -> tuple[FloatArray, list[int]]:
    """Stamps without their jitter, and the gaps. Each stretch between gaps is fitted alone, and rises.

    The fit runs through the middle of the stamps, or with `earliest` beneath them, as that of a live stream does.
    """
    window = int(np.clip(rate, 8, 4096))
    period = sample_period(stamps, window)
    if period < 0.01 / rate:
        period = 1 / rate
    delays = stamps - stamps[0] - np.arange(len(stamps)) * period
    blocks = delays[: len(delays) // window * window].reshape(-1, window) if len(delays) >= window else delays[None]
    jitter = float(np.median(np.ptp(np.quantile(blocks, [0.05, 0.95], axis=1), axis=0)))
    if len(blocks) < 3:  # too few to outvote a block that holds a gap
        jitter = min(jitter, 4 * float(np.quantile(np.abs(np.diff(delays, prepend=0.0)), 0.9)))
    edges = _gap_edges(delays, period, jitter, window, known_gaps)
    for first, last in pairwise(edges):
        trend = _trend(delays[first:last], window, max(period, jitter) / 2, period)
        delays[first:last] = trend + (_floor(delays[first:last] - trend, window) if earliest else 0.0)
    if abs(delays[0]) < 0.4 * period:
        delays[0] = 0.0  # times then count from the first stamp itself, as in other programs
    return delays + np.arange(len(stamps)) * period + stamps[0], edges[1:-1]


def _floor(lateness: FloatArray, window: int) -> float:
    """The usual least value in a window."""
    count = max(len(lateness) // window, 1)
    return float(np.median(lateness[: count * window].reshape(count, -1).min(axis=1)))


def _gap_edges(delays: FloatArray, period: float, jitter: float, window: int, known: Iterable[int]) -> list[int]:
    """0, the gaps, and the length. A gap is a jump in delay that lasts: after a late burst, the delay comes back."""
    edges = sorted({0, len(delays), *(gap for gap in known if 0 < gap < len(delays))})
    least = max(0.6 * period, jitter, min(6 * jitter, 3 * period))  # only exact stamps show a single lost sample
    jumps = np.diff(delays)
    found = (
        np.flatnonzero((jumps > least) | (jumps < (-least if jitter < EXACT_SECONDS else -max(0.05, 2 * least)))) + 1
    )
    if len(found) > _MANY_JUMPS:  # bursts: weed them out all at once
        from scipy.ndimage import minimum_filter1d

        ahead = minimum_filter1d(delays, window, mode="nearest", origin=-(window // 2))
        behind = minimum_filter1d(delays, window, mode="nearest", origin=(window - 1) // 2)
        found = found[np.abs(ahead[found] - behind[found - 1]) > least]
    for place in found[np.argsort(-np.abs(jumps[found - 1]), kind="stable")].tolist():
        slot = bisect(edges, place)
        before = delays[max(edges[slot - 1], place - window) : place]
        after = delays[place : min(edges[slot], place + window)]
        needed = least if min(len(before), len(after)) > window / 4 else least + 2 * jitter
        if len(before) and (after.min() - before.min()) * np.sign(jumps[place - 1]) > needed:
            insort(edges, place)
    return edges


def _trend(delays: FloatArray, window: int, tolerance: float, period: float) -> FloatArray:
    """The line with the fewest bends that follows each window's median delay within `tolerance`."""
    count = len(delays) // window
    if count < 3:
        return np.full(len(delays), np.median(delays))
    levels = np.median(delays[: count * window].reshape(count, window), axis=1)
    if count >= 5:  # a late burst can move one window's median
        levels[1:-1] = np.median([levels[:-2], levels[1:-1], levels[2:]], axis=0)
    centres = (np.arange(count) + 0.5) * window - 0.5
    pieces = 2
    while True:
        parts = np.array_split(np.arange(count), min(pieces, count))
        knots = np.array([centres[part].mean() for part in parts])
        heights = np.array([levels[part].mean() for part in parts])
        slopes = np.diff(heights) / np.diff(knots)
        heights = np.r_[
            heights[0] - slopes[0] * knots[0], heights, heights[-1] + slopes[-1] * (len(delays) - knots[-1])
        ]
        knots = np.r_[0, knots, len(delays)]
        if pieces >= count or np.abs(np.interp(centres, knots, heights) - levels).max() <= tolerance:
            break
        pieces *= 2
    if slopes.min() < -0.9 * period:  # times must rise, whatever the stamps do
        return np.full(len(delays), np.median(delays))
    return np.interp(np.arange(len(delays)), knots, heights)
