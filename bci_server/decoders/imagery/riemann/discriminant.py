"""A linear discriminant for many more features than trials, over several views of each trial.

The features of a view are (trials, windows, dimensions). `groups` tells which trials were centred together.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space, orth
from scipy.optimize import minimize
from scipy.special import log_softmax

from bci_server.core.arrays import BoolArray, FloatArray, IntArray

_NOISE_SHARE = 0.1
_PRIOR_STRENGTH = 5.0
_WINDOW_RIDGE = 0.5  # of the variance between a trial's windows, which the views' shares know nothing of
# What differs from one run to the next does not average out, so the ridge keeps pace with the trials between these.
_RIDGE_GROWS_FROM, _RIDGE_GROWS_TO = 30, 300
_MOST_WEIGHED_TRIALS = 300
_MOST_DEVIATIONS = 600
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True)
class Discriminant:
    """Scores are Σ weights · features + bias. A class's offset scores 1 for itself, on average over the classes."""

    weights: dict[str, FloatArray]  # (classes, dimensions)
    offsets: dict[str, FloatArray]  # (classes, dimensions): each class's mean, less the mean of the classes
    shares: dict[str, float]
    bias: FloatArray
    reliability: float  # how much of the offsets is expected to recur in new trials
    gain: float  # turns scores into log-likelihoods


def weigh_views(kernels: FloatArray, targets: FloatArray, priors: FloatArray) -> FloatArray:
    """The most probable shares w of (views, n, n) kernels K and, last, of noise, for (n, outputs) targets T.

    T is taken as a Gaussian process with covariance A = Σ w K + w_noise I at any scale, and w as Dirichlet about the
    priors: minimise outputs × (n log tr TᵀA⁻¹T + log |A|) / 2 − strength × Σ prior log w. Unlike a cross-validated
    accuracy this is smooth, so that a few trials move the shares a little and many move them far.
    """
    count, outputs = targets.shape
    kernels = np.concatenate([kernels, np.eye(count)[None]])
    priors = np.append((1 - _NOISE_SHARE) * priors / priors.sum(), _NOISE_SHARE)

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        logs = log_softmax(point)
        shares = np.exp(logs)
        factor = cho_factor(np.tensordot(shares, kernels, 1))
        inverse = cho_solve(factor, np.eye(count))
        solved = inverse @ targets
        misfit = np.vdot(solved, targets)
        value = outputs * (count * np.log(misfit) / 2 + np.log(np.diag(factor[0])).sum())
        slopes = outputs / 2 * np.tensordot(kernels, inverse - count * solved @ solved.T / misfit, 2)
        gradient = shares * (slopes - shares @ slopes) + _PRIOR_STRENGTH * (shares - priors)
        return float(value - _PRIOR_STRENGTH * priors @ logs), gradient

    found = minimize(loss, np.log(priors), jac=True, method="L-BFGS-B", bounds=[(-10, 3)] * len(priors))
    return np.exp(log_softmax(found.x))


def fit_discriminant(
    features: Mapping[str, FloatArray],
    priors: Mapping[str, float],
    labels: IntArray,
    groups: IntArray,
    earlier: Mapping[str, FloatArray] | None = None,
) -> Discriminant:
    """Regularised LDA, W = M (RᵀR + λI)⁻¹ for class offsets M and residuals R, on the views scaled by their shares.

    `earlier` are the mean features (trials, dimensions) of further trials, which come first in `labels` and `groups`.
    """
    means = {name: each.mean(axis=1) for name, each in features.items()}
    if earlier:
        means = {name: np.concatenate([earlier[name], each]) for name, each in means.items()}
    classes = labels[:, None] == np.unique(labels)
    members = groups[:, None] == np.unique(groups)
    shares, scales, ridge = _scales(means, np.array([priors[name] for name in means]), classes, members)

    design = np.hstack([classes, members]).astype(np.float64)
    averaging = np.linalg.pinv(design)[: classes.shape[1]]
    averaging -= averaging.mean(axis=0)
    joined = np.hstack([scales[name] * each for name, each in means.items()])
    offsets, residuals = averaging @ joined, null_space(design.T).T @ joined
    deviations = np.hstack([scales[name] * _deviations(each) for name, each in features.items()])
    rows = np.concatenate([residuals, deviations])
    ridge += _WINDOW_RIDGE * np.vdot(deviations, deviations) / len(next(iter(features.values())))
    ridge *= np.clip(len(labels), _RIDGE_GROWS_FROM, _RIDGE_GROWS_TO) / _RIDGE_GROWS_FROM
    inverse = np.linalg.inv(rows @ rows.T / ridge + np.eye(len(rows)))
    left_out = inverse @ (rows @ offsets.T) / ridge
    weights = (offsets - left_out.T @ rows) / ridge

    # A mean of few trials lies far out by its noise alone, which would count against its class. The leverage of the
    # residuals, each left out in turn, tells how far.
    slack = np.diag(inverse)
    noise = np.mean(1 / slack[: len(residuals)] - 1) if len(residuals) else 0.0
    apparent = np.sum(weights * offsets, axis=1)
    true = apparent - noise * np.sum(averaging**2, axis=1)
    unit = max(apparent.mean(), _LEAST_VARIANCE)
    reliability = float(np.clip(true.mean() / unit, 0, 1))
    variance = np.sum((left_out / slack[:, None] / unit) ** 2) / max(len(residuals), 1) / classes.shape[1]
    parts = np.split(weights / unit, np.cumsum([each.shape[1] for each in means.values()])[:-1], axis=1)
    return Discriminant(
        {name: scales[name] * part for name, part in zip(means, parts, strict=True)},
        {name: averaging @ each for name, each in means.items()},
        shares,
        (true.mean() - true) / (2 * unit),
        reliability,
        reliability / max(float(variance), 0.01),
    )


def _scales(
    means: Mapping[str, FloatArray], priors: FloatArray, classes: BoolArray, members: BoolArray
) -> tuple[dict[str, float], dict[str, float], float]:
    """Each view's share, the factor on its features that gives it that share of the variance, and the noise's."""
    ages = np.cumsum(classes[::-1], axis=0)[::-1][classes]  # how many trials of its class are as new as each
    some = np.sort(np.argsort(ages, kind="stable")[:_MOST_WEIGHED_TRIALS])
    contrasts = null_space(members[some].T.astype(np.float64)).T
    centred = [contrasts @ each[some] for each in means.values()]
    variances = np.array([np.vdot(each, each) / len(each) + _LEAST_VARIANCE for each in centred])
    kernels = np.array([each @ each.T for each in centred]) / variances[:, None, None]
    found = weigh_views(kernels, orth(contrasts @ classes[some], rcond=1e-9), priors)
    shares = dict(zip(means, (found[:-1] / found[:-1].sum()).tolist(), strict=True))
    return shares, dict(zip(means, np.sqrt(found[:-1] / variances).tolist(), strict=True)), float(found[-1])


def _deviations(features: FloatArray) -> FloatArray:
    """Rows whose scatter is that of the windows about their own trial's mean, summed over the trials."""
    trials, windows, dimensions = features.shape
    rows = (null_space(np.ones((1, windows))).T @ features).reshape(-1, dimensions)
    kept = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_DEVIATIONS)).astype(int)
    return rows[kept] * np.sqrt(trials * (windows - 1) / windows / max(len(kept), 1))
