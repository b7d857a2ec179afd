"""Classifiers of feature vectors: fitted by scikit-learn, kept as arrays, and run without it.

A head is a dict that a model file can hold. Its scores are roughly log-likelihoods, with all classes equally likely.
Shifting the features, or scaling them all alike, changes nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from bci_server.core.arrays import FloatArray, IntArray

Head = dict[str, Any]

HEADS = ("svm", "tree", "knn", "lda", "qda")

_DEEPEST_TREE = 24
_LEAST_SHRINKAGE = 1e-3
_LEAST_VARIANCE = 1e-9
_VOTE_PRIOR = 0.5


def fit_head(kind: str, features: FloatArray, labels: IntArray, classes: int, neighbours: int = 11) -> Head:
    """`features` is (examples, dimensions), with every class present. `neighbours` is for `knn`, and is lowered to the
    size of the smallest class."""
    centre = features.mean(axis=0)
    scale = float(np.sqrt(np.mean((features - centre) ** 2))) or 1.0
    points = (features - centre) / scale
    if kind == "knn":
        count = min(neighbours, int(np.bincount(labels).min()))
        fitted: Head = {"points": points, "members": np.eye(classes)[labels], "neighbours": count}
    else:
        fitted = _FITTERS[kind](points, labels, classes)
    return {"kind": kind, "centre": centre, "scale": scale, **fitted}


def head_scores(head: Head, features: FloatArray) -> FloatArray:
    """(examples, classes) for (examples, dimensions)."""
    return _SCORERS[head["kind"]](head, (features - head["centre"]) / head["scale"])


def squared_distances(first: FloatArray, second: FloatArray) -> FloatArray:
    """(m, n) between the rows of (m, dimensions) and (n, dimensions)."""
    lengths = np.einsum("ij,ij->i", first, first)[:, None] + np.einsum("ij,ij->i", second, second)
    return np.maximum(lengths - 2 * first @ second.T, 0)


def _pooled(points: FloatArray, labels: IntArray, classes: int) -> tuple[FloatArray, FloatArray]:
    """The class means, and the Ledoit–Wolf covariance about them, shrunk toward its diagonal."""
    means = np.array([points[labels == label].mean(axis=0) for label in range(classes)])
    residuals = points - means[labels]
    variances = np.mean(residuals**2, axis=0) + _LEAST_VARIANCE
    estimate = ledoit_wolf_shrinkage(residuals / np.sqrt(variances), assume_centered=True)
    # Ledoit–Wolf sees no noise in a class of two, whose residuals mirror each other.
    least = 1.0 if len(points) <= 2 * classes else _LEAST_SHRINKAGE
    shrinkage = float(np.clip(estimate, least, 1))
    return means, (1 - shrinkage) * residuals.T @ residuals / len(points) + shrinkage * np.diag(variances)


def _fit_lda(points: FloatArray, labels: IntArray, classes: int) -> Head:
    means, covariance = _pooled(points, labels, classes)
    weights = np.linalg.solve(covariance, means.T)
    return {"weights": weights, "bias": -0.5 * np.sum(means.T * weights, axis=0)}


def _lda_scores(head: Head, points: FloatArray) -> FloatArray:
    return points @ head["weights"] + head["bias"]


def _fit_qda(points: FloatArray, labels: IntArray, classes: int) -> Head:
    """Each class's covariance leans on the pooled one, which counts as two examples for each dimension."""
    means, pooled = _pooled(points, labels, classes)
    prior = 2 * points.shape[1]
    residuals = [points[labels == label] - mean for label, mean in enumerate(means)]
    roots = np.linalg.cholesky([(each.T @ each + prior * pooled) / (len(each) + prior) for each in residuals])
    bias = -np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return {"means": means, "whiteners": np.linalg.inv(roots).swapaxes(1, 2), "bias": bias}


def _qda_scores(head: Head, points: FloatArray) -> FloatArray:
    white = (points - head["means"][:, None]) @ head["whiteners"]
    return head["bias"] - 0.5 * np.sum(white**2, axis=2).T


def _fit_svm(points: FloatArray, labels: IntArray, classes: int) -> Head:
    """One RBF machine for each class against the rest, over shared support vectors."""
    gamma = 1 / points.shape[1]
    weights, bias = np.zeros((len(points), classes)), np.zeros(classes)
    for label in range(classes == 2, classes):
        machine = SVC(gamma=gamma, class_weight="balanced").fit(points, labels == label)
        weights[machine.support_, label], bias[label] = machine.dual_coef_[0], machine.intercept_[0]
    if classes == 2:
        weights[:, 0], bias[0] = -weights[:, 1], -bias[1]
    support = weights.any(axis=1)
    return {"points": points[support], "weights": weights[support], "bias": bias, "gamma": gamma}


def _svm_scores(head: Head, points: FloatArray) -> FloatArray:
    return np.exp(-head["gamma"] * squared_distances(points, head["points"])) @ head["weights"] + head["bias"]


def _fit_tree(points: FloatArray, labels: IntArray, classes: int) -> Head:
    leaf = max(int(np.bincount(labels).min()) // 5, 1)
    grower = DecisionTreeClassifier(
        max_depth=_DEEPEST_TREE, min_samples_leaf=leaf, class_weight="balanced", random_state=0
    )
    tree = grower.fit(points, labels).tree_
    votes = tree.value[:, 0] * tree.n_node_samples[:, None] + _VOTE_PRIOR
    children = np.column_stack([tree.children_left, tree.children_right])
    return {
        "children": np.where(children < 0, np.arange(tree.node_count)[:, None], children),  # a leaf leads to itself
        "features": np.maximum(tree.feature, 0),
        "thresholds": tree.threshold.copy(),
        "scores": np.log(votes / votes.sum(axis=1, keepdims=True)),
        "depth": int(tree.max_depth),
    }


def _tree_scores(head: Head, points: FloatArray) -> FloatArray:
    rows, nodes = np.arange(len(points)), np.zeros(len(points), np.int64)
    for _ in range(min(head["depth"], _DEEPEST_TREE)):
        above = points[rows, head["features"][nodes]] > head["thresholds"][nodes]
        nodes = head["children"][nodes, above.astype(np.int64)]
    return head["scores"][nodes]


def _knn_scores(head: Head, points: FloatArray) -> FloatArray:
    nearest = np.argsort(squared_distances(points, head["points"]), axis=1, kind="stable")[:, : head["neighbours"]]
    votes = head["members"][nearest]
    # The nearest neighbour's extra tenth of a vote breaks ties, which would otherwise go to the first class.
    return np.log(votes.sum(axis=1) + 0.1 * votes[:, 0] + _VOTE_PRIOR)


_FITTERS: dict[str, Callable[[FloatArray, IntArray, int], Head]] = {
    "svm": _fit_svm,
    "tree": _fit_tree,
    "lda": _fit_lda,
    "qda": _fit_qda,
}
_SCORERS: dict[str, Callable[[Head, FloatArray], FloatArray]] = {
    "svm": _svm_scores,
    "tree": _tree_scores,
    "knn": _knn_scores,
    "lda": _lda_scores,
    "qda": _qda_scores,
}
