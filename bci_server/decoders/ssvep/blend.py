"""How much of a second decoder's scores to mix into the first's, judged on out-of-fold scores."""

import numpy as np
from scipy.special import log_softmax

from bci_server.core.arrays import FloatArray, IntArray

_SHARES = (0.25, 0.5, 1.0)
_GAINS = np.geomspace(0.05, 12, 25)  # for scores of unit spread
_MOST_CUTS = 5
_LEAST_TRIALS = 12
_LEAST_GAIN = 0.03  # nats a trial: less is not worth the second decoder's time
_STANDARD_ERRORS = 2.0


def _losses(scores: FloatArray, labels: IntArray) -> FloatArray:
    """Each trial's log-loss, averaged over the cuts of (trials, cuts, classes), each at its best temperature."""
    spreads = scores.std(axis=2).mean(axis=0)[:, None]
    standard, trials = scores / np.where(spreads > 0, spreads, 1.0), np.arange(len(labels))
    losses = np.array([-log_softmax(gain * standard, axis=2)[trials, :, labels] for gain in _GAINS])
    return losses[losses.mean(axis=1).argmin(axis=0), :, np.arange(scores.shape[1])].mean(axis=0)


def blend_weights(first: FloatArray, second: FloatArray, labels: IntArray) -> tuple[float, float]:
    """The second's share, and the factor that brings its scores to the first's scale.

    The share stays 0 unless a blend does clearly better, since the best of several on a few trials is mostly luck.
    """
    if len(labels) < _LEAST_TRIALS:
        return 0.0, 1.0
    first, second = (each[:, :: -(-each.shape[1] // _MOST_CUTS)] for each in (first, second))
    scale = float(first.std(axis=2).mean() / (second.std(axis=2).mean() or 1.0))
    alone = _losses(first, labels)
    gains = np.array([alone - _losses((1 - share) * first + share * scale * second, labels) for share in _SHARES])
    means, errors = gains.mean(axis=1), gains.std(axis=1) / np.sqrt(len(labels))
    clear = means > np.maximum(_STANDARD_ERRORS * errors, _LEAST_GAIN)
    return (_SHARES[int(np.where(clear, means, 0).argmax())] if clear.any() else 0.0), scale
