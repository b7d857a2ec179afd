"""The geometry of covariances: their mean, and the flat space that touches it. Functions take any leading axes."""

from collections.abc import Callable

import numpy as np

from bci_server.core.arrays import FloatArray

_LEAST_EIGENVALUE_SHARE = 1e-14
_MEAN_TOLERANCE = 0.01  # for each channel; the covariances themselves scatter some fifty times as far


def map_eigenvalues(matrices: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """V f(Λ) Vᵀ of positive definite matrices VΛVᵀ."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, _LEAST_EIGENVALUE_SHARE * values[..., -1:])
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def inverse_root(matrices: FloatArray) -> FloatArray:
    """The symmetric W with WCW = I."""
    return map_eigenvalues(matrices, lambda values: values**-0.5)


def riemann_mean(covariances: FloatArray) -> FloatArray:
    """Of (count, channels, channels), the M with the least Σ ‖log(M^−½ C M^−½)‖²."""
    # pyRiemann takes a second to import, and a live model never needs it.
    try:
        from pyriemann.geometry.mean import mean_riemann
    except ImportError:  # its place before 0.12
        from pyriemann.utils.mean import mean_riemann  # type: ignore[no-redef, unused-ignore]

    return mean_riemann(covariances, tol=_MEAN_TOLERANCE * covariances.shape[-1] ** 0.5)


def tangent_matrices(covariances: FloatArray, whitener: FloatArray) -> FloatArray:
    """log(W C Wᵀ), where W is the `inverse_root` of the point that the space touches."""
    return map_eigenvalues(whitener @ covariances @ whitener.swapaxes(-1, -2), np.log)


def tangent_vectors(covariances: FloatArray, whitener: FloatArray) -> FloatArray:
    """(..., channels (channels + 1) / 2): the upper triangles of `tangent_matrices`, weighted to keep their norms."""
    rows, columns = np.triu_indices(whitener.shape[-2])
    return tangent_matrices(covariances, whitener)[..., rows, columns] * np.where(rows == columns, 1, 2**0.5)
