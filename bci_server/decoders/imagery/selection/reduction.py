"""Fewer features, and fewer outliers. Points are rows, and each projection is (dimensions, components)."""

import numpy as np
import scipy.linalg
from sklearn.svm import OneClassSVM

from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.decoders.heads import squared_distances

_MOST_L1_STEPS = 50


def l1_pca(points: FloatArray, count: int) -> FloatArray:
    """Orthonormal directions, each with the greatest `Σ |wᵀx|` of what the earlier ones leave (Kwak's fixed point)."""
    rest = points - np.median(points, axis=0)
    directions = np.zeros((points.shape[1], count))
    for direction in directions.T:
        units = rest / np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-12)
        signs = np.sign(rest @ units[np.abs(rest @ units.T).sum(axis=0).argmax()])
        for _ in range(_MOST_L1_STEPS):
            total = signs @ rest
            signs, before = np.sign(rest @ total), signs
            if (signs == before).all():
                break
        if (length := np.linalg.norm(total)) > 1e-9:
            direction[:] = total / length
        rest = rest - np.outer(rest @ direction, direction)
    return directions


def inliers(points: FloatArray, labels: IntArray, share: float) -> BoolArray:
    """All but the `share` of points that a one-class SVM finds most outlying. No class falls below four."""
    kept = np.ones(len(points), bool)
    if dropped := int(share * len(points)):
        centred = points - points.mean(axis=0)
        # With a small ν every outlier is a support vector on the boundary, and they all tie.
        typical = OneClassSVM(nu=0.5).fit(centred).decision_function(centred)
        for index in np.argsort(typical, kind="stable")[:dropped]:
            kept[index] = np.count_nonzero(kept & (labels == labels[index])) <= 4
    return kept


def nwfe(points: FloatArray, labels: IntArray, count: int) -> FloatArray:
    """Nonparametric weighted feature extraction: the leading eigenvectors of `S_w⁻¹ S_b`.

    Each point scatters about its inverse-distance weighted mean of each class, and weighs the more the nearer that
    mean is. `S_w` is averaged with its diagonal.
    """
    dimensions = points.shape[1]
    centred = points - points.mean(axis=0)
    closeness = 1 / np.sqrt(squared_distances(centred, centred) + 1e-12)
    np.fill_diagonal(closeness, 0)
    members = labels == np.unique(labels)[:, None]
    between, within = np.zeros((2, dimensions, dimensions))
    for own in members:
        weights = closeness[:, own]
        totals = weights.sum(axis=1, keepdims=True)
        offsets = np.where(totals > 0, centred - weights @ centred[own] / np.maximum(totals, 1e-300), 0)
        nearness = 1 / (np.linalg.norm(offsets, axis=1) + 1e-6)
        scaled = offsets * np.sqrt(nearness / ((members @ nearness) @ members))[:, None]
        within += scaled[own].T @ scaled[own]
        between += scaled[~own].T @ scaled[~own]
    within = (within + np.diag(np.diag(within))) / 2 + (1e-6 * np.trace(between) + 1e-12) * np.eye(dimensions)
    return scipy.linalg.eigh(between, within, check_finite=False)[1][:, ::-1][:, :count]
