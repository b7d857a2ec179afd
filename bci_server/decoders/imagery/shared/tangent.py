"""The geometry of covariances: their mean, and the flat space that touches it. Functions take any leading axes."""

import warnings
from collections.abc import Callable
from math import isqrt

import numpy as np

from bci_server.core.arrays import FloatArray

_LEAST_EIGENVALUE_SHARE = 1e-14
_MEAN_TOLERANCE = 0.05  # for each channel; a last step follows, which leaves a fraction of it
_MOST_MEAN_STEPS = 15


def map_eigenvalues(matrices: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """V f(Λ) Vᵀ of symmetric matrices VΛVᵀ."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _positive(values: FloatArray) -> FloatArray:
    return np.maximum(values, _LEAST_EIGENVALUE_SHARE * values[..., -1:])


def inverse_root(matrices: FloatArray) -> FloatArray:
    """The symmetric W with WCW = I."""
    return map_eigenvalues(matrices, lambda values: _positive(values) ** -0.5)


def riemann_mean(covariances: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Of (count, channels, channels), the M with the least Σ weight ‖log(M^−½ C M^−½)‖²."""
    # pyRiemann takes a second to import, and a live model never needs it.
    try:
        from pyriemann.geometry.mean import mean_riemann
    except ImportError:  # its place before 0.12
        from pyriemann.utils.mean import mean_riemann  # type: ignore[no-redef, unused-ignore]

    tolerance = _MEAN_TOLERANCE * covariances.shape[-1] ** 0.5
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached")  # any point near the mean serves
        return mean_riemann(covariances, tol=tolerance, maxiter=_MOST_MEAN_STEPS, sample_weight=weights)


def tangent_matrices(covariances: FloatArray, whitener: FloatArray) -> FloatArray:
    """log(W C Wᵀ), where W is the `inverse_root` of the point that the space touches."""
    return map_eigenvalues(whitener @ covariances @ whitener.swapaxes(-1, -2), lambda values: np.log(_positive(values)))


def tangent_vectors(covariances: FloatArray, whitener: FloatArray) -> FloatArray:
    """(..., channels (channels + 1) / 2): `tangent_matrices` as vectors."""
    return to_vectors(tangent_matrices(covariances, whitener))


def moved(point: FloatArray, step: FloatArray) -> FloatArray:
    """M^½ exp(S) M^½: the covariance whose tangent matrix at M is S."""
    root = map_eigenvalues(point, lambda values: _positive(values) ** 0.5)
    return root @ map_eigenvalues(step, np.exp) @ root


def to_vectors(matrices: FloatArray) -> FloatArray:
    """The upper triangles of symmetric matrices, weighted to keep their inner products."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, 2**0.5)


def to_matrices(vectors: FloatArray) -> FloatArray:
    """The inverse of `to_vectors`."""
    size = isqrt(2 * vectors.shape[-1])
    rows, columns = np.triu_indices(size)
    matrices = np.empty((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / np.where(rows == columns, 1, 2**0.5)
    return matrices
