"""A view of a window: the covariance of one band, over one region of the head and one stretch of time."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.imagery.shared.covariance import normalise, sample_covariances, shrink
from bci_server.decoders.imagery.shared.tangent import inverse_root, map_eigenvalues, riemann_mean, tangent_matrices
from bci_server.dsp.filters import Band

SHRINKAGE = 0.01
_FEWEST_TO_IGNORE_POWER = 8
_MOST_AVERAGED = 120


@dataclass(frozen=True)
class Plan:
    """What a view is to look at. `prior` is its weight before any trial is seen."""

    band: Band
    motor: bool = False
    early: bool = False  # only the first half of a trial, which takes a cue to know
    most_dimensions: int | None = None
    prior: float = 1.0

    @property
    def name(self) -> str:
        return f"{self.band.low:g}–{self.band.high:g} Hz" + ", motor" * self.motor + ", first half" * self.early


class View(TypedDict):
    band: int
    stop: int | None  # how many of a window's samples it reads
    basis: FloatArray | None  # (dimensions, channels), orthonormal; None for the channels themselves
    shrinkage: float
    reference: FloatArray  # the mean covariance, where the tangent space touches
    scatter: float  # how far from it a window typically lies


def spatial_basis(signals: FloatArray, channels: list[int], most: int | None) -> FloatArray | None:
    """Picks `channels` of (trials, channels, samples), and keeps their `most` leading principal components."""
    basis = np.eye(signals.shape[1])[channels]
    if most is not None and len(channels) > most:
        pooled = basis @ normalise(sample_covariances(signals)).mean(axis=0) @ basis.T
        return np.linalg.eigh(pooled)[1][:, -most:].T @ basis
    return basis if len(channels) < signals.shape[1] else None


def view_covariances(view: View, windows: FloatArray, starts: list[int], length: int) -> FloatArray:
    """(trials, starts, dimensions, dimensions), shrunk, of (trials, bands, channels, samples)."""
    signals = windows[:, view["band"]] if view["basis"] is None else view["basis"] @ windows[:, view["band"]]
    parts = [sample_covariances(signals[..., start : start + length][..., : view["stop"]]) for start in starts]
    return shrink(np.stack(parts, axis=1), view["shrinkage"])


def balanced_mean(covariances: FloatArray, labels: IntArray) -> FloatArray:
    """The mean of (trials, windows, dimensions, dimensions), in which every class weighs the same."""
    trials, windows = covariances.shape[:2]
    each = int(np.clip(_MOST_AVERAGED // trials, 1, windows))
    rows = np.repeat(np.arange(trials), each)
    columns = (rows + np.tile(np.arange(each) * windows // each, trials)) % windows
    return riemann_mean(covariances[rows, columns], 1 / np.bincount(labels)[labels][rows])


def tangent_shapes(covariances: FloatArray, reference: FloatArray) -> FloatArray:
    return without_power(tangent_matrices(covariances, inverse_root(reference)))


def without_power(matrices: FloatArray) -> FloatArray:
    """Tangent matrices less their overall power, which drifts and says little. Few channels have little else."""
    size = matrices.shape[-1]
    if size < _FEWEST_TO_IGNORE_POWER:
        return matrices
    return matrices - np.einsum("...ii", matrices)[..., None, None] / size * np.eye(size)


def sharpened(weights: FloatArray, offsets: FloatArray) -> FloatArray:
    """(classes, dimensions, dimensions) weights with each eigenvalue λ turned to λ|λ|, and the same response to the
    classes' offsets. A task changes a few sources, while the noise of the estimate is spread over all of them."""
    sharp = without_power(map_eigenvalues(weights, lambda values: values * np.abs(values)))
    sharp -= sharp.mean(axis=0)
    before, after = np.vdot(weights, offsets), np.vdot(sharp, offsets)
    return sharp * (before / after) if before > 0 and after > 0 else weights


def quietened_pattern(view: View, offset: FloatArray) -> FloatArray:
    """How the source whose power a class's offset lowers most shows on the channels, with a peak of 1."""
    pattern = view["reference"] @ inverse_root(view["reference"]) @ np.linalg.eigh(offset)[1][:, 0]
    pattern = pattern if view["basis"] is None else pattern @ view["basis"]
    return pattern / pattern[np.abs(pattern).argmax()]
