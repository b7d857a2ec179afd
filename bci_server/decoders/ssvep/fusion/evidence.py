"""The likelihood of each target in a window, given what `fusion` has learned.

A harmonic's Fourier coefficients, one for each channel, are taken as complex Gaussian: of covariance N without the
flicker, and N + S with it. No phase enters. Filters that turn N into I and S into diag(r) split the log-likelihood
ratio into one term for each filter's output z: |z|² r / (1 + r) − log(1 + r).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.shared.harmonics import whitener

ComplexArray = NDArray[np.complexfloating[Any, Any]]

_BLOCKS = 4
_LEAST_SHRINKAGE = 0.15
# Which blocks make up the whole window, each of its beginnings, and each of its ends.
_BEGINNINGS = np.tri(_BLOCKS - 1, _BLOCKS)
_STRETCHES = np.concatenate([np.ones((1, _BLOCKS)), _BEGINNINGS, 1 - _BEGINNINGS])


def equalised(innovations: FloatArray, smoothing: int) -> FloatArray:
    """(windows, channels, samples) at unit power throughout, and close to white across the channels.

    Each window is its own yardstick, so that a blink, a tense neck or a drying electrode is not taken for a response.
    """
    channels, samples = innovations.shape[1:]
    power = uniform_filter1d((innovations**2).mean(axis=1, keepdims=True), min(smoothing, samples))
    even = innovations / np.sqrt(np.maximum(power, 1e-6 * power.mean(axis=2, keepdims=True) + 1e-300))
    shrinkage = _LEAST_SHRINKAGE + (1 - _LEAST_SHRINKAGE) * channels / (channels + samples)
    return whitener((1 - shrinkage) / samples * even @ even.mT + shrinkage * np.eye(channels)) @ even


def waves(hertz: FloatArray, samples: int, sample_rate: float) -> ComplexArray:
    """(samples, frequencies): exp(−2πi f t)."""
    return np.exp(-2j * np.pi / sample_rate * np.outer(np.arange(samples), hertz))


def coefficients(signals: FloatArray, table: ComplexArray) -> ComplexArray:
    """(..., samples) times (samples, frequencies), as one product of real matrices."""
    products = signals.reshape(-1, signals.shape[-1]) @ table.view(np.float64)
    return products.view(np.complex128).reshape(*signals.shape[:-1], table.shape[1])


def stretch_evidence(signals: FloatArray, table: ComplexArray, filters: ComplexArray, gains: FloatArray) -> FloatArray:
    """(stretches, windows, targets): the log-likelihood ratio against no flicker in each of `_STRETCHES`.

    `signals` is (windows, channels, samples), `table` (samples, targets × harmonics), `filters` (targets, harmonics,
    outputs, channels), and `gains` (targets, harmonics, outputs) is the r that one sample adds.
    """
    count, channels, samples = signals.shape
    edges = np.arange(_BLOCKS + 1) * samples // _BLOCKS
    blocks = [
        coefficients(signals[..., edges[i] : edges[i + 1]], table[edges[i] : edges[i + 1]]) for i in range(_BLOCKS)
    ]
    outputs = filters.reshape(table.shape[1], -1, channels) @ np.concatenate(blocks).T
    joined = _STRETCHES @ np.ascontiguousarray(outputs.reshape(-1, _BLOCKS * count).T).view(np.float64).reshape(
        _BLOCKS, -1
    )
    power = (joined[:, ::2] ** 2 + joined[:, 1::2] ** 2).reshape(len(joined), count, len(gains), -1)
    gain = gains.reshape(len(gains), -1)
    ratios = (_STRETCHES @ np.diff(edges))[:, None, None, None] * gain
    return (power * (gain / (1 + ratios))).sum(axis=3) - np.log1p(ratios).sum(axis=3)


def evidence_at_end(stretches: FloatArray, change_odds: float) -> FloatArray:
    """(windows, targets + 1), no flicker last: the log-likelihood ratio of what is looked at as the window ends.

    Either that held throughout, or it followed anything else at a border between blocks, with the log odds
    `change_odds`. The second case lets a strong response go as soon as it has stopped, long before it has left the
    window, and lets a new one count as soon as it has begun.
    """
    states = np.concatenate([stretches, np.zeros((*stretches.shape[:2], 1))], axis=2)
    before = np.logaddexp.reduce(states[1:_BLOCKS], axis=2, keepdims=True)
    ends = np.logaddexp(states[0], np.logaddexp.reduce(before + states[_BLOCKS:], axis=0) + change_odds)
    return ends - ends[:, -1:]
