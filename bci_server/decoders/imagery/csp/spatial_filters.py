"""The maths of common spatial patterns. Covariances are (trials, windows, channels, channels) unless said otherwise."""

import numpy as np
from scipy.linalg import eigh

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.imagery.shared.covariance import NO_POWER, normalise, shrink

_SHRINKAGE = 1e-3
_NEIGHBOURS = 3
_FEWEST_TO_COMPARE = 4


def class_means(covariances: FloatArray, labels: IntArray) -> FloatArray:
    """(classes, channels, channels): the means of the trials' covariances, each scaled to the same trace."""
    unit = normalise(covariances.mean(axis=1))
    return shrink(np.array([unit[labels == label].mean(axis=0) for label in np.unique(labels)]), _SHRINKAGE)


def csp_filters(means: FloatArray, pairs: int, penalty: FloatArray | None = None) -> FloatArray:
    """(filters, channels): the `pairs` leading eigenvectors of (C₂ + K)⁻¹C₁, then those of (C₁ + K)⁻¹C₂.

    C₁ is each class in turn and C₂ the mean of the others. There are no more pairs than half the channels. Each filter
    passes a power of one, on average over the two.
    """
    channels = means.shape[-1]
    pairs = min(pairs, max(channels // 2, 1))
    found = []
    for own in means[: 1 if len(means) == 2 else None]:
        rest = (means.sum(axis=0) - own) / (len(means) - 1)
        for louder, quieter in ((own, rest), (rest, own)):
            below = quieter if penalty is None else quieter + penalty
            filters = eigh(louder, below, subset_by_index=(channels - pairs, channels - 1))[1].T[::-1]
            found.append(filters / np.sqrt(passed_power(filters, (own + rest) / 2))[:, None])
    return np.concatenate(found)


def passed_power(filters: FloatArray, covariances: FloatArray) -> FloatArray:
    """wᵀCw for each filter: (..., filters) of (..., channels, channels)."""
    return ((filters @ covariances) * filters).sum(axis=-1)


def log_shares(power: FloatArray, channels: int) -> FloatArray:
    """log(power / Σ power) over the last axis. With few channels the sum is much of what there is to see, and stays."""
    power = np.maximum(power, NO_POWER)
    return np.log(power if channels < _FEWEST_TO_COMPARE else power / power.sum(axis=-1, keepdims=True))


def smoothness_penalty(places: FloatArray) -> FloatArray:
    """The Laplacian of a graph that joins electrodes at (channels, 3) with exp(−d²/2r²), where r is their usual
    spacing: wᵀKw is large where neighbours get different weights. One with no known place is penalised alone."""
    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    penalty = np.eye(len(places))
    if len(known) > _NEIGHBOURS:
        distances = np.linalg.norm(places[known, None] - places[known], axis=2)
        spacing = np.median(np.sort(distances, axis=1)[:, 1 : _NEIGHBOURS + 1])
        links = np.exp(-0.5 * (distances / max(spacing, 1e-6)) ** 2)
        penalty[np.ix_(known, known)] = normalise(np.diag(links.sum(axis=1)) - links)
    return penalty


def leading_patterns(filters: FloatArray, means: FloatArray) -> FloatArray:
    """(classes, channels): how the source that is weakest in each class shows on the channels, with a peak of 1."""
    weakest = np.log(passed_power(filters, means) / passed_power(filters, means.mean(axis=0))).argmin(axis=1)
    patterns = filters[weakest] @ means.mean(axis=0)
    return patterns / np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
