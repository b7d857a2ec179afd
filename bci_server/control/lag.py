"""How much later or earlier the response comes after its marker than it did in the calibration.

A shift is in samples, and positive where the response comes later. Each trial is scored at every shift, which needs no
label, and a hidden Markov filter adds the evidence up. One trial leaves a shift open that turns its target into another
of the same frequency; trials of several frequencies do not.
"""

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray

_REACH_SECONDS = 0.052
_STEP_SECONDS = 0.004
_AS_CALIBRATED = 0.5  # the chance, before any trial, that nothing has changed
_USUAL_SHARE_OF_REACH = 0.6  # and if it has, a frame or two is likelier than three
_JUMP = 0.002  # the chance from one trial to the next of any other shift, as with another monitor
_CREEP = 0.002  # and of either neighbour
_MOST_EVIDENCE = 12.0  # of one trial, in nats
_RESTING_ODDS = 0.05
_KNOWN = 0.97


def shifts_at(sample_rate: float) -> IntArray:
    step = max(int(_STEP_SECONDS * sample_rate), 1)
    return step * np.arange(-(reach := int(np.ceil(_REACH_SECONDS * sample_rate / step))), reach + 1)


def first_belief(count: int) -> FloatArray:
    others = np.exp(-0.5 * (np.linspace(-1, 1, count) / _USUAL_SHARE_OF_REACH) ** 2)
    return (1 - _AS_CALIBRATED) * others / others.sum() + _AS_CALIBRATED * (np.arange(count) == count // 2)


def likelihoods(log_odds: FloatArray) -> FloatArray:
    """Of the shifts, from a trial's log odds of attending at each. A trial of rest says nothing.

    Each shift's window has other samples at its ends, and the stronger the response, the more their noise weighs. So
    strong evidence is scaled down as a whole: cutting it off would keep that noise.
    """
    either = np.logaddexp(log_odds, np.log(_RESTING_ODDS))
    best = either.max(axis=-1, keepdims=True)
    return np.exp((either - best) * _MOST_EVIDENCE / np.maximum(best - np.log(_RESTING_ODDS), _MOST_EVIDENCE))


def carried(belief: FloatArray) -> FloatArray:
    """From one trial to the next."""
    crept = np.convolve(belief, (_CREEP, 1 - 2 * _CREEP, _CREEP), "same")
    return (1 - _JUMP) * crept / crept.sum() + _JUMP * first_belief(len(belief))


def mass_near_best(belief: FloatArray) -> float:
    best = int(belief.argmax())
    return float(belief[max(best - 1, 0) : best + 2].sum())


def is_known(belief: FloatArray) -> bool:
    return mass_near_best(belief) >= _KNOWN


def likeliest_places(log_odds: FloatArray) -> IntArray:
    """For (trials, shifts) in a row, the place of each one's shift, given the trials before it and after it."""
    found = likelihoods(log_odds)

    def before(rows: FloatArray, belief: FloatArray) -> FloatArray:
        beliefs = [belief]
        for row in rows[:-1]:
            beliefs.append(carried(beliefs[-1] * row))
        return np.array(beliefs)

    count = found.shape[1]
    return (before(found, first_belief(count)) * found * before(found[::-1], np.ones(count))[::-1]).argmax(axis=1)
