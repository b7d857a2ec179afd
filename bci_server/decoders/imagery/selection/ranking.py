"""The order in which to add electrodes. Trials are (trials, bands, channels, span), in the criterion's bands."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.progress import Progress
from bci_server.decoders.imagery.selection.channel_features import (
    BAND,
    OUTLIERS,
    interval_count,
    most_informative,
    sharpening,
    window_powers,
)
from bci_server.decoders.imagery.shared.covariance import sample_covariances, shrink
from bci_server.decoders.imagery.shared.motor import motor_channels
from bci_server.decoders.imagery.shared.tangent import inverse_root, map_eigenvalues, tangent_matrices
from bci_server.decoders.task import Task
from bci_server.dsp.filters import Band

_MU, _BETA = Band(8, 13), Band(13, 30)
_SHRINKAGE = 0.01
_TRIALS_WORTH_THE_PRIOR = 30


def most_separating(trials: FloatArray, labels: IntArray, task: Task, count: int, progress: Progress) -> list[int]:
    """Channels one by one, each the one that moves the classes' mean covariances farthest apart.

    With few trials some far electrode always looks good by chance, so what one off the motor cortex adds counts
    `trials / (trials + 30)`.
    """
    means = _class_means(shrink(sample_covariances(trials), _SHRINKAGE), labels, task.class_count)
    trust = np.full(len(task.channels), len(labels) / (len(labels) + _TRIALS_WORTH_THE_PRIOR))
    trust[motor_channels(task.channels)] = 1
    picked: list[int] = []
    reached = 0.0
    while len(picked) < count:
        progress(len(picked) / count, f"picking electrode {len(picked) + 1}")
        rest = [channel for channel in range(len(trust)) if channel not in picked]
        sets = np.array([[*picked, channel] for channel in rest])
        spreads = _spread(means[..., sets[:, :, None], sets[:, None]], task.average_reference)
        best = int(np.argmax((spreads - reached) * trust[rest]))
        picked.append(rest[best])
        reached = spreads[best]
    return picked


def most_telling(trials: FloatArray, labels: IntArray, task: Task, count: int, progress: Progress) -> list[int]:
    """By the mutual information of their band power with the label, as `mi-select` picks them."""
    signals = sharpening(sample_covariances(trials[:, 0]).mean(axis=0)) @ trials[:, 0]
    powers = window_powers(signals, task, interval_count(task, len(labels)))
    return most_informative(powers, labels, count, OUTLIERS, inf, progress)


def _rhythms(of_decoder: tuple[Band, ...]) -> tuple[Band, ...]:
    """Mu and beta, and the decoder's own bands beyond them. Below 1 Hz a trial holds too few cycles to judge."""
    beyond = (band for band in of_decoder if band.low >= 1 and (band.high <= _MU.low or band.low >= _BETA.high))
    return _MU, _BETA, *beyond


@dataclass(frozen=True)
class Criterion:
    bands: Callable[[tuple[Band, ...]], tuple[Band, ...]]  # given the decoder's
    pick: Callable[[FloatArray, IntArray, Task, int, Progress], list[int]]


CRITERIA = {
    "distance": Criterion(_rhythms, most_separating),
    "mi": Criterion(lambda _: (BAND,), most_telling),
}


def _class_means(covariances: FloatArray, labels: IntArray, classes: int) -> FloatArray:
    """One step toward each class's Riemannian mean, which a trial with an artefact moves little."""
    whitener = inverse_root(covariances.mean(axis=0))
    logs, root = tangent_matrices(covariances, whitener), np.linalg.inv(whitener)
    means = np.array([logs[labels == label].mean(axis=0) for label in range(classes)])
    return root @ map_eigenvalues(means, np.exp) @ root


def _spread(means: FloatArray, own_reference: bool) -> FloatArray:
    """For each set of (classes, bands, sets, n, n) means, their squared distances from their centre, summed."""
    if own_reference and means.shape[-1] > 1:
        differences = np.diff(np.eye(means.shape[-1]), axis=0)  # they span the same as the set's own average reference
        means = differences @ means @ differences.T
    whitener = np.linalg.inv(np.linalg.cholesky(means.mean(axis=0)))
    logs = tangent_matrices(means, whitener)
    return np.sum((logs - logs.mean(axis=0)) ** 2, axis=(0, 1, 3, 4))
