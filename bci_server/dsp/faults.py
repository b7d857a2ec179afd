"""Samples that are no EEG: missing, railed, flat, or a jump."""

from enum import IntEnum

import numpy as np

from bci_server.core.arrays import BoolArray, FloatArray, IntArray

RAIL_MICROVOLTS = 5e6  # no amplifier's range is wider
# The ends of two narrower ranges: a Cyton rails at 187.5 mV, and an open BioSemi input sits just under its 262.1 mV.
_RANGE_ENDS = ((185_000.0, 187_600.0), (255_000.0, 262_200.0))
JUMP_MICROVOLTS = 10_000.0
FLAT_SECONDS = 0.05
_FLAT_SAMPLES_AT_LEAST = 10
_STILL_MICROVOLTS = 1e-8
# Stands in for NaN: it spreads through a resampler just as far as the taps reach, where NaN would spoil a whole block.
_MISSING = 1e30
_MISSING_AFTER_RESAMPLING = 1e12


class Fault(IntEnum):
    NONE = 0
    MISSING = 1
    RAILED = 2
    FLAT = 3
    JUMP = 4


FAULT_WORDS = {
    Fault.MISSING: "sends values that are not numbers",
    Fault.RAILED: "is railed",
    Fault.FLAT: "is flat",
    Fault.JUMP: f"jumped by over {JUMP_MICROVOLTS / 1000:g} mV",
}


def _largest(values: FloatArray) -> float:
    """NaN if there is one. This skips the set-up of `max`, which outweighs the work on a small array."""
    return values.item(values.argmax())


def finite(samples: FloatArray) -> FloatArray:
    """As float64, with a huge number for every NaN and infinity."""
    if not _largest(np.abs(samples)) < _MISSING:
        with np.errstate(invalid="ignore"):
            samples = np.where(np.abs(samples) < _MISSING, samples, _MISSING)
    return samples.astype(np.float64, copy=False)


def railed(sizes: FloatArray) -> BoolArray:
    """For the absolute values of (samples, channels): which lie at the end of the amplifier's range.

    The range is not stated, and on a wide one sound electrodes sit at offsets of hundreds of millivolts. So a value at
    the end of a known range is a fault, unless another channel lies beyond that end and so shows the range to be wider.
    """
    found = sizes >= RAIL_MICROVOLTS
    widest = np.where(found, 0.0, sizes).max(axis=1, keepdims=True)
    for near, end in _RANGE_ENDS:
        found |= (sizes >= near) & (sizes <= end) & (widest <= end)
    return found


class FaultDetector:
    """Judges each sample by itself and those before it."""

    def __init__(self, sample_rate: float, channels: int) -> None:
        self._flat_samples = max(round(FLAT_SECONDS * sample_rate), _FLAT_SAMPLES_AT_LEAST)
        self._previous: FloatArray | None = None
        self._count = 0
        self._last_change = np.zeros(channels, np.int64)

    def feed(self, samples: FloatArray) -> IntArray | None:
        """A `Fault` for each of (samples, channels), or None if all are sound."""
        previous = samples[:1] if self._previous is None else self._previous
        steps = np.abs(samples - np.concatenate([previous, samples[:-1]]))
        sizes = np.abs(samples)
        self._previous = samples[-1:].copy()
        self._count += len(samples)
        in_range = _largest(steps) < JUMP_MICROVOLTS and _largest(sizes) < _RANGE_ENDS[0][0]
        if in_range and steps.item(steps.argmin()) > _STILL_MICROVOLTS:
            self._last_change.fill(self._count - 1)
            return None
        index = np.arange(self._count - len(samples), self._count)[:, None]
        changed = np.maximum.accumulate(np.where(steps > _STILL_MICROVOLTS, index, self._last_change))
        self._last_change = changed[-1]
        faults = np.zeros(samples.shape, np.int8)
        faults[steps >= JUMP_MICROVOLTS] = Fault.JUMP
        faults[index - changed >= self._flat_samples] = Fault.FLAT
        faults[railed(sizes)] = Fault.RAILED
        faults[sizes >= _MISSING_AFTER_RESAMPLING] = Fault.MISSING
        return faults if faults.any() else None
