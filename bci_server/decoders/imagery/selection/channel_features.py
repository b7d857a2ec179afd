"""Each channel's band power over time, reduced to a few features, and the channels that tell most together."""

from time import monotonic

import numpy as np

from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.core.progress import Progress, silent
from bci_server.decoders.imagery.selection.entropy import POINTS_FOR_A_DIMENSION, mutual_information
from bci_server.decoders.imagery.selection.reduction import inliers, l1_pca, nwfe
from bci_server.decoders.imagery.shared.covariance import shrink
from bci_server.decoders.imagery.shared.spectra import log_band_power
from bci_server.decoders.imagery.shared.tangent import inverse_root
from bci_server.decoders.imagery.shared.windows import window_starts
from bci_server.decoders.task import Task
from bci_server.dsp.filters import Band

BAND = Band(8, 30)
OUTLIERS = 0.05

_SHARPENING_SHRINKAGE = 0.05
_BANDS = tuple((float(low), low + 2.0) for low in range(8, 30, 2))
_MOST_INTERVALS = 8
_SHORTEST_INTERVAL_SECONDS = 0.25
_TRIALS_FOR_AN_INTERVAL = 35
_PRINCIPAL_SHARE = 40 / 88
_TRIALS_FOR_A_FEATURE = 28
_MOST_FEATURES = 10
_MOST_JOINT_DIMENSIONS = 4


def sharpening(covariance: FloatArray) -> FloatArray:
    """The symmetric whitener. Like a surface Laplacian, it leaves each channel what its neighbours lack."""
    return inverse_root(shrink(covariance, _SHARPENING_SHRINKAGE))


def interval_count(task: Task, trials: int) -> int:
    """Into how many equal parts a window is cut: 8 with 280 trials, and fewer with fewer."""
    fitting = int(task.window_seconds / _SHORTEST_INTERVAL_SECONDS)
    return max(min(_MOST_INTERVALS, fitting, trials // _TRIALS_FOR_AN_INTERVAL), 1)


def band_powers(windows: FloatArray, task: Task, intervals: int) -> FloatArray:
    """(..., intervals × 11 bands) log power of (..., samples). Intervals yet to come get the others' mean."""
    length = min(task.window_samples // intervals, windows.shape[-1])
    seen = min(windows.shape[-1] // length, intervals)
    parts = windows[..., : seen * length].reshape(*windows.shape[:-1], seen, length)
    powers = log_band_power(parts, task.sample_rate, _BANDS)
    if seen < intervals:
        powers = np.concatenate([powers, powers.mean(axis=-2, keepdims=True).repeat(intervals - seen, -2)], axis=-2)
    return powers.reshape(*windows.shape[:-1], -1)


def window_powers(trials: FloatArray, task: Task, intervals: int) -> FloatArray:
    """(trials, windows, channels, features) of (trials, channels, span)."""
    length = task.window_samples
    starts = window_starts(trials.shape[-1], length)
    return np.stack([band_powers(trials[..., start : start + length], task, intervals) for start in starts], axis=1)


def fit_reduction(powers: FloatArray, labels: IntArray, outliers: float) -> tuple[FloatArray, BoolArray]:
    """L1-PCA and NWFE in one matrix for each channel, (channels, features, reduced), and the trials that are kept."""
    by_channel = powers.mean(axis=1).swapaxes(0, 1)
    principal = max(min(round(_PRINCIPAL_SHARE * powers.shape[-1]), len(labels) // 2), 1)
    reduced = min(max(len(labels) // _TRIALS_FOR_A_FEATURE, int(labels.max())), _MOST_FEATURES, principal)
    directions = np.array([l1_pca(points, principal) for points in by_channel])
    components = by_channel @ directions
    kept = inliers(np.hstack(list(components)), labels, outliers)
    projections = np.array([nwfe(points[kept], labels[kept], reduced) for points in components])
    return directions @ projections, kept


def most_informative(
    powers: FloatArray, labels: IntArray, count: int, outliers: float, seconds: float, progress: Progress = silent
) -> list[int]:
    """Channels one by one, each the one that most raises the mutual information of their features with the label.

    Once `seconds` have passed, the rest are the runners-up of the last round.
    """
    deadline = monotonic() + seconds
    projections, kept = fit_reduction(powers, labels, outliers)
    features, labels = powers[kept].mean(axis=1).swapaxes(0, 1) @ projections, labels[kept]
    dimensions = int(np.clip(np.bincount(labels).min() // POINTS_FOR_A_DIMENSION, 1, _MOST_JOINT_DIMENSIONS))

    def information(channels: list[int]) -> float:
        points = np.hstack(list(features[channels]))
        if points.shape[1] > dimensions:
            points = points @ nwfe(points, labels, dimensions)
        return mutual_information(points, labels)

    picked: list[int] = []
    count = min(count, len(features))
    while len(picked) < count:
        progress(len(picked) / count, f"picking electrode {len(picked) + 1}")
        rest = [channel for channel in range(len(features)) if channel not in picked]
        rest.sort(key=lambda channel: -information([*picked, channel]))
        picked += rest[: 1 if monotonic() < deadline else count - len(picked)]
    return picked
