"""A likely past for an epoch, so that causal filters have settled by its first sample."""

import numpy as np
from scipy.signal import lfilter

from bci_server.core.arrays import FloatArray

_MEMORY_SECONDS = 0.15
_HIGHEST_ORDER = 64
_FITTED_SECONDS = 2.0
_NOTHING_LEFT = 1e-12  # of the power: beyond it, further coefficients would fit rounding errors


def run_up(epoch: FloatArray, samples: int, rate: float) -> FloatArray:
    """(channels, samples) to put before (channels, its samples), by linear prediction backwards in time.

    Unlike a mirror image, this carries the mains and the rhythms on in phase. All channels share one predictor, so
    what a spatial filter cancels in the epoch it also cancels here.
    """
    known = epoch[:, : round(_FITTED_SECONDS * rate)]
    level = known.mean(axis=1, keepdims=True)
    backwards = (known - level)[:, ::-1]
    polynomial = _burg(backwards, min(round(_MEMORY_SECONDS * rate), _HIGHEST_ORDER, known.shape[1] // 3))
    errors = np.pad(lfilter(polynomial, 1.0, backwards), ((0, 0), (0, samples)))
    predicted = lfilter([1.0], polynomial, errors)[:, -samples:]
    # A prediction dies away, and a signal that has would be taken for a flat electrode. So the epoch's own prediction
    # errors keep it going, from nothing at the join to their full size far from it.
    spare = errors[:, len(polynomial) - 1 : known.shape[1]]
    noise = spare[:, np.arange(samples) % spare.shape[1]] * np.linspace(0, 1, samples)
    return (predicted + lfilter([1.0], polynomial, noise))[:, ::-1] + level


def _burg(signal: FloatArray, order: int) -> FloatArray:
    """The prediction-error filter by Burg's method, whose inverse is always stable."""
    polynomial, forward, backward = np.ones(1), signal, signal
    least = _NOTHING_LEFT * np.vdot(signal, signal)
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.vdot(forward, forward) + np.vdot(backward, backward)
        if power <= least:
            break
        reflection = -2 * np.vdot(forward, backward) / power
        forward, backward = forward + reflection * backward, backward + reflection * forward
        polynomial = np.append(polynomial, 0.0)
        polynomial = polynomial + reflection * polynomial[::-1]
    return polynomial
