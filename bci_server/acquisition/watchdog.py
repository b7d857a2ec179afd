"""When a stream counts as stalled."""

from collections import deque

_STALL_SECONDS = (0.25, 3.0)
_FIRST_SAMPLE_SECONDS = 1.5
_BURST_SECONDS = 0.005


class Watchdog:
    """Allows a quarter of a second of silence, or two chunks' worth to a connector whose chunks are long."""

    def __init__(self, sample_rate: float, now: float) -> None:
        self.has_seen_samples = False
        self.last_arrival = now
        self.sample_rate = sample_rate
        # For each recent burst: the pause before it, and the seconds of signal in it.
        self._bursts: deque[list[float]] = deque(maxlen=3)

    def arrived(self, count: int, now: float) -> None:
        if not self.has_seen_samples:
            self._bursts.append([_STALL_SECONDS[1], 0.0])
        elif now - self.last_arrival > _BURST_SECONDS:
            self._bursts.append([now - self.last_arrival, 0.0])
        self._bursts[-1][1] += count / self.sample_rate
        self.has_seen_samples, self.last_arrival = True, now

    @property
    def patience(self) -> float:
        if not self.has_seen_samples:
            return _FIRST_SAMPLE_SECONDS
        chunk_seconds = min(min(burst) for burst in self._bursts)
        return min(max(2 * chunk_seconds, _STALL_SECONDS[0]), _STALL_SECONDS[1])
