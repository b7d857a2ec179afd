"""Entropy and mutual information, in nats, by the kpN estimator."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import digamma, ndtr

from bci_server.core.arrays import FloatArray, IntArray

POINTS_FOR_A_DIMENSION = 4

_NEIGHBOUR = 4
_FEWEST_IN_A_FIT = 20
_SHARE_IN_A_FIT = 0.2  # a Gaussian fitted to little more than the box is too narrow, and the entropy too low
_RIDGE = 1e-3


def kpn_entropy(points: FloatArray, k: int = _NEIGHBOUR, p: int | None = None) -> float:
    """`ψ(N) − ψ(k) + mean(log G_i − log g_i(x_i))` of (N, dimensions) points.

    `g_i` is the Gaussian of x_i and its p nearest neighbours, and `G_i` its integral over the box about x_i that
    reaches the k-th. Both k and p are lowered to what N allows.
    """
    count, dimensions = points.shape
    p = p or max(POINTS_FOR_A_DIMENSION * dimensions, _FEWEST_IN_A_FIT, round(_SHARE_IN_A_FIT * count))
    k, p = min(k, count - 1), min(p, count - 1)
    distances = cdist(points, points, "chebyshev")
    order = np.argsort(distances, axis=1, kind="stable")
    reach = np.maximum(distances[np.arange(count), order[:, k]], 1e-9 * distances.max() + 1e-30)
    neighbours = points[order[:, : p + 1]] - points[:, None]
    means = neighbours.mean(axis=1)
    neighbours -= means[:, None]
    covariances = neighbours.swapaxes(1, 2) @ neighbours / p + _RIDGE * reach[:, None, None] ** 2 * np.eye(dimensions)
    return float(digamma(count) - digamma(k) + np.mean(_log_mass_over_density(means, covariances, reach)))


def _log_mass_over_density(means: FloatArray, covariances: FloatArray, reach: FloatArray) -> FloatArray:
    """For each Gaussian, the log of its mass in the box ±reach over its density at the origin.

    The mass is taken one axis after another, each time matching a Gaussian to what is left (Mendell and Elston).
    """
    distance = np.sum(means * np.linalg.solve(covariances, means[..., None])[..., 0], axis=1)
    result = 0.5 * (distance + np.linalg.slogdet(2 * np.pi * covariances)[1])
    for axis in range(means.shape[1]):
        deviation = np.sqrt(covariances[:, axis, axis])
        low, high = (-reach - means[:, axis]) / deviation, (reach - means[:, axis]) / deviation
        mass = np.maximum(np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)), 1e-300)
        at_low, at_high = np.exp(-0.5 * np.array([low, high]) ** 2) / (np.sqrt(2 * np.pi) * mass)
        shift = at_low - at_high
        lost = np.clip(shift**2 - low * at_low + high * at_high, 0, 1)
        slopes = covariances[:, axis] / deviation[:, None]
        means = means + slopes * shift[:, None]
        covariances = covariances - lost[:, None, None] * slopes[:, :, None] * slopes[:, None]
        result += np.log(mass)
    return result


def mutual_information(points: FloatArray, labels: IntArray) -> float:
    """`H(X) − Σ P(y) H(X | y)`. A class of one point has no entropy, and is left out."""
    counts = np.bincount(labels)
    usable = np.flatnonzero(counts > 1)
    if len(usable) < 2:
        return 0.0
    within = [kpn_entropy(points[labels == label]) for label in usable]
    return kpn_entropy(points[counts[labels] > 1]) - float(np.average(within, weights=counts[usable]))
