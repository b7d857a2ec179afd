"""The background EEG as a vector autoregression, whose innovations are white noise of slowly changing power."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.shared.harmonics import whitener
from bci_server.decoders.ssvep.shared.reduction import pooled_products

_RIDGE = 1e-5
_NULL_SHARE = 1e-9
_POWER_FLOOR = 0.05  # of the usual power: a signal that falls silent must not weigh without limit


def sphering(signals: FloatArray) -> FloatArray:
    """(rank, channels): decorrelates the slopes of (trials, channels, samples), and drops the directions that flat,
    bridged or average-referenced channels leave empty."""
    variances, directions = np.linalg.eigh(pooled_products(np.diff(signals)) / signals[:, 0].size)
    if variances[-1] <= 0:
        return directions.T
    kept = variances > _NULL_SHARE * variances[-1]
    return (directions[:, kept] / np.sqrt(variances[kept])).T


def lagged_moments(signals: FloatArray, order: int) -> FloatArray:
    """The mean of vvᵀ, where v joins `order` + 1 consecutive samples of (trials, channels, samples), oldest first.

    Each block is its upper left neighbour but for one sample at either end, so only the first row takes a full pass.
    """
    trials, channels, samples = signals.shape
    count = samples - order
    series = np.ascontiguousarray(signals.transpose(2, 0, 1))
    blocks = np.empty((order + 1, order + 1, channels, channels))
    for lag in range(order + 1):
        block = series[:count].reshape(-1, channels).T @ series[lag : lag + count].reshape(-1, channels)
        gained = series[count : samples - lag].mT @ series[count + lag :]
        lost = series[: order - lag].mT @ series[lag:order]
        diagonal = np.cumsum(np.concatenate([block[None], gained - lost]), axis=0)
        rows = np.arange(order + 1 - lag)
        blocks[rows, rows + lag], blocks[rows + lag, rows] = diagonal, diagonal.mT
    return blocks.swapaxes(1, 2).reshape((order + 1) * channels, -1) / (trials * count)


def fit_innovations(noise: FloatArray, order: int) -> FloatArray:
    """(order + 1, channels, channels): the taps, oldest first, of the filter that makes this noise white.

    They are the last rows of the inverse Cholesky factor of the lagged moments: each sample less its prediction from
    those before it, at unit variance.
    """
    channels = noise.shape[1]
    return whitener(lagged_moments(noise, order), _RIDGE)[-channels:].T.reshape(order + 1, channels, channels)


def innovation_covariance(mixing: FloatArray) -> FloatArray | None:
    """Between the channels, from the newest tap, (channels, outputs). None if that keeps too few directions of them."""
    return np.linalg.pinv(mixing @ mixing.T, hermitian=True) if mixing.shape[1] >= len(mixing) - 1 else None


def innovations(series: FloatArray, taps: FloatArray) -> FloatArray:
    """(..., samples − order, outputs) for (..., samples, channels) and taps (order + 1, channels, outputs)."""
    count = series.shape[-2] - len(taps) + 1
    result = series[..., :count, :] @ taps[0]
    for lag in range(1, len(taps)):
        result += series[..., lag : lag + count, :] @ taps[lag]
    return result


def power_kernel(memory: int) -> FloatArray:
    """Weights for a sample and the `memory` before it, oldest first."""
    ramp = np.arange(1.0, memory + 2)
    return ramp / ramp.sum()


def precision_of(power: FloatArray) -> FloatArray:
    return 1 / (power + _POWER_FLOOR)


def precisions(white: FloatArray, memory: int) -> FloatArray:
    """(..., samples − memory) for innovations (..., samples, channels): the inverse of their recent power. Weighing
    by it makes the noise heavy-tailed, so that a blink or a clenched jaw counts for little."""
    return precision_of(sliding_window_view((white**2).mean(axis=-1), memory + 1, axis=-1) @ power_kernel(memory))
