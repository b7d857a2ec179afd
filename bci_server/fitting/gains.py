"""Temperature scaling: the factors that turn scores into probabilities which mean what they say."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from bci_server.core.arrays import FloatArray, IntArray

_LOG_GAIN_BOUNDS = (-5.0, 4.0)  # for scores of unit spread
_STIFFNESS = 40.0
_DOUBTED_TRIALS = 0.2  # as if so many more had come out at random


def fit_gains(scores: FloatArray, labels: IntArray) -> FloatArray:
    """For each length of (trials, lengths, classes) scores, the factor under which their softmax fits the labels.

    The labels are doubted a little, the more the fewer they are, so a few trials that are all right claim no
    certainty. The factors are held to a smooth curve, so that no length is trusted for its luck.
    """
    trials, lengths, classes = scores.shape
    if not trials:
        return np.ones(lengths)
    spreads = scores.std(axis=2).mean(axis=0)
    spreads[spreads == 0] = 1.0
    standard = (scores - scores.mean(axis=2, keepdims=True)) / spreads[:, None]
    doubt = _DOUBTED_TRIALS / (trials + 1)
    targets = ((1 - doubt) * np.eye(classes)[labels] + doubt / classes)[:, None]
    bends = np.diff(np.eye(lengths), 2, axis=0) if lengths > 2 else np.zeros((0, lengths))
    roughness = _STIFFNESS * bends.T @ bends

    def loss(log_gains: FloatArray) -> tuple[float, FloatArray]:
        logits = np.exp(log_gains)[:, None] * standard
        logs = log_softmax(logits, axis=2)
        slope = ((np.exp(logs) - targets) * logits).sum(axis=(0, 2))
        return -(targets * logs).sum() + log_gains @ roughness @ log_gains, slope + 2 * roughness @ log_gains

    bounds = [_LOG_GAIN_BOUNDS] * lengths
    return np.exp(minimize(loss, np.zeros(lengths), jac=True, method="L-BFGS-B", bounds=bounds).x) / spreads
