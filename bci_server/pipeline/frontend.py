"""From raw chunks to filtered windows: resample, judge, re-reference, filter, keep."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray, column_index
from bci_server.core.signal import Chunk, Reference, SignalInfo
from bci_server.decoders.base import Decoder
from bci_server.dsp.faults import FAULT_WORDS, Fault, FaultDetector, finite
from bci_server.dsp.filters import FilterBank
from bci_server.dsp.rate import RateTracker
from bci_server.dsp.reference import AverageReference
from bci_server.dsp.resample import Resampler
from bci_server.dsp.ring import RingBuffer
from bci_server.pipeline.wiring import wire

LATE_MARKER_SECONDS = 5.0
_SETTLING_SECONDS = 0.25
_GAP = -1
_GAP_WORDS = "samples were lost, or the clock jumped"


class Frontend:
    """The filtered signal at the decoder's rate. Its samples are numbered from the start, and on through gaps."""

    def __init__(self, info: SignalInfo, decoder: Decoder, notches: Sequence[float], reference: Reference) -> None:
        task, bands = decoder.task, decoder.bands()
        self.rate, self._input_rate, self._lead = task.sample_rate, info.sample_rate, decoder.lead
        self._wiring = wire(info, task, reference)
        self._columns = column_index(self._wiring.columns)
        self._filters = FilterBank(bands, self.rate, self._wiring.used, notches)
        capacity = self._lead + task.start_samples + task.span_samples + task.samples(LATE_MARKER_SECONDS + 1)
        self._shape = (len(bands), self._wiring.used)
        self._signal = RingBuffer(capacity, self._shape)
        self._times, self._newest = RingBuffer(capacity), RingBuffer(capacity)
        self._troubles: deque[tuple[int, int, int]] = deque()  # from, until, and what
        self._restart()

    def _restart(self) -> None:
        channels, members, fewest = len(self._wiring.columns), self._wiring.reference, self._wiring.fewest_in_reference
        self._resampler = Resampler(self._input_rate, self.rate, channels)
        self._tracker = RateTracker(self._input_rate)
        self._detector = FaultDetector(self.rate, channels)
        self._reference = AverageReference(members, channels, self.rate, fewest) if len(members) >= fewest else None
        self._filters.restart()
        self._inputs = 0
        self._unbroken_from = self.end

    @property
    def end(self) -> int:
        """How many samples there have been."""
        return self._signal.end

    def feed(self, chunk: Chunk) -> Iterator[None]:
        """Take a chunk in, pausing after each second of it so that the caller can read windows before they are gone."""
        if chunk.follows_gap and self._inputs:
            self._restart()
            self._note_trouble(_GAP, 0)
        done, block = 0, self._resampler.largest_block
        while done < len(chunk.times):
            stop = done + block - self._inputs % block
            times = chunk.times[done:stop]
            samples, centres, newest = self._resampler.feed(finite(chunk.samples[done:stop, self._columns]), times)
            if len(centres):
                self._keep(samples, centres, newest)
            self._inputs += len(times)
            done = stop
            if not self._inputs % block and (rate := self._tracker.measure(self._inputs, float(times[-1]))):
                self._resampler.retune(rate)
            yield

    def _keep(self, samples: FloatArray, times: FloatArray, newest: FloatArray) -> None:
        faults = self._detector.feed(samples)
        used = samples[:, : self._wiring.used]
        if self._reference:
            used = used - self._reference.feed(samples, faults)[:, None]
        self._times.append(times)
        self._newest.append(newest)
        if faults is None or not faults[:, : self._wiring.essential].any():
            self._signal.append(self._filters.feed(used))
            return
        troubles = _first_troubles(faults[:, : self._wiring.essential])
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(troubles)) + 1).tolist(), len(used)]):
            if troubles[start]:
                self._note_trouble(int(troubles[start]), stop - start)
                self._signal.append(np.zeros((stop - start, *self._shape)))
                self._filters.restart()
            else:
                self._signal.append(self._filters.feed(used[start:stop]))

    def _note_trouble(self, trouble: int, samples: int) -> None:
        """For the next so many samples, and for the filters' settling after them."""
        start, stop = self.end, self.end + samples + round(_SETTLING_SECONDS * self.rate)
        while self._troubles and self._troubles[0][1] < self._signal.start:
            self._troubles.popleft()
        if self._troubles and self._troubles[-1][2] == trouble and self._troubles[-1][1] >= start:
            start = self._troubles.pop()[0]
        self._troubles.append((start, stop, trouble))

    def window(self, start: int, stop: int) -> FloatArray:
        """A view, (bands, channels, lead + samples)."""
        return self._signal.view(start - self._lead, stop).transpose(1, 2, 0)

    def trouble(self, start: int, stop: int) -> str | None:
        """Why these samples are unusable, or None."""
        for first, end, trouble in reversed(self._troubles):
            if end <= start - self._lead:
                break
            if first < stop:
                if trouble == _GAP:
                    return _GAP_WORDS
                column, fault = divmod(trouble, len(Fault))
                return f"channel {self._wiring.names[column]} {FAULT_WORDS[Fault(fault)]}"
        return None

    def time_of(self, index: int) -> float:
        return float(self._times.at(index))

    def newest_used(self, index: int) -> float:
        """The timestamp of the newest raw sample that went into this one."""
        return float(self._newest.at(index))

    def locate(self, time: float) -> tuple[int, str | None] | None:
        """The sample at a marker's time, and what is wrong if there is none. None while it is yet to come."""
        first = max(self._unbroken_from, self._signal.start + self._lead)
        if first >= self.end or time > self._times.at(self.end - 1):
            return None
        times = self._times.view(first, self.end)
        if time < times[0] - 1 / self.rate:
            late = first > self._unbroken_from
            return first, "its marker came too late" if late else "no signal was received at its marker's time"
        after = int(np.searchsorted(times, time))
        # Of two samples equally near, rounding must not pick: that would differ between a file and its replay.
        nearer_before = after > 0 and time - times[after - 1] < times[after] - time + 0.02 / self.rate
        return first + after - nearer_before, None


def _first_troubles(faults: IntArray) -> IntArray:
    """For each sample, its first faulty column and that fault in one number; 0 where all are sound."""
    columns = (faults > 0).argmax(axis=1)
    return columns * len(Fault) + faults[np.arange(len(faults)), columns]
