"""Following the markers' lag from trial to trial."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bci_server.control import lag
from bci_server.core.arrays import FloatArray
from bci_server.pipeline.model import Model
from bci_server.pipeline.reader import Reader

_SHIFTS_AT_A_TIME = {True: 9, False: 1}  # by whether the decoder scores many shifts at little more than the cost of one
_SLOW_DECODER_EVERY = 4  # trials, once the lag is known


class LagFollower:
    """Scores each ended trial at every shift. That waits for spare time, but never past the next trial's start."""

    def __init__(self, model: Model) -> None:
        self._rate = model.decoder.task.sample_rate
        self.shifts = lag.shifts_at(self._rate) if model.decoder.needs_onset else np.zeros(1, np.int64)
        self.reach = int(self.shifts[-1])
        self.milliseconds: float | None = None  # by how much the markers are late, once that is known
        self._belief = lag.first_belief(len(self.shifts))
        self._scans: deque[Iterator[None]] = deque()
        self._trials = self.trusted_from = 0

    def forget(self, index: int) -> None:
        """The signal before this sample misleads."""
        self._scans.clear()
        self._belief, self.milliseconds, self.trusted_from = lag.first_belief(len(self.shifts)), None, index

    def belief(self) -> FloatArray:
        while self._scans:
            self.catch_up()
        return self._belief

    def catch_up(self) -> None:
        if self._scans and next(self._scans[0], self) is self:
            self._scans.popleft()

    def take(self, reader: Reader, start: int, step: int) -> None:
        """A trial whose window would begin at `start` if there were no lag, and that ended at this look."""
        self._trials += 1
        stop = start + reader.model.stopping.lengths[step]
        if start >= self.trusted_from and not reader.trouble(start - self.reach, stop + self.reach):
            window = reader.window(start - self.reach, stop + self.reach).copy()
            self._scans.append(self._scan(reader.model, window, step, self._trials % _SLOW_DECODER_EVERY == 0))

    def _scan(self, model: Model, window: FloatArray, step: int, in_turn: bool) -> Iterator[None]:
        decoder, length = model.decoder, model.stopping.lengths[step]
        if not (decoder.quick_cuts or in_turn or self.milliseconds is None):
            return
        cuts = [(self.reach + shift, self.reach + shift + length) for shift in self.shifts.tolist()]
        parts, size = [], _SHIFTS_AT_A_TIME[decoder.quick_cuts]
        for first in range(0, len(cuts), size):
            if first:
                yield
            parts.append(decoder.scores_of_cuts(window[None], cuts[first : first + size])[0])
        log_odds = model.attention_rule.log_odds(np.concatenate(parts), step, model.paradigm.idle)
        if np.isfinite(log_odds).all():
            self._belief = lag.carried(self._belief * lag.likelihoods(log_odds))
            best = int(self.shifts[self._belief.argmax()])
            self.milliseconds = round(-best * 1000 / self._rate, 1) if lag.is_known(self._belief) else None
