"""Power in frequency bands, from the Fourier transform of a window."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft

from bci_server.core.arrays import FloatArray
from bci_server.decoders.imagery.shared.covariance import NO_POWER

Edges = tuple[tuple[float, float], ...]


def spectra(windows: FloatArray, rate: float) -> tuple[NDArray[np.complex128], FloatArray]:
    """(..., frequencies), scaled to the same power at any length, and the frequencies: at most 1 Hz apart."""
    length = _padded(windows.shape[-1], rate)
    return rfft(windows, length) / np.sqrt(length * windows.shape[-1]), np.fft.rfftfreq(length, 1 / rate)


def band_members(frequencies: FloatArray, bands: Edges) -> FloatArray:
    """(frequencies, bands): one where low ≤ frequency < high."""
    low, high = np.array(bands).T
    return ((frequencies[:, None] >= low) & (frequencies[:, None] < high)).astype(np.float64)


def log_band_power(windows: FloatArray, rate: float, bands: Edges) -> FloatArray:
    """(..., bands) of (..., samples)."""
    samples = windows.shape[-1]
    length = _padded(samples, rate)
    found = rfft(windows, length)
    return np.log((found.real**2 + found.imag**2) @ _members(length, rate, bands) / (length * samples) + NO_POWER)


def _padded(samples: int, rate: float) -> int:
    return next_fast_len(max(samples, int(np.ceil(rate))), real=True)


@lru_cache(maxsize=64)
def _members(length: int, rate: float, bands: Edges) -> FloatArray:
    return band_members(np.fft.rfftfreq(length, 1 / rate), bands)
