"""The slow potentials that follow a cue. Eye movements toward the cue are among them."""

from typing import TypedDict

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.decoders.imagery.shared.covariance import NO_POWER, sample_covariances, shrink
from bci_server.decoders.imagery.shared.tangent import inverse_root
from bci_server.dsp.filters import Band

SLOW_BAND = Band(0.3, 3, 2)
SLOW_NAME = "slow potentials"

_BIN_SECONDS = 0.125
_FADE_SECONDS = 1.0
_LONGEST_SECONDS = 3.0
_SHRINKAGE = 0.3


class Slow(TypedDict):
    band: int
    bin: int  # samples that are averaged
    taper: FloatArray  # (bins,), of unit length
    whitener: FloatArray
    centre: FloatArray  # (bins, channels)


def fit_slow(trials: FloatArray, band: int, sample_rate: float) -> Slow:
    """Of (trials, bands, channels, samples). Its centre is left at zero."""
    size = min(round(_BIN_SECONDS * sample_rate), trials.shape[-1])
    bins = min(trials.shape[-1] // size, round(_LONGEST_SECONDS / _BIN_SECONDS))
    taper = np.exp(-np.arange(bins) * _BIN_SECONDS / _FADE_SECONDS)
    binned = _binned(trials[:, band], size, bins)
    whitener = inverse_root(shrink(sample_covariances(binned - binned.mean(axis=0)).mean(axis=0), _SHRINKAGE))
    centre = np.zeros((bins, len(whitener)))
    return Slow(band=band, bin=size, taper=taper / np.linalg.norm(taper), whitener=whitener, centre=centre)


def slow_features(slow: Slow, windows: FloatArray) -> FloatArray:
    """(windows, bins × channels): the whitened and tapered waveform, scaled to unit length to tame artefacts, less the
    centre. A window that ends early gives the leading features alone."""
    binned = _binned(windows[:, slow["band"]], slow["bin"], len(slow["taper"]))
    taper = slow["taper"][: binned.shape[-1]]
    waves = binned.swapaxes(1, 2) @ slow["whitener"] * taper[:, None]
    waves *= np.sqrt(taper @ taper / (np.einsum("wbc,wbc->w", waves, waves) + NO_POWER))[:, None, None]
    return (waves - slow["centre"][: len(taper)]).reshape(len(windows), len(taper) * waves.shape[2])


def _binned(signals: FloatArray, size: int, most: int) -> FloatArray:
    bins = min(signals.shape[-1] // size, most)
    return signals[..., : bins * size].reshape(*signals.shape[:-1], bins, size).mean(axis=-1)
