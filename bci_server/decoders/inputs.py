"""Checks on what a program hands to a bare decoder, which neither filters nor translates labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.caller import warn_caller
from bci_server.core.errors import listing
from bci_server.decoders.task import Task
from bci_server.dsp.filters import Band

_USE_CLASSIFIER = "bci_server.Classifier takes unfiltered epochs, MNE's too, and any labels."
_MARGIN = 1.5  # a band-pass lets some power through this far beyond its edges
_MOST_OUTSIDE = 0.25


def checked_labels(y: Any, task: Task) -> IntArray:
    given = np.asarray(y)
    try:
        labels = given.astype(np.int64)
    except (ValueError, TypeError):
        labels = None
    if labels is None or ((labels < 0) | (labels >= task.class_count)).any():
        raise ValueError(
            f"y holds {listing(map(repr, dict.fromkeys(given.ravel().tolist())))}. A bare decoder's labels count the "
            f"paradigm's classes, from 0 to {task.class_count - 1}. {_USE_CLASSIFIER}"
        )
    return labels


def checked_windows(X: Any, task: Task, bands: Sequence[Band]) -> FloatArray:
    """(trials, bands, channels, samples). With one band, that axis may be left out."""
    wanted = f"Give (trials, {len(bands)} bands, {len(task.channels)} channels, samples), filtered. {_USE_CLASSIFIER}"
    if hasattr(X[0] if isinstance(X, list) and X else X, "get_data"):
        raise ValueError(f"X is an object of MNE's. {wanted}")
    given = np.asarray(X, dtype=np.float64)
    windows = given[:, None] if given.ndim == 3 else given
    if windows.ndim != 4 or windows.shape[1:3] != (len(bands), len(task.channels)):
        raise ValueError(f"X is {given.shape}. {wanted}")
    if given.ndim == 3 and given.size and _share_outside(given, bands[0], task.sample_rate) > _MOST_OUTSIDE:
        warn_caller(
            f"X looks unfiltered, and a bare decoder does not filter. Band-pass it to {bands[0].low:g}–"
            f"{bands[0].high:g} Hz first. {_USE_CLASSIFIER}"
        )
    return windows


def _share_outside(epochs: FloatArray, band: Band, rate: float) -> float:
    power = (np.abs(np.fft.rfft(epochs * np.hanning(epochs.shape[-1]))) ** 2).sum(axis=(0, 1))
    hz = np.fft.rfftfreq(epochs.shape[-1], 1 / rate)
    return float(power[(hz < band.low / _MARGIN) | (hz > band.high * _MARGIN)].sum() / (power.sum() or 1.0))
