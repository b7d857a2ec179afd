"""The maths of the spatiotemporal beamformer: one-period segments, their shrunk covariance, and the filter."""

from typing import Literal

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray

Shrinkage = Literal["none", "cc", "glc", "mcc", "mglc"]

_RIDGE = 1e-10  # keeps a singular covariance solvable, and is too small to act as shrinkage


def segment_indices(period: float, samples: int, stride: int) -> IntArray:
    """(segments, points): every `stride`-th sample of each whole period. Segment i starts at i × period, rounded.

    A window shorter than the period gives one segment that is cut short.
    """
    points = stride * np.arange(max(int(period / stride), 1))
    starts = np.rint(period * np.arange(samples / period + 1)).astype(np.int64)
    whole = starts[starts + points[-1] < samples]
    return whole[:, None] + points if len(whole) else points[None, points < samples]


def _share(part: FloatArray, rest: FloatArray) -> FloatArray:
    part, rest = np.maximum(part, 0), np.maximum(rest, 0)
    return part / np.maximum(part + rest, 1e-300)


def shrunk_covariance(segments: FloatArray, shrinkage: Shrinkage) -> FloatArray:
    """diag(α) + diag(β) R̂ for (N, p) segments, where R̂ is their covariance scaled to a mean diagonal of 1.

    `cc` and `mcc` are convex combinations, `glc` and `mglc` general ones; the `m` forms weigh each row by itself.
    ρ is the expected squared error of R̂, and γ its squared distance from the target.
    """
    count, size = segments.shape
    squares = (deviations := segments - segments.mean(axis=0)) ** 2
    level = squares.mean() or 1.0
    covariance, squares = deviations.T @ deviations / (count * level), squares / level
    if shrinkage == "none":
        return covariance
    diagonal, row_norms = np.diag(covariance), (covariance**2).sum(axis=1)
    rho = squares.sum(axis=1) @ squares / count**2 - row_norms / count
    if shrinkage in ("cc", "glc"):
        rho, diagonal, row_norms = (np.full(size, each.mean()) for each in (rho, diagonal, row_norms))
    if shrinkage in ("cc", "mcc"):
        alpha = _share(rho, row_norms - 2 * diagonal + 1)
        beta = 1 - alpha
    else:
        beta = _share(row_norms - diagonal**2, rho)
        alpha = (1 - beta) * diagonal
    return np.diag(alpha) + beta[:, None] * covariance


def lcmv_weights(covariance: FloatArray, patterns: FloatArray) -> FloatArray:
    """For each row a of (patterns, p), the least-variance filter that passes it with gain one: R⁻¹a / (aᵀR⁻¹a)."""
    # By LU, since row-wise shrinkage is not symmetric.
    directions = np.linalg.solve(covariance + _RIDGE * np.eye(len(covariance)), patterns.T).T
    gains = (directions * patterns).sum(axis=1, keepdims=True)
    return np.ascontiguousarray(directions / np.where(gains == 0, 1.0, gains))


def roc_threshold(outputs: FloatArray, is_target: FloatArray) -> float:
    """The threshold whose point on the ROC curve is furthest above chance, midway between two outputs."""
    order = np.argsort(outputs)
    ranked, hits = outputs[order], is_target[order]
    separation = np.cumsum(1 - hits) / max((1 - hits).sum(), 1) - np.cumsum(hits) / max(hits.sum(), 1)
    best = int(separation[:-1].argmax())
    return float(ranked[best : best + 2].mean())
