"""From the clock that stamps a signal to ours. Only arrival times can tie the two, so a file has no such thing."""

from collections import deque
from math import inf

from bci_server.core.signal import Chunk

_JUMP_SECONDS = 0.02
_ASTRAY_SECONDS = 3.0
_OTHER_EPOCH_SECONDS = 86_400.0
_LEAP_SECONDS = 0.1
_LATE_SECONDS = 0.5
_BUCKET_SECONDS = 0.25
_BUCKETS, _STEADY_BUCKETS = 12, 4
_STEADY_SECONDS = 0.04
_SETTLING_SECONDS = 4.0
_MOST_SLEW = 0.02
_CALENDAR_DELAYS = (-0.05, 0.25)
_PACE_ERROR = 0.03


class Timebase:
    """Adds LSL's clock correction, and a `shift` for stamps that are not on the sender's LSL clock at all.

    A sample's age is its arrival less its stamp. Ages far from zero may be right: a backlog lies in the past, and a
    quick replay in the future. But neither keeps pace with our clock. So stamps are shifted when they keep pace at an
    impossible age, when they step while the samples keep coming, or when they are days off. The least recent age then
    gives the shift, since a sample can come late but never early.

    `calendar` is how far `time.time()` is ahead of our clock, if the sender is on this machine.
    """

    def __init__(self, sample_rate: float, is_trusted: bool = False) -> None:
        self.shift = 0.0
        self.calendar: float | None = None
        self.pace = 1.0  # seconds of stamps in a second of ours, where they steadily run away from it
        self._period, self._is_trusted = 1 / sample_rate, is_trusted
        self._correction = 0.0
        self._newest: tuple[float, float] | None = None  # when the newest sample came, and its time
        self._ages: deque[tuple[float, float]] = deque(maxlen=_BUCKETS)  # each bucket's least age, and when it came
        self._least, self._bucket_ends = (inf, 0.0), -inf
        self._first_age = 0.0  # of this stretch
        self._delay: float | None = None  # the usual age while the stamps were right
        self._target, self._shifted_at, self._steady_at = 0.0, -inf, -inf
        self._longest_chunk = 0.0
        self._has_stepped = False

    @property
    def notes(self) -> list[str]:
        if self.shift and self._has_stepped:
            return [
                "The stream's timestamps have stepped, and are not on its LSL clock. "
                f"They are moved by {self.shift:+.3f} s."
            ]
        if self.shift:
            return [
                f"The stream's timestamps are not on its LSL clock. By the samples' arrival they are moved by "
                f"{self.shift:+.1f} s. A delay on the way cannot be seen: allow for it with 'marker_offset_ms'."
            ]
        if self.pace != 1:
            return [
                f"The stream's timestamps advance by {self.pace:.2f} s each second. Unless it is a replay or is being "
                f"held up, its true rate is {self.pace / self._period:.3g} Hz and it is decoded wrongly: "
                "give that rate in the setting 'sample_rate', and set 'timestamps' to 'arrival'."
            ]
        if self._delay is not None and self._delay > _LATE_SECONDS:
            return [
                f"Samples come {self._delay:.1f} s after their timestamps. If it is the sender's clock that is behind, "
                "markers miss their samples: set 'timestamps' to 'arrival'."
            ]
        return []

    def present(self, now: float) -> float:
        """The time that the signal has reached by now, if it has gone on as usual."""
        return now if self._newest is None else self._newest[1] + now - self._newest[0]

    def convert(self, chunk: Chunk, correction: float, now: float, stamp: float | None = None) -> Chunk:
        """`stamp` is the sender's own for its newest sample, where the chunk's times are fitted ones."""
        change = correction - self._correction
        corrected_anew = abs(change) > _JUMP_SECONDS
        follows_gap = chunk.follows_gap or (corrected_anew and self._newest is not None)
        age = now - correction - (float(chunk.times[-1]) if stamp is None else stamp)
        if follows_gap or self._newest is None:
            self._correction = correction
            self._begin(float(chunk.times[0]) + correction, age, now, corrected_anew)
        elif change:
            self._correction += _within(change, self._period / 4)  # times must keep rising
        if age < self._least[0]:
            self._least = (age, now)
        if now >= self._bucket_ends:
            follows_gap |= self._close_bucket(now, len(chunk.times) * self._period)
        if self._target != self.shift:
            most = min(self._period / 4, _MOST_SLEW * len(chunk.times) * self._period)
            miss = self._target - self.shift
            self.shift = self._target if abs(miss) <= most else self.shift + _within(miss, most)
        offset = self._correction + self.shift
        if offset or follows_gap:
            chunk = Chunk(chunk.samples, chunk.times + offset, follows_gap)
        self._newest = (now, chunk.times[-1])
        return chunk

    def _begin(self, first: float, age: float, now: float, corrected_anew: bool) -> None:
        """A stretch begins, whose first sample has the time `first` before any shift."""
        shifted_age, delay = age - self.shift, self._delay or 0.0
        if self._newest and corrected_anew and self.shift:
            self._shift_to(age if abs(age) > _ASTRAY_SECONDS else 0.0, now)
        elif self._newest and not corrected_anew:
            then, newest = self._newest
            was_live = then - self._steady_at < 2.0
            went_back = first + self.shift <= newest and shifted_age > (delay if was_live else _ASTRAY_SECONDS)
            leapt_ahead = was_live and shifted_age < min(delay, 0.0) - _LEAP_SECONDS
            if went_back or leapt_ahead:
                unbroken = newest + self._period - first  # if no sample was lost, this is exact
                self._shift_to(unbroken if was_live and -0.005 < age - delay - unbroken < 0.05 else age - delay, now)
                self._has_stepped = True
        if abs(age - self.shift) > _OTHER_EPOCH_SECONDS:
            self._shift_to(self._shift_for(age), now)
        self._first_age, self._least, self._bucket_ends = age, (inf, now), now + _BUCKET_SECONDS
        self._ages.clear()

    def _close_bucket(self, now: float, chunk_seconds: float) -> bool:
        """True if the shift has jumped."""
        self._ages.append(self._least)
        self._least, self._bucket_ends = (inf, now), now + _BUCKET_SECONDS
        self._longest_chunk = max(chunk_seconds, 0.8 * self._longest_chunk)
        ages = [age for age, _ in self._ages]
        if self._is_trusted or len(ages) < _STEADY_BUCKETS:
            return False
        recent, least = ages[-_STEADY_BUCKETS:], min(ages)
        if len(ages) == _BUCKETS:
            self._measure_pace()
        if max(recent) - min(recent) > _STEADY_SECONDS:
            return False
        self._steady_at = now
        if min(recent) - least > _LEAP_SECONDS:
            return False
        if self.shift:
            target = self._shift_for(least)
            is_settling = now - self._shifted_at < _SETTLING_SECONDS
            if abs(target - self.shift) < (_JUMP_SECONDS / 2 if is_settling else _LEAP_SECONDS):
                self._target = target if abs(target) > _JUMP_SECONDS / 4 else 0.0
                return False
            if target > self.shift and not is_settling:
                return False  # it may be a true delay, which must not be hidden
        else:
            # A delay that has grown since the stamps were right is a true one.
            always_behind = self._delay is None and least > _ASTRAY_SECONDS and abs(least - self._first_age) < 1
            if not always_behind and least > -_BUCKET_SECONDS - 2 * self._longest_chunk:
                self._delay = least
                return False
            self._delay = None
        self._shift_to(self._shift_for(least), now)
        return True

    def _measure_pace(self) -> None:
        """Stamps that are counted at a wrong rate run away from our clock along a line."""
        (first_age, began), (last_age, ended) = self._ages[0], self._ages[-1]
        drift = (last_age - first_age) / max(ended - began, _BUCKET_SECONDS)
        astray = max(abs(age - first_age - drift * (time - began)) for age, time in self._ages)
        if abs(drift) < _PACE_ERROR:
            self.pace = 1.0
        elif astray < 0.1 * abs(last_age - first_age):
            self.pace = 1 - drift

    def _shift_for(self, age: float) -> float:
        if self.calendar is not None and _CALENDAR_DELAYS[0] < age + self.calendar < _CALENDAR_DELAYS[1]:
            return -self.calendar
        return age - (self._delay or 0.0)

    def _shift_to(self, shift: float, now: float) -> None:
        self.shift = self._target = shift
        self._shifted_at = now


def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)
