"""Eye and muscle components, found by ICA and taken out by one fixed matrix."""

from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.stats import kurtosis
from sklearn.decomposition import FastICA

from bci_server.core.arrays import BoolArray, FloatArray
from bci_server.decoders.imagery.shared.covariance import sample_covariances
from bci_server.decoders.imagery.shared.spectra import log_band_power

_FEWEST_CHANNELS = 4
_MOST_COMPONENTS = 32
_MOST_SAMPLES = 6000
_MOST_STEPS = 60
_BLINK_KURTOSIS = 15.0
_FOREHEAD = 0.85  # toward the nose on a unit head
_MUSCLE_BANDS = ((8.0, 24.0), (24.0, 30.0))


def cleaning_matrix(trials: FloatArray, rate: float, places: FloatArray) -> tuple[FloatArray, int]:
    """(channels, channels) for (trials, channels, samples) at 8–30 Hz, and how many components it removes."""
    channels = trials.shape[1]
    power, directions = np.linalg.eigh(sample_covariances(trials).mean(axis=0))
    strong = np.flatnonzero(power > 1e-7 * power[-1])[-_MOST_COMPONENTS:]
    if len(strong) < _FEWEST_CHANNELS:
        return np.eye(channels), 0
    scales, directions = np.sqrt(power[strong]), directions[:, strong]
    white = (directions / scales).T @ trials
    samples = np.concatenate(list(white), axis=1).T
    with catch_warnings():
        simplefilter("ignore")  # Gaussian components never converge, and the artefacts do so early
        ica = FastICA(whiten=False, max_iter=_MOST_STEPS, tol=1e-3, w_init=np.eye(len(strong)))
        rotation = ica.fit(samples[:: len(samples) // _MOST_SAMPLES + 1]).components_
    filters, patterns = rotation @ (directions / scales).T, directions * scales @ rotation.T
    bad = _artefacts(rotation @ white, patterns, rate, places)
    return np.eye(channels) - patterns[:, bad] @ filters[bad], int(bad.sum())


def _artefacts(sources: FloatArray, patterns: FloatArray, rate: float, places: FloatArray) -> BoolArray:
    """Eyes: spiky, or strongest on the forehead. Muscle: a spectrum that rises. At most a third of the components."""
    spikiness = kurtosis(sources, axis=(0, 2)) / _BLINK_KURTOSIS
    on_forehead = places[np.abs(patterns).argmax(axis=0), 1] > _FOREHEAD
    density = np.exp(log_band_power(sources, rate, _MUSCLE_BANDS)).mean(axis=0) / np.diff(_MUSCLE_BANDS)[:, 0]
    badness = np.maximum(spikiness * np.where(on_forehead, 5, 1), density[:, 1] / density[:, 0])
    return (badness > 1) & (np.argsort(np.argsort(-badness)) < len(badness) // 3)
