"""A time for each sample, from a sender's stamps. It has no clock of its own.

Some senders count their samples, and their stamps are regular to the microsecond: those are kept, and any step in
them is a gap. Most stamp a chunk as they push it, so a step may only mean that the sender was held up. Then the
samples are held back until it has caught up, which it does at once, or has plainly lost some.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bci_server.conventions.envelope import Envelope
from bci_server.core.arrays import FloatArray
from bci_server.core.signal import Chunk

HOLD_SECONDS = 0.35
EXACT_SECONDS = 2e-6

_PROOF_SECONDS = 1.05  # regular for longer than any one chunk...
_SHORT_PROOF_SECONDS, _SHORT_PROOF_PULLS = 0.25, 8  # ...or over many short ones
_MOST_RUNS = 64
_SMALLEST_LOSS_SECONDS = 0.02
_JITTER_SECONDS_AT_MOST = 0.01
_CONFIRMING_SECONDS = 0.3
_LONGEST_HOLD_UP_SECONDS = 5.0
_EARLY_SECONDS = (0.5, 0.05)  # how far a stamp may lie below a young line, and below a settled one
_MOST_SLEW = 0.75


class _Suspicion:
    """The stamps have stepped forward, and have not come back yet."""

    def __init__(self, baseline: float, since: float) -> None:
        self.baseline, self.since, self.runs = baseline, since, 0


class TimeFit:
    def __init__(self, sample_rate: float) -> None:
        self._nominal = self._spacing = 1 / sample_rate
        self._line = Envelope(self._nominal)
        self._ramp = np.arange(1.0, 1025)
        self._number = 0  # of the newest sample taken in
        self._stamp = self._time = 0.0  # the newest taken in, and the newest given out
        self._exact, self._proven, self._streak, self._streak_pulls = True, False, 0.0, 0
        self._lateness = self._jitter = self._chunk_seconds = 0.0
        self._suspicion: _Suspicion | None = None
        self._held: list[tuple[FloatArray, float]] = []
        self._follows_gap = False
        self._out: list[Chunk] = []

    def feed(self, samples: FloatArray, stamps: FloatArray) -> list[Chunk]:
        """The samples whose time is now known, split at gaps."""
        first, last = float(stamps[0]), float(stamps[-1])
        if abs(last - first - (len(stamps) - 1) * self._spacing) < EXACT_SECONDS:
            self._take(samples, first, last, True)
        else:
            stamps = self._without_holes(stamps)
            for start, stop, even in self._runs(stamps):
                self._take(samples[start:stop], float(stamps[start]), float(stamps[stop - 1]), even)
        return self._collect()

    def flush(self) -> list[Chunk]:
        """Give up waiting for the sender to catch up."""
        if self._held:
            self._restart()
        return self._collect()

    def _without_holes(self, stamps: FloatArray) -> FloatArray:
        counted = self._stamp + np.arange(1, len(stamps) + 1) * self._line.period
        return np.where(np.isfinite(stamps), stamps, counted)

    def _runs(self, stamps: FloatArray) -> Iterator[tuple[int, int, bool]]:
        """The stretches between steps in the stamps, and whether they are evenly spaced inside."""
        steps = np.diff(stamps)
        usual = float(np.sort(steps)[len(steps) // 2]) if len(steps) else self._spacing
        breaks = np.flatnonzero(np.abs(steps - usual) > EXACT_SECONDS)
        even = usual > self._nominal / 100 and len(breaks) <= min(_MOST_RUNS, len(steps) // 3)
        if even and len(steps) > 1:
            self._spacing = float((steps.sum() - steps[breaks].sum()) / (len(steps) - len(breaks)))
        else:
            even = False
            large = self._nominal / 2 if self._proven else max(_SMALLEST_LOSS_SECONDS / 2, 1.5 * self._nominal)
            breaks = np.flatnonzero(np.abs(steps - self._line.period) > large)
        for start, stop in pairwise([0, *(breaks + 1).tolist(), len(stamps)]):
            # A short pull with a step in it shows no usual spacing of its own.
            as_before = self._proven and (np.abs(steps[start : stop - 1] - self._spacing) < EXACT_SECONDS).all()
            yield start, stop, even or bool(as_before)

    def _take(self, samples: FloatArray, first: float, last: float, even: bool) -> None:
        count, step = len(samples), first - self._stamp - self._spacing
        is_first = not self._number
        self._number += count
        self._stamp = last
        self._held.append((samples, last))
        if is_first:
            self._restart(follows_gap=False)
            self._exact, self._streak = even, even * count * self._spacing
            self._proven = self._streak > _PROOF_SECONDS
        elif even and abs(step) < EXACT_SECONDS and self._lengthen_streak(count):
            self._release(last)
        elif self._proven and abs(step) > self._spacing / 2:
            lost = step / self._spacing
            self._restart()
            # Whole samples were lost by a sender that counts them. After any other step it must prove itself anew.
            self._proven = even and abs(lost - round(lost)) * self._spacing < EXACT_SECONDS
            self._exact, self._streak, self._streak_pulls = even, even * count * self._spacing, 0
        else:
            if not even or abs(step) >= EXACT_SECONDS:
                self._leave_exact(count, first - step - self._spacing)
            self._judge(count, last)

    def _lengthen_streak(self, count: int) -> bool:
        """Whether the stamps can be kept as they are."""
        self._streak += count * self._spacing
        self._streak_pulls += 1
        over_many = self._streak > _SHORT_PROOF_SECONDS and self._streak_pulls >= _SHORT_PROOF_PULLS
        if not self._proven and (self._streak > _PROOF_SECONDS or (over_many and self._exact)):
            if self._suspicion:
                self._restart()
            self._exact = self._proven = True
        if self._proven:
            self._line.period = self._spacing
        return self._exact

    def _leave_exact(self, count: int, previous_stamp: float) -> None:
        if self._exact:
            self._line.restart((self._number - count, previous_stamp))
        self._exact, self._proven, self._streak, self._streak_pulls = False, False, 0.0, 0

    def _judge(self, count: int, stamp: float) -> None:
        line, number = self._line, self._number
        lateness = stamp - line.at(number)
        tolerance = max(_SMALLEST_LOSS_SECONDS, 1.5 * self._nominal) + 3 * self._jitter
        change, self._lateness = lateness - self._lateness, lateness
        self._jitter += 0.05 * (min(abs(change), _JITTER_SECONDS_AT_MOST) - self._jitter)
        self._chunk_seconds = max(min(count * self._nominal, _CONFIRMING_SECONDS), 0.9 * self._chunk_seconds)
        early = _EARLY_SECONDS[0 if line.is_young(number) else 1] + 3 * self._jitter
        if lateness < -early or change > _LONGEST_HOLD_UP_SECONDS:
            newest = self._held.pop()
            self._release(line.at(number - count))
            self._held.append(newest)
            self._restart()
            return
        if not self._suspicion and min(change, lateness) > tolerance:
            self._suspicion = _Suspicion(max(lateness - change, 0.0), stamp)
        if suspicion := self._suspicion:
            suspicion.runs += 1
            behind, waited = lateness - suspicion.baseline, stamp - suspicion.since
            if behind < tolerance / 2:
                self._suspicion = None
            # The more a sender jitters, the more late chunks in a row are mere chance.
            elif waited >= _CONFIRMING_SECONDS and suspicion.runs >= 3 + 1000 * self._jitter:
                self._restart()
                return
            # Less than a chunk behind, it has nothing to catch up with, and holding would only add delay.
            elif behind > max(tolerance, 0.9 * self._chunk_seconds) and (waited < HOLD_SECONDS or behind > waited):
                return
        if not self._suspicion:
            line.observe(number, stamp)
            self._lateness = stamp - line.at(number)
        self._release(line.at(number))

    def _restart(self, follows_gap: bool = True) -> None:
        """Begin a new stretch with the samples that are held, beneath the earliest of their stamps."""
        period = self._spacing if self._exact else self._line.period
        end, count = float("inf"), 0
        for samples, stamp in reversed(self._held):
            end = min(end, stamp + count * period)
            count += len(samples)
        self._line.restart((self._number, end))
        self._time, self._follows_gap = end - count * period, follows_gap
        self._suspicion, self._lateness = None, self._stamp - end
        self._release(end)

    def _release(self, end: float) -> None:
        """Give the held samples evenly rising times that end as near to `end` as they can."""
        if not self._held:
            return
        samples = self._held[0][0] if len(self._held) == 1 else np.concatenate([each for each, _ in self._held])
        self._held.clear()
        count, period = len(samples), self._spacing if self._exact else self._line.period
        spacing = min(max((end - self._time) / count, (1 - _MOST_SLEW) * period), (1 + _MOST_SLEW) * period)
        if count > len(self._ramp):
            self._ramp = np.arange(1.0, count + 1)
        times = self._ramp[:count] * spacing
        times += self._time
        self._time += count * spacing
        self._out.append(Chunk(samples, times, self._follows_gap))
        self._follows_gap = False

    def _collect(self) -> list[Chunk]:
        chunks, self._out = self._out, []
        if len(chunks) < 2:
            return chunks
        starts = [index for index, chunk in enumerate(chunks) if chunk.follows_gap or not index]
        return [
            Chunk(
                np.concatenate([chunk.samples for chunk in chunks[start:stop]]),
                np.concatenate([chunk.times for chunk in chunks[start:stop]]),
                chunks[start].follows_gap,
            )
            for start, stop in pairwise([*starts, len(chunks)])
        ]
