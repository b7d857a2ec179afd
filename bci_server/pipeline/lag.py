"""Following the markers' lag from trial to trial."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bci_server.control import lag
from bci_server.control.attention import AttentionRule
from bci_server.core.arrays import FloatArray
from bci_server.pipeline.model import Model
from bci_server.pipeline.reader import Reader

_SHIFTS_AT_A_TIME = {True: 9, False: 1}  # by whether the decoder scores many shifts at little more than the cost of one
_LEAST_TRUE_GAIN = 0.5
_SLOW_DECODER_EVERY = 4  # trials, once the lag is known


def shift_evidence(model: Model, scores: FloatArray, step: int) -> FloatArray:
    """The log odds of a response at each shift, for (shifts, classes) scores.

    A calibration without a mistake leaves a small gain, so as to claim no certainty about the class. Where the scores
    are true log-likelihoods, the lag need not wait for that.
    """
    gain, rest_score, idle = model.stopping.gains[step], model.decoder.rest_score, model.paradigm.idle
    if rest_score is None or gain >= _LEAST_TRUE_GAIN:
        return model.attention_rule.log_odds(gain * scores, step, idle)
    return AttentionRule.uncalibrated((_LEAST_TRUE_GAIN,), rest_score).log_odds(_LEAST_TRUE_GAIN * scores, 0, idle)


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
        log_odds = shift_evidence(model, np.concatenate(parts), step)
        if np.isfinite(log_odds).all():
            self._belief = lag.carried(self._belief * lag.likelihoods(log_odds))
            best = int(self.shifts[self._belief.argmax()])
            self.milliseconds = round(-best * 1000 / self._rate, 1) if lag.is_known(self._belief) else None
