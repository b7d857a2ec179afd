"""Harmonics of a flicker, the filter bank that separates them, and canonical correlation."""

from functools import lru_cache

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.decoders.task import Task
from bci_server.dsp.filters import MAINS_HZ, Band

_USUAL_TOP_HZ = 90.0
_USABLE_SHARE_OF_RATE = 0.45
_RIDGE = 1e-9
_MAINS_MARGIN_HZ = 0.6


def frequencies(task: Task) -> tuple[float, ...]:
    """The targets' distinct frequencies, rising."""
    return tuple(sorted({each.frequency for each in task.paradigm.classes if each.frequency}))


def top_frequency(task: Task) -> float:
    """The highest frequency in which a response is sought."""
    return min(max(_USUAL_TOP_HZ, 1.1 * frequencies(task)[-1]), _USABLE_SHARE_OF_RATE * task.sample_rate)


def harmonic_count(task: Task, frequency: float, most: int = 5) -> int:
    return max(1, min(most, int(top_frequency(task) / frequency)))


def filter_bank(task: Task, most: int = 5) -> tuple[Band, ...]:
    """Band m starts just under the m-th harmonic of the slowest target, and all end at the top frequency."""
    lowest, top = frequencies(task)[0], top_frequency(task)
    edges = [m * lowest - min(2.0, lowest / 4) for m in range(1, most + 1)]
    return tuple(Band(edge, top) for edge in edges[:1] + [edge for edge in edges[1:] if edge < top - 6])


def band_weights(count: int) -> FloatArray:
    """m^−1.25 + 0.25 for band m: the response weakens with each harmonic."""
    return np.arange(1, count + 1) ** -1.25 + 0.25


def sinusoids(frequency: float, harmonics: int, samples: int, sample_rate: float) -> FloatArray:
    """(2 × harmonics, samples): the cosines, then the sines."""
    angles = 2 * np.pi * frequency / sample_rate * np.outer(np.arange(1, harmonics + 1), np.arange(samples))
    return np.concatenate([np.cos(angles), np.sin(angles)])


def whitener(covariance: FloatArray, ridge: float = _RIDGE) -> FloatArray:
    """W with W C Wᵀ = I, for (..., n, n). The ridge, a share of the mean variance, carries it over a singular C."""
    size = covariance.shape[-1]
    level = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / size
    return np.linalg.inv(np.linalg.cholesky(covariance + np.where(level > 0, ridge * level, 1.0) * np.eye(size)))


def centred(signals: FloatArray) -> FloatArray:
    return signals - signals.mean(axis=-1, keepdims=True)


def orthonormal(signals: FloatArray) -> FloatArray:
    """Orthonormal rows that span the centred rows of (..., rows, samples)."""
    rows = centred(signals)
    return whitener(rows @ rows.mT) @ rows


def harmonic_basis(task: Task, frequency: float, samples: int, most: int = 5) -> FloatArray:
    """(2 × most, samples): an orthonormal basis of a frequency's harmonics, padded with rows of zeros.

    A higher harmonic that falls on the mains is left out: what the notch leaves there would count for its target.
    """
    orders = np.arange(1, harmonic_count(task, frequency, most) + 1)
    clear = (orders == 1) | (np.abs(frequency * orders[:, None] - MAINS_HZ).min(axis=1) > _MAINS_MARGIN_HZ)
    rows = orthonormal(sinusoids(frequency, len(orders), samples, task.sample_rate)[np.tile(clear, 2)])
    return np.pad(rows, ((0, 2 * most - len(rows)), (0, 0)))


def without_mains(task: Task, signals: FloatArray) -> FloatArray:
    """(..., samples, channels) less any steady hum, at the mains' frequencies where no target flickers."""
    lines = [
        sinusoids(hz, 1, signals.shape[-2], task.sample_rate)
        for hz in np.outer(MAINS_HZ, (1, 2)).ravel()
        if hz < task.sample_rate / 2 and np.abs(hz - np.array(frequencies(task))).min() > _MAINS_MARGIN_HZ
    ]
    if not lines:
        return signals
    basis = orthonormal(np.concatenate(lines))
    return signals - basis.T @ (basis @ signals)


@lru_cache(maxsize=64)
def harmonic_bases(task: Task, samples: int, most: int = 5) -> FloatArray:
    """(frequencies, 2 × most, samples): the basis of each of the task's frequencies."""
    bases = np.array([harmonic_basis(task, frequency, samples, most) for frequency in frequencies(task)])
    bases.flags.writeable = False
    return bases


def cross_products(signals: FloatArray, bases: FloatArray) -> FloatArray:
    """(..., bases, rows, basis rows) for signals (..., rows, samples) and bases (bases, basis rows, samples)."""
    products = signals @ bases.reshape(-1, bases.shape[-1]).T
    return products.reshape(*signals.shape[:-1], *bases.shape[:2]).swapaxes(-2, -3)


def squared_correlations(signals: FloatArray, bases: FloatArray) -> FloatArray:
    """(..., bases): the top squared canonical correlation of (..., channels, samples) with each orthonormal basis."""
    cross = cross_products(orthonormal(signals), bases)
    gram = cross @ cross.mT if cross.shape[-2] < cross.shape[-1] else cross.mT @ cross
    return np.linalg.eigvalsh(gram)[..., -1]
