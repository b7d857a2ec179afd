"""The average of the channels that are good at the time."""

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray

_QUARANTINE_SECONDS = 1.0


class AverageReference:
    """A channel leaves the average at a fault, and returns a second after its last one.

    Channels differ by millivolts of DC, so the average would step whenever one came or went. Summing the average of
    their changes gives the same signal, but for a constant, without the step. While fewer than `fewest` are good,
    the reference stands still.
    """

    def __init__(self, members: list[int], channels: int, sample_rate: float, fewest: int = 1) -> None:
        self._fewest = fewest
        self._weights = np.zeros(channels)
        self._weights[members] = 1 / len(members)
        self._quarantine = round(_QUARANTINE_SECONDS * sample_rate)
        self._barred_until = np.zeros(channels, np.int64)
        self._all_good_from = 0
        self._count = 0
        self._previous: FloatArray | None = None
        self._value = 0.0

    def feed(self, samples: FloatArray, faults: IntArray | None) -> FloatArray:
        """The reference for each sample."""
        previous = samples[:1] if self._previous is None else self._previous
        if faults is None and self._count >= self._all_good_from:
            reference = (samples - previous) @ self._weights + self._value
        else:
            index = np.arange(self._count, self._count + len(samples))[:, None]
            barred = np.where(False if faults is None else faults > 0, index + self._quarantine, self._barred_until)
            barred = np.maximum.accumulate(barred)
            self._barred_until, self._all_good_from = barred[-1], int(barred[-1].max())
            good = (barred <= index) & (self._weights > 0)
            good &= good.sum(axis=1, keepdims=True) >= self._fewest
            steps = (samples - np.concatenate([previous, samples[:-1]])) * good
            reference = self._value + np.cumsum(steps.sum(axis=1) / np.maximum(good.sum(axis=1), 1))
        self._count += len(samples)
        self._previous, self._value = samples[-1:].copy(), reference[-1]
        return reference
