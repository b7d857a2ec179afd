"""Many channels to a few spatial components, so that a decoder's size does not grow with the cap."""

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.base import frequency_indices
from bci_server.decoders.ssvep.shared.harmonics import centred, harmonic_bases, whitener
from bci_server.decoders.task import Task

MOST_COMPONENTS = 16
_RIDGE = 1e-4


def class_means(trials: FloatArray, labels: IntArray, classes: int) -> FloatArray:
    members = np.eye(classes)[labels].T
    return np.tensordot(members / np.maximum(members.sum(axis=1, keepdims=True), 1), trials, 1)


def pooled_products(signals: FloatArray) -> FloatArray:
    """Σ X Xᵀ over (trials, rows, samples)."""
    rows = signals.swapaxes(0, 1).reshape(signals.shape[1], -1)
    return rows @ rows.T


def leading_filters(signal: FloatArray, noise: FloatArray, count: int, ridge: float) -> FloatArray:
    """(count, n): the filters w with the highest wᵀSw / wᵀNw, best first, scaled so that wᵀNw = 1."""
    white = whitener(noise, ridge)
    return np.linalg.eigh(white @ signal @ white.T)[1][:, ::-1][:, :count].T @ white


def _locked_and_total(task: Task, trials: FloatArray, labels: IntArray) -> tuple[FloatArray, FloatArray]:
    """The spatial covariance of the class means' harmonics, and of everything."""
    slopes = centred(np.diff(trials, axis=-1))  # flattens the spectrum, so that slow noise does not decide
    indices = frequency_indices(task)
    bases = harmonic_bases(task, slopes.shape[-1])[indices[indices >= 0]]
    locked = class_means(slopes, labels, task.class_count)[indices >= 0] @ bases.mT
    return pooled_products(locked), pooled_products(slopes)


def response_components(task: Task, trials: FloatArray, labels: IntArray, most: int = MOST_COMPONENTS) -> FloatArray:
    """(components, channels) for (trials, channels, samples): the identity where the channels are few, else the
    filters under which the class means' harmonics hold the largest share of the power."""
    if trials.shape[1] <= most:
        return np.eye(trials.shape[1])
    return leading_filters(*_locked_and_total(task, trials, labels), most, _RIDGE)


def response_patterns(task: Task, trials: FloatArray, labels: IntArray) -> FloatArray:
    """(up to 2, channels): how the response's clearest sources show on the scalp, each with a peak of 1."""
    locked, total = _locked_and_total(task, trials, labels)
    patterns = leading_filters(locked, total, 2, _RIDGE) @ total
    peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1, keepdims=True), axis=1)
    return patterns / np.where(peaks == 0, 1.0, peaks)


def levelled(trials: FloatArray) -> FloatArray:
    """Each of (trials, ..., channels, samples) at unit RMS, so that an artefact counts no more than a clean trial."""
    size = np.sqrt((trials**2).mean(axis=(-2, -1), keepdims=True))
    return trials / np.where(size > 0, size, 1.0)
