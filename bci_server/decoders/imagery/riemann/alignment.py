"""Bringing recordings of different days to one centre."""

from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.imagery.riemann.views import balanced_mean, tangent_shapes, without_power
from bci_server.decoders.imagery.shared.tangent import inverse_root, moved, riemann_mean, tangent_matrices, to_vectors

# Runs of one sitting differ by up to so many times what sampling explains. Only more than that is a new cap.
_DRIFT = 3.0


@dataclass(frozen=True)
class Aligned:
    features: FloatArray  # (trials, windows, features)
    references: FloatArray  # (groups, dimensions, dimensions)
    newest: FloatArray  # the reference to start a live signal from
    scatter: float


def session_groups(labels: IntArray, sessions: IntArray) -> IntArray:
    """For each trial, the group that it is centred with, numbered in the order of the recordings.

    Centring a recording that lacks a class would take away what tells the classes apart. So recordings are joined
    until they hold every class, and any that are left over join the last group.
    """
    groups, group, seen = np.zeros_like(labels), 0, set[int]()
    wanted = set(labels.tolist())
    for session in np.unique(sessions):
        groups[sessions == session] = group
        seen |= set(labels[sessions == session].tolist())
        if seen == wanted:
            group, seen = group + 1, set()
    return np.minimum(groups, group - 1)


def align(
    covariances: FloatArray, labels: IntArray, groups: IntArray, earlier: tuple[FloatArray, int] | None = None
) -> Aligned:
    """Map (trials, windows, dimensions, dimensions) to the tangent space at each group's own mean.

    `earlier` is the reference of an earlier model, and the count of its trials.
    """
    counts = np.bincount(groups)
    size = covariances.shape[-1]
    features = np.empty((*covariances.shape[:2], size * (size + 1) // 2))
    references = np.empty((len(counts), size, size))
    for group in range(len(counts)):
        own = groups == group
        references[group] = balanced_mean(covariances[own], labels[own])
        features[own] = to_vectors(tangent_shapes(covariances[own], references[group]))
    scatter = float(np.median(np.linalg.norm(features, axis=2)))
    if len(counts) == 1 and earlier is None:
        return Aligned(features, references, references[0], scatter)

    known, weights = references, counts
    if earlier is not None:
        known, weights = np.concatenate([earlier[0][None], known]), np.append(earlier[1], counts)
    pooled = riemann_mean(known, weights.astype(np.float64))
    shift = tangent_matrices(references[-1], inverse_root(pooled))
    noise = np.sum(features.mean(axis=1) ** 2) / (len(labels) - len(counts)) * (1 / counts[-1] - 1 / weights.sum())
    found = np.sum(without_power(shift) ** 2)
    share = 1 - _DRIFT * noise / found if found > _DRIFT * noise else 0.0
    power = shift - without_power(shift)
    return Aligned(features, references, moved(pooled, power + share * (shift - power)), scatter)
