"""Which target each trial shows, from the trials alone: the first labels of a model that starts from nothing.

Turned back by its target's phase and by the response's delay, each harmonic of the response has nearly the same
amplitudes on the channels whichever the target. So the trials are a mixture with one unknown mean, which expectation
maximisation finds. The delay and the starting point are searched for.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.shared.flicker import frequencies_and_phases
from bci_server.decoders.task import Task

_HARMONICS = np.arange(1, 4)
_DELAYS_SECONDS = np.arange(0, 0.21, 0.02)
_STARTS = 48
_START_SHARE = 0.4  # of a single trial's amplitudes, which are mostly noise
_ROUNDS = 12


def blind_scores(task: Task, white: FloatArray) -> FloatArray:
    """(trials, classes) log-likelihood ratios against no response, for (trials, samples, channels) in white noise."""
    hz, phases = frequencies_and_phases(task)
    seconds = (task.start_samples + np.arange(white.shape[1])) / task.sample_rate
    waves = np.exp(-1j * _HARMONICS[:, None] * (2 * np.pi * hz[:, None] * seconds + phases[:, None])[:, None])
    found = np.einsum("ntc,kht->nkhc", white, waves, optimize=True)
    # Most trials are of other targets, so the median is the background at this frequency.
    found /= np.sqrt(np.median((np.abs(found) ** 2).mean(axis=3), axis=0) + 1e-300)[..., None]
    found *= ((hz[:, None] > 0) & (hz[:, None] * _HARMONICS < task.sample_rate / 2))[..., None]
    turns = (np.exp(2j * np.pi * delay * hz[:, None] * _HARMONICS)[..., None] for delay in _DELAYS_SECONDS)
    fits = [_mixture((found * turn).reshape(*found.shape[:2], -1)) for turn in turns]
    return max(fits, key=lambda scores: logsumexp(scores, axis=1).sum()) * (hz > 0)


def _mixture(amplitudes: np.ndarray) -> FloatArray:
    """The scores under the likeliest mean of (trials, classes, features), of which one class in each trial has it."""
    trials, classes, _ = amplitudes.shape
    rows = amplitudes.reshape(trials * classes, -1)
    means = _START_SHARE * rows[np.argsort(-np.linalg.norm(rows, axis=1))[:_STARTS]]
    for _ in range(_ROUNDS):
        scores = 2 * (rows @ means.conj().T).real.reshape(trials, classes, -1) - (np.abs(means) ** 2).sum(axis=1)
        means = softmax(scores, axis=1).reshape(len(rows), -1).T @ rows / trials
    return scores[..., logsumexp(scores, axis=1).sum(axis=0).argmax()]
