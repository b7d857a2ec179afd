"""The windows of the task span that an imagery decoder learns from."""

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.decoders.imagery.shared.covariance import sample_covariances

_MOST_WINDOWS = 7


def window_starts(span: int, window: int) -> list[int]:
    """Evenly spread over the span, overlapping by half or more where `_MOST_WINDOWS` allows."""
    spare = max(span - window, 0)
    count = min(1 + int(np.ceil(2 * spare / window - 0.1)), _MOST_WINDOWS)
    return np.linspace(0, spare, count).round().astype(int).tolist()


def window_covariances(trials: FloatArray, window: int) -> FloatArray:
    """(trials, windows, ..., channels, channels) of (trials, ..., channels, span), not yet shrunk."""
    starts = window_starts(trials.shape[-1], window)
    return np.stack([sample_covariances(trials[..., start : start + window]) for start in starts], axis=1)
