"""How often unwanted evidence would become a command.

A calibration holds some seconds of rest, and the rate asked for is one command in minutes. So the evidence seen is
given a tail, and hours of it are drawn and run through the intent filter. A flicker's evidence is a power, whose tail
is exponential. Imagery's is a sum of many logarithms of powers, which is Gaussian once artefacts are kept out.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri, stdtrit

from bci_server.control.intent import TOLL, advance, log_odds, uncounted_share
from bci_server.core.arrays import FloatArray

_TAIL_SHARE = 0.25
_DRIFT_SHARE = 0.2  # of the variance: the part that outlasts a window, as a spell of alpha or of tension does
_DRIFT_WINDOWS = 3
_STEPS_PER_WINDOW = 8
_RUN_STEPS = 40 * _STEPS_PER_WINDOW
_RUNS = (128, 2048)
_COMMANDS_TO_DRAW = 100
_MOST_RIVALS = 3  # however many commands there are, a few bring most of the trouble
# Calibrated evidence passes x with a chance below exp(−x), so 1 is the widest scale that its tail should have.
_PRIOR_SCALE = 1.0
_PRIOR_EXCESSES = 30.0
_USUAL_REST = -2.0  # the mode of the strongest evidence for a command


@dataclass(frozen=True)
class Excursions:
    """The highest log odds of each spell in which a command was favoured, falling, in so many minutes."""

    peaks: FloatArray
    minutes: float

    def threshold_for(self, per_minute: float) -> float:
        allowed = per_minute * self.minutes
        if allowed >= len(self.peaks):
            return -math.inf
        return float(self.peaks[int(allowed)]) - math.log(min(allowed, 1.0))  # further out than was drawn

    def per_minute(self, threshold: float) -> float:
        return float((self.peaks > threshold).sum() / self.minutes)


def draw_excursions(
    evidence: FloatArray,
    independent: float,
    commands: int,
    window_seconds: float,
    per_minute: float,
    gaussian: bool = False,
) -> Excursions:
    """For windows whose strongest unwanted `evidence` is like these values, which are worth so many `independent`
    ones. Enough are drawn to place the threshold for `per_minute`."""
    step_seconds = window_seconds / _STEPS_PER_WINDOW
    rivals = min(commands, _MOST_RIVALS)
    # A run follows one of the rivals, whose strongest is what `evidence` shows.
    run_minutes = _RUN_STEPS * step_seconds / 60 / rivals
    runs = int(np.clip(_COMMANDS_TO_DRAW / per_minute / run_minutes, *_RUNS))
    quantiles = _gaussian_quantiles if gaussian else _exponential_quantiles
    drawn = quantiles(evidence, independent, 1 - _overlapping_shares(runs) ** rivals)
    belief, peak, peaks = np.tile([0.0, 1.0], (runs, 1)), np.full(runs, -np.inf), []
    for step in drawn:
        belief = advance(belief, np.column_stack([step, np.zeros(runs)]), 1, step_seconds, window_seconds, TOLL)
        odds = log_odds(belief, 0) + uncounted_share(step_seconds, window_seconds) * step
        ended = (step <= 0) & (peak > 0)
        peaks.append(peak[ended])
        peak = np.where(step > 0, np.maximum(peak, odds), -np.inf)
    found = np.sort(np.concatenate([*peaks, peak[peak > 0]]))[::-1]
    return Excursions(found - math.log(commands), runs * run_minutes)  # the filter divides its prior among them


@lru_cache(maxsize=16)
def assumed_excursions(caution: float, window_seconds: float, per_minute: float) -> Excursions:
    """For the rest that true log-likelihoods would show, raised by `caution`. A short calibration that happened to be
    calm does not take the threshold below this."""
    shares = np.linspace(0, 1, 202)[1:-1]
    return draw_excursions(
        _USUAL_REST + caution - np.log(-np.log(shares)), len(shares), _MOST_RIVALS, window_seconds, per_minute
    )


def _overlapping_shares(runs: int) -> FloatArray:
    """(steps, runs), each uniform on 0 to 1, and as alike from step to step as overlapping windows are."""
    fast, slow = np.random.default_rng(0).standard_normal((2, _RUN_STEPS, runs))
    overlap = uniform_filter1d(fast, _STEPS_PER_WINDOW, axis=0, mode="wrap") * math.sqrt(_STEPS_PER_WINDOW)
    kept = math.exp(-1 / (_DRIFT_WINDOWS * _STEPS_PER_WINDOW))
    slow[1:] *= math.sqrt(1 - kept**2)
    drift = lfilter([1.0], [1.0, -kept], slow, axis=0)
    return ndtr(math.sqrt(1 - _DRIFT_SHARE) * overlap + math.sqrt(_DRIFT_SHARE) * drift)


def _exponential_quantiles(values: FloatArray, independent: float, shares_above: FloatArray) -> FloatArray:
    """The levels that these shares of windows exceed."""
    grid = np.linspace(0, 1 - _TAIL_SHARE, 32)
    body = np.quantile(values, grid)
    seen = np.maximum(values - body[-1], 0).mean() / _TAIL_SHARE
    scale = np.average([seen, _PRIOR_SCALE], weights=[_TAIL_SHARE * independent, _PRIOR_EXCESSES])
    beyond = np.maximum(np.log(_TAIL_SHARE / np.maximum(shares_above, 1e-12)), 0)
    return np.interp(1 - shares_above, grid, body) + scale * beyond


def _gaussian_quantiles(values: FloatArray, independent: float, shares_above: FloatArray) -> FloatArray:
    """Likewise, by Student's t, which allows for a mean and a spread that rest on few values. The spread is that of
    the upper half: a window that is far from any command says nothing of those that are near one."""
    mean, grid = values.mean(), np.linspace(-6, 6, 121)
    spread = math.sqrt((1 + 1 / independent) * 2 * np.mean(np.maximum(values - mean, 0) ** 2))
    return mean + spread * np.interp(-ndtri(shares_above), grid, stdtrit(max(independent - 1, 3), ndtr(grid)))
