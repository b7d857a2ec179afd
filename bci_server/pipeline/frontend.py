"""From raw chunks to filtered windows: resample, judge, re-reference, filter, keep."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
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
from bci_server.fitting.examples import run_in
from bci_server.pipeline.electrodes import Change, ElectrodeWatch
from bci_server.pipeline.wiring import wire

LATE_MARKER_SECONDS = 5.0
_SETTLING_SECONDS = 0.25
_NO_COLUMNS = np.zeros(0, np.int64)
_PHASE_SPOILING_ERROR = 0.003  # of the sample rate
_GAP = -1
_GAP_WORDS = "samples were lost, or the clock jumped"


class Frontend:
    """The filtered signal at the decoder's rate. Its samples are numbered from the start, and on through gaps."""

    def __init__(
        self,
        info: SignalInfo,
        decoder: Decoder,
        notches: Sequence[float],
        reference: Reference,
        watch: ElectrodeWatch | None = None,
    ) -> None:
        """With no `watch`, a fault on any channel makes the signal unusable."""
        task, self.bands = decoder.task, decoder.bands()
        self.rate, self._input_rate, self.lead = task.sample_rate, info.sample_rate, decoder.lead
        self.channels, self._watch = task.channels, watch
        self.changes: deque[Change] = watch.changes if watch else deque()
        self.on_retuning: Callable[[int], None] = lambda index: None  # the samples before it were at a wrong rate
        self._wiring = wire(info, task, reference)
        self._columns = column_index(self._wiring.columns)
        self._filters = FilterBank(self.bands, self.rate, self._wiring.used, notches, plain=True)
        self._run_in, self._settling = run_in(task), round(_SETTLING_SECONDS * self.rate)
        self._before = max(self.lead, self._run_in) + self._settling  # the last leaves room for the markers' lag
        capacity = self._before + task.start_samples + task.span_samples + task.samples(LATE_MARKER_SECONDS + 1)
        self._shape = (len(self.bands) + 1, self._wiring.used)
        self._signal = RingBuffer(capacity, self._shape)
        self._times, self._newest = RingBuffer(capacity), RingBuffer(capacity)
        self._troubles: deque[tuple[int, int, int]] = deque()  # from, until, and what
        self._faulty: IntArray = _NO_COLUMNS  # the columns that had a fault at the last sample
        self._restart()

    def serves(self, decoder: Decoder) -> bool:
        """Whether it has all that another decoder reads."""
        return set(decoder.bands()) <= set(self.bands) and decoder.lead <= self.lead

    def _restart(self) -> None:
        channels, members, fewest = len(self._wiring.columns), self._wiring.reference, self._wiring.fewest_in_reference
        self._resampler = Resampler(self._input_rate, self.rate, channels)
        self._tracker, self._tuned_to = RateTracker(self._input_rate), self._input_rate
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
                if abs(rate / self._tuned_to - 1) > _PHASE_SPOILING_ERROR:
                    self.on_retuning(self.end)
                self._tuned_to = rate
            yield

    def _keep(self, samples: FloatArray, times: FloatArray, newest: FloatArray) -> None:
        self._times.append(times)
        self._newest.append(newest)
        if self._watch is None:
            self._filter(samples)
            return
        block = self._watch.block
        while len(samples) >= (room := block - self.end % block):
            self._filter(samples[:room])
            samples = samples[room:]
            if not self.trouble(self.end - block - 1 + self.lead, self.end):
                self._watch.judge(self._signal.view(self.end - block - 1, self.end)[:, -1], self.end)
        if len(samples):
            self._filter(samples)

    def _filter(self, samples: FloatArray) -> None:
        faults = self._detector.feed(samples)
        used = samples[:, : self._wiring.used]
        if self._reference:
            used = used - self._reference.feed(samples, self._barred(faults, samples.shape))[:, None]
        if faults is None or not (faults := faults[:, : self._wiring.essential]).any():
            self._filter_run(used, _NO_COLUMNS)
            return
        for start, stop in pairwise(
            [0, *(np.flatnonzero(np.diff(faults, axis=0).any(axis=1)) + 1).tolist(), len(used)]
        ):
            row, faulty = faults[start], np.flatnonzero(faults[start])
            if len(faulty) and (self._watch is None or self._wiring.cannot_spare(faulty.tolist())):
                blamed = next((each for each in faulty if each in self._wiring.named_reference), faulty[0])
                self._note_trouble(int(blamed * len(Fault) + row[blamed]), stop - start)
                self._signal.append(np.zeros((stop - start, *self._shape)))
                self._filters.restart()
                continue
            if self._watch and len(faulty):
                words = {int(column): FAULT_WORDS[Fault(row[column])] for column in faulty}
                self._watch.note_faults(words, self.end, self.end + stop - start)
            self._filter_run(used[start:stop], faulty)

    def _barred(self, faults: IntArray | None, shape: tuple[int, ...]) -> IntArray | None:
        """The faults, with the loose channels among them: neither belongs in an average."""
        if not (self._watch and self._watch.loose) or self._wiring.named_reference:
            return faults
        barred = np.zeros(shape, np.int8) if faults is None else faults.copy()
        barred[:, self._watch.loose] = Fault.JUMP
        return barred

    def _filter_run(self, used: FloatArray, faulty: IntArray) -> None:
        """Samples in which just these columns are faulty. They read as zeros, and their filters start afresh after."""
        if len(faulty) or len(self._faulty):
            used = used.copy()
            used[:, faulty] = 0
            self._filters.restart_channels(np.union1d(faulty, self._faulty), used[0])
            self._faulty = faulty
        self._signal.append(self._filters.feed(used))

    def _note_trouble(self, trouble: int, samples: int) -> None:
        """For the next so many samples, and for the filters' settling after them."""
        start, stop = self.end, self.end + samples + self._settling
        while self._troubles and self._troubles[0][1] < self._signal.start:
            self._troubles.popleft()
        if self._troubles and self._troubles[-1][2] == trouble and self._troubles[-1][1] >= start:
            start = self._troubles.pop()[0]
        self._troubles.append((start, stop, trouble))

    def window(self, start: int, stop: int) -> FloatArray:
        """A view, (bands, channels, lead + samples)."""
        return self._signal.view(start - self.lead, stop)[:, :-1].transpose(1, 2, 0)

    def plain(self, start: int, stop: int) -> FloatArray:
        """A copy, (channels, run-in + samples), that is only notched. It is zero before a restart of the filters."""
        first = start - self._run_in
        signal = self._signal.view(first, stop)[:, -1].T.copy()
        restart = max((end - self._settling for begin, end, _ in self._troubles if begin < stop), default=first)
        signal[:, : max(restart - first, 0)] = 0
        return signal

    def trouble(self, start: int, stop: int) -> str | None:
        """Why these samples are unusable, or None."""
        for first, end, trouble in reversed(self._troubles):
            if end <= start - self.lead:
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
        first = max(self._unbroken_from, self._signal.start + self._before)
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
