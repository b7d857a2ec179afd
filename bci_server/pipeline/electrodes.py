"""Which electrodes decoding does without, and when it takes them back."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.electrodes import positions
from bci_server.dsp.contact import ContactTest, regular
from bci_server.pipeline.model import Model

LOOSE = "is loose"

_BLOCK_SECONDS = 0.25
_BLOCKS_JUDGED, _BLOCKS_TO_BLAME = 6, 5
_LEAST_PROBATION_SECONDS = 2.0
_SETTLING_SECONDS = 0.5
_STRICTNESS_ON_PROBATION = 1.5  # so that a channel near the limit does not come and go
_BLOCKS_FOR_A_BASELINE = (20, 60, 240)
_NEIGHBOURHOOD = 0.6  # on the unit head: how far apart electrodes still see much the same
_OWN_SHARE = 0.1


@dataclass(frozen=True)
class Change:
    """Windows that end at `index` or later do without `dropped`: columns, each with what is wrong."""

    index: int
    dropped: Mapping[int, str]
    covariance: FloatArray  # to predict them by


class ElectrodeWatch:
    """Drops a channel at its first faulty sample, or once it has looked loose for over a second. It takes one back when
    it has been sound for longer than a window lasts, so that no window holds anything from its bad stretch.

    The usual covariance comes from the calibration's trials. For a model that keeps none, it is learned from the first
    sound minute, and guessed until then.
    """

    def __init__(self, model: Model, average_reference: bool, named_reference: bool) -> None:
        task, self._average, self._named = model.decoder.task, average_reference, named_reference
        self.block = task.samples(_BLOCK_SECONDS)
        self.changes: deque[Change] = deque()
        self.loose: list[int] = []
        least = task.samples(_LEAST_PROBATION_SECONDS)
        self._probation = max(least, model.decoder.lead + task.window_samples + task.samples(_SETTLING_SECONDS))
        self._dropped: dict[int, str] = {}
        self._bad_until: dict[int, int] = {}
        self._faulty_until: dict[int, int] = {}
        self._verdicts: deque[list[int]] = deque(maxlen=_BLOCKS_JUDGED)
        self._seen, self._sum = 0, np.zeros((len(task.channels),) * 2)
        if model.examples is None:
            self._expect(_covariance_by_place(task.channels), to_scale=False)
            # What a decoder has learned predicts better, but leaves out the mains that a test must expect.
            learned = model.decoder.spatial_covariance()
            if learned is not None and learned.shape == self._sum.shape and np.isfinite(learned).all():
                self._covariance = regular(learned, average_reference)
        else:
            self._expect(model.examples.covariance, to_scale=True)
            self._seen = _BLOCKS_FOR_A_BASELINE[-1]

    def _expect(self, covariance: FloatArray, to_scale: bool) -> None:
        self._covariance = regular(covariance, self._average)
        self._test = ContactTest(self._covariance, to_scale, self._named)

    def note_faults(self, faults: Mapping[int, str], start: int, stop: int) -> None:
        """These columns are flat, railed or missing from one sample to before another."""
        self._faulty_until |= dict.fromkeys(faults, stop)
        self._bad_until |= dict.fromkeys(faults, stop)
        self._settle(start + 1, {**faults, **self._dropped})

    def judge(self, signal: FloatArray, stop: int) -> None:
        """Take in a block, (samples, channels), with the sample before it."""
        steps = signal[1:] - signal[:-1]
        faulty = [column for column, until in self._faulty_until.items() if until >= stop - len(signal)]
        suspects = self._test.suspects(steps, faulty)
        self._verdicts.append(suspects)
        if not (suspects or self._dropped):
            self._learn(steps)
            return
        blamed = [each for each in suspects if sum(each in some for some in self._verdicts) >= _BLOCKS_TO_BLAME]
        doubted = self._test.suspects(steps, faulty, _STRICTNESS_ON_PROBATION) if self.loose else suspects
        self._bad_until |= {column: stop for column in (*blamed, *doubted) if column in (*blamed, *self._dropped)}
        still = {
            column: why for column, why in self._dropped.items() if stop - self._bad_until[column] < self._probation
        }
        self._settle(stop, dict.fromkeys(blamed, LOOSE) | still)

    def _settle(self, index: int, dropped: dict[int, str]) -> None:
        if dropped.keys() != self._dropped.keys():
            self._dropped = dict(sorted(dropped.items()))
            self.loose = [column for column, why in self._dropped.items() if why == LOOSE and column >= 0]
            self.changes.append(Change(index, self._dropped, self._covariance))

    def _learn(self, steps: FloatArray) -> None:
        if self._seen < _BLOCKS_FOR_A_BASELINE[-1]:
            self._seen += 1
            self._sum += steps.T @ steps / len(steps)
            if self._seen in _BLOCKS_FOR_A_BASELINE:
                self._expect(self._sum / self._seen, to_scale=True)


def _covariance_by_place(names: tuple[str, ...]) -> FloatArray:
    places = positions(names)
    if np.isnan(places).any():
        return (np.eye(len(names)) + 1) / 2
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    return np.exp(-0.5 * (distances / _NEIGHBOURHOOD) ** 2) + _OWN_SHARE * np.eye(len(names)) + 1
