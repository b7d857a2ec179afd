"""An amplifier's true sample rate, which may be a percent off its nominal one."""

from collections import deque

_BASELINE_MEASUREMENTS = 60
# Timestamps wander by a few milliseconds, and a rate within 0.05% moves no SSVEP's phase to speak of.
_LEAST_DRIFT_SECONDS = 0.015
_LEAST_ERROR = 0.0005
_MOST_ERROR = 0.1


class RateTracker:
    """Measures over the last minute, given the count and time of a sample about once a second."""

    def __init__(self, nominal: float) -> None:
        self._nominal = self._rate = nominal
        self._marks: deque[tuple[int, float]] = deque(maxlen=_BASELINE_MEASUREMENTS)

    def measure(self, count: int, time: float) -> float | None:
        """The rate, if it has proved to differ from the one in use."""
        self._marks.append((count, time))
        samples, seconds = count - self._marks[0][0], time - self._marks[0][1]
        drift = abs(samples / self._rate - seconds)
        if drift < max(_LEAST_DRIFT_SECONDS, _LEAST_ERROR * seconds):
            return None
        if abs(samples / self._nominal - seconds) > _MOST_ERROR * seconds:
            return None  # a rate that far off is corrected where the signal is read
        self._rate = samples / seconds
        return self._rate
