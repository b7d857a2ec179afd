"""Graphs on the electrodes: their weights, Kron reduction, and the graph Fourier basis."""

import numpy as np
from scipy.linalg import eigh, pinvh
from scipy.spatial.distance import cdist

from bci_server.core.arrays import FloatArray, IntArray


def structural_weights(places: FloatArray, width: float, reach: float) -> FloatArray:
    """`W_ij = exp(−D_ij² / 2 width²)` where the distance between two of the (channels, 3) places is under `reach`."""
    distances = cdist(places, places)
    weights = np.exp(-(distances**2) / (2 * width**2)) * (distances < reach)
    np.fill_diagonal(weights, 0)
    return weights


def functional_weights(covariance: FloatArray, width: float) -> FloatArray:
    """`exp(−(1 − ρ_ij)² / 2 width²)` of the channels' correlations. A flat channel correlates with none."""
    deviations = np.sqrt(np.diag(covariance))
    deviations = np.where(deviations > 0, deviations, 1)
    return np.exp(-((1 - covariance / np.outer(deviations, deviations)) ** 2) / (2 * width**2))


def laplacian(weights: FloatArray) -> FloatArray:
    return np.diag(weights.sum(axis=1)) - weights


def strongest_vertices(weights: FloatArray, count: int) -> IntArray:
    """Those of the highest weighted degree, in their own order."""
    return np.sort(np.argsort(-weights.sum(axis=1), kind="stable")[:count])


def kron_reduction(full: FloatArray, kept: IntArray) -> FloatArray:
    """`L_kk − L_kr L_rr⁻¹ L_rk`: the Laplacian on the kept vertices with the same effective resistances."""
    rest = np.setdiff1d(np.arange(len(full)), kept)
    if not len(rest):
        return full[np.ix_(kept, kept)]
    across = full[np.ix_(kept, rest)]
    # L_rr is singular when a whole component of the graph is removed.
    return full[np.ix_(kept, kept)] - across @ pinvh(full[np.ix_(rest, rest)]) @ across.T


def fourier_basis(graph_laplacian: FloatArray, count: int) -> FloatArray:
    """(count, vertices): the eigenvectors of the lowest graph frequencies."""
    return eigh(graph_laplacian)[1][:, :count].T
