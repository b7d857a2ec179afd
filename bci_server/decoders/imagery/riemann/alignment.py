"""Bringing recordings of different days to one centre."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.imagery.riemann.views import balanced_mean, tangent_shapes, without_power
from bci_server.decoders.imagery.shared.tangent import (
    inverse_root,
    moved,
    riemann_mean,
    tangent_matrices,
    to_matrices,
    to_vectors,
)

# Runs of one sitting differ by up to so many times what sampling explains. Only more than that is a new cap.
_DRIFT = 3.0


@dataclass(frozen=True)
class Aligned:
    features: FloatArray  # (trials, windows, features)
    references: FloatArray  # (groups, dimensions, dimensions)
    newest: FloatArray  # the reference to start a live signal from
    scatter: float


def session_groups(labels: IntArray, sessions: IntArray, commands: Collection[int] = ()) -> IntArray:
    """For each trial, the group that it is centred with, numbered in the order of the recordings.

    Centring a recording that lacks a class would take away what tells the classes apart. So recordings are joined
    until they hold every class, and any that are left over join the last group. But those stay apart if they hold
    only `commands`, as trials learned during use do: whatever marks their day would be taken for these commands.
    """
    groups, group, seen = np.zeros_like(labels), 0, set[int]()
    wanted = set(labels.tolist())
    for session in np.unique(sessions):
        groups[sessions == session] = group
        seen |= set(labels[sessions == session].tolist())
        if seen == wanted:
            group, seen = group + 1, set()
    left_over = groups == group
    if seen <= set(commands):
        groups[left_over] += np.unique(sessions[left_over], return_inverse=True)[1]
    else:
        groups[left_over] = group - 1
    return groups


def align(
    covariances: FloatArray, labels: IntArray, groups: IntArray, earlier: tuple[FloatArray, int] | None = None
) -> Aligned:
    """Map (trials, windows, dimensions, dimensions) to the tangent space at each group's own mean.

    A group that lacks a class is centred so that its classes lie where those of the groups before it do.
    `earlier` is the reference of an earlier model, and the count of its trials.
    """
    counts = np.bincount(groups)
    size = covariances.shape[-1]
    features = np.empty((*covariances.shape[:2], size * (size + 1) // 2))
    references = np.empty((len(counts), size, size))
    for group in range(len(counts)):
        own = groups == group
        references[group], present = balanced_mean(covariances[own], labels[own]), np.unique(labels[own])
        if len(present) < len(np.unique(labels)):
            place = np.mean([features[(groups < group) & (labels == k)].mean(axis=(0, 1)) for k in present], axis=0)
            references[group] = moved(references[group], -to_matrices(place))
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
