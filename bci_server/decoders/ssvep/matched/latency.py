"""Small shifts in time: of a target, as a screen draws row after row, and of a trial, as markers jitter."""

import numpy as np
from scipy import fft
from scipy.special import softmax

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.shared.flicker import frequencies_and_phases
from bci_server.decoders.task import Task

_MARGIN = 24  # samples of padding, more than any shift
_TARGET_LAGS = np.linspace(-0.012, 0.012, 25)
_TARGET_SPREAD_SECONDS = 0.005
_SPREAD_IN_A_ROW_SECONDS = 0.001
_TRIAL_LAGS = np.linspace(-0.024, 0.024, 25)
JITTERS_SECONDS = (0.002, 0.004, 0.006, 0.009)


def delayed(signals: FloatArray, seconds: FloatArray, sample_rate: float) -> FloatArray:
    """Each of (signals, samples, channels), later by its own time, which may be a fraction of a sample."""
    size = fft.next_fast_len(signals.shape[1] + _MARGIN, real=True)
    turns = np.exp(-2j * np.pi * np.outer(seconds, fft.rfftfreq(size, 1 / sample_rate)))
    return fft.irfft(fft.rfft(signals, size, axis=1) * turns[..., None], size, axis=1)[:, : signals.shape[1]]


def _matches(signals: FloatArray, templates: FloatArray, lags: FloatArray, sample_rate: float) -> FloatArray:
    """(signals, lags): each signal's product with its delayed template; in white noise, the lag's log-likelihood."""
    size = fft.next_fast_len(signals.shape[1] + _MARGIN, real=True)
    cross = (fft.rfft(templates, size, axis=1) * fft.rfft(signals, size, axis=1).conj()).sum(axis=2)
    return 2 / size * (cross @ np.exp(-2j * np.pi * np.outer(fft.rfftfreq(size, 1 / sample_rate), lags))).real


def _log_sum(values: FloatArray, axis: int) -> FloatArray:
    """scipy's `logsumexp` checks its input for longer than it works on these small arrays."""
    largest = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - largest).sum(axis=axis)) + largest.squeeze(axis)


def _log_normal(values: FloatArray, spread: float) -> FloatArray:
    density = -0.5 * (values / spread) ** 2
    return density - _log_sum(density, axis=0)


def _possible_rows(task: Task) -> list[FloatArray]:
    """Which targets may share a row of the screen: all, those of one phase, of one frequency, runs of them, none."""
    hz, phases = frequencies_and_phases(task)
    order = np.arange(len(hz))
    runs = [order * rows // len(hz) for rows in (3, 4, 5, 6) if len(hz) % rows == 0]
    return [1.0 * (np.unique(keys)[:, None] == keys) for keys in (0 * order, phases, hz, *runs, order)]


def target_latencies(task: Task, means: FloatArray, templates: FloatArray) -> FloatArray:
    """The posterior mean of each class's delay against its template, for (classes, samples, channels) in unit noise.

    The targets of a row have nearly the same delay. The layout is unknown, so each counts by its evidence.
    """
    matches = _matches(means, templates, _TARGET_LAGS, task.sample_rate)
    within = _log_normal(_TARGET_LAGS[:, None] - _TARGET_LAGS, _SPREAD_IN_A_ROW_SECONDS)  # (own lag, row's lag)
    joint = matches[:, :, None] + within
    for_row, own_given_row = _log_sum(joint, axis=1), _TARGET_LAGS @ softmax(joint, axis=1)
    evidence, latencies = [], []
    for members in _possible_rows(task):
        rows = members @ for_row + _log_normal(_TARGET_LAGS, _TARGET_SPREAD_SECONDS)
        evidence.append(_log_sum(rows, axis=1).sum())
        latencies.append((members.T @ softmax(rows, axis=1) * own_given_row).sum(axis=1))
    return softmax(evidence) @ np.array(latencies)


def trial_jitter(weighted: FloatArray, templates: FloatArray, sample_rate: float) -> tuple[float, FloatArray]:
    """The likeliest spread of the trials' delays, and each one's posterior mean. `weighted` is each trial over its
    noise's variance, and `templates` has each trial's own; both are (trials, samples, channels)."""
    matches = _matches(weighted, templates, _TRIAL_LAGS, sample_rate)
    joint = np.array([matches + _log_normal(_TRIAL_LAGS, spread) for spread in JITTERS_SECONDS])
    best = int(_log_sum(joint, axis=2).sum(axis=1).argmax())
    return JITTERS_SECONDS[best], softmax(joint[best], axis=1) @ _TRIAL_LAGS
