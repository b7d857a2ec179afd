"""Covariances of band-passed windows. They are always shrunk, as an average reference, a bridge or a flat channel
makes them singular. Every function takes any number of leading axes."""

import numpy as np

from bci_server.core.arrays import FloatArray

LEAST_SHRINKAGE = 1e-6
NO_POWER = 1e-100  # stands in for the power of a signal that is all zeros


def sample_covariances(windows: FloatArray) -> FloatArray:
    """XXᵀ/n of (..., channels, n). A band-passed signal has no mean to remove."""
    return windows @ windows.swapaxes(-1, -2) / windows.shape[-1]


def mean_power(covariances: FloatArray) -> FloatArray:
    """tr C / channels, as (..., 1, 1), and never zero."""
    return np.maximum(np.einsum("...ii", covariances) / covariances.shape[-1], NO_POWER)[..., None, None]


def normalise(covariances: FloatArray) -> FloatArray:
    """Scaled to a mean channel power of one."""
    return covariances / mean_power(covariances)


def shrink(covariances: FloatArray, amount: float | FloatArray) -> FloatArray:
    """(1 − a) C + a (tr C / channels) I, with one amount a for all or one for each matrix."""
    share = np.clip(amount, LEAST_SHRINKAGE, 1)[..., None, None]
    return (1 - share) * covariances + share * mean_power(covariances) * np.eye(covariances.shape[-1])


def shrunk_covariances(windows: FloatArray, amount: float | None = None) -> FloatArray:
    """(..., channels, channels), positive definite. With no `amount`, each window gets Ledoit and Wolf's:
    (mean ‖x‖⁴ − ‖C‖²) / (n ‖C − I‖²), for samples x scaled to a mean channel power of one."""
    covariances = sample_covariances(windows)
    if amount is not None:
        return shrink(covariances, amount)
    channels, samples = windows.shape[-2:]
    power = mean_power(covariances)
    norm = ((covariances / power) ** 2).sum(axis=(-1, -2))
    fourth = ((np.einsum("...ct,...ct->...t", windows, windows) / power[..., 0]) ** 2).mean(axis=-1)
    return shrink(covariances, (fourth - norm) / (samples * np.maximum(norm - channels, 1e-12)))
