"""The attention rule, from out-of-fold scores and with no trial of rest."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from bci_server.control.attention import AttentionRule, response_strength
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.ssvep.base import frequency_indices

_FEWEST_TRIALS = 4


def fit_attention(decoder: Decoder, gains: tuple[float, ...], scores: FloatArray, labels: IntArray) -> AttentionRule:
    """For (trials, looks, classes) scores. Rest is made up from the trials, each with its own response taken out."""
    if decoder.rest_score is not None or len(np.unique(labels)) < 2 or len(labels) < _FEWEST_TRIALS:
        return AttentionRule.by_theory(gains, decoder.rest_score, decoder.task.paradigm.idle)
    logits, whole = np.array(gains)[:, None] * scores, scores[:, -1]
    normalised = min(whole.sum(axis=1).std(), logsumexp(whole, axis=1).std()) < 1e-6 * whole.std()
    centred = bool(decoder.task.paradigm.kind != "ssvep" or normalised)
    rests = _amid_the_classes(logits, labels) if centred else _flicker_unseen(decoder, logits, labels)
    attending, resting = response_strength(logits, centred).T, response_strength(rests, centred).T
    return AttentionRule(gains, tuple(_level(*each) for each in zip(attending, resting, strict=True)), centred)


def _amid_the_classes(logits: FloatArray, labels: IntArray) -> FloatArray:
    rests = logits.copy()
    for label in np.unique(labels):
        rests[labels == label] -= logits[labels == label].mean(axis=0)
    return rests


def _flicker_unseen(decoder: Decoder, logits: FloatArray, labels: IntArray) -> FloatArray:
    """The targets of the frequency that was looked at score as they do in the trials of other frequencies."""
    groups = frequency_indices(decoder.task)
    if len(np.unique(groups[labels])) < 2:
        groups = np.arange(len(groups))
    rests = logits.copy()
    for group in np.unique(groups[labels]):
        own, targets = np.flatnonzero(groups[labels] == group), groups == group
        others = np.flatnonzero(groups[labels] != group)
        stand_ins = others[np.searchsorted(others, own) % len(others)]  # neighbours in time share their background
        rests[own] = np.where(targets, logits[stand_ins], logits[own])
    return rests


def _level(attending: FloatArray, resting: FloatArray) -> float:
    """Logistic regression with a slope of 1: the strength is a log-likelihood ratio but for its zero."""

    def surplus(level: float) -> float:
        return float(expit(resting - level).sum() - expit(level - attending).sum())

    both = np.concatenate([attending, resting])
    return float(brentq(surplus, both.min() - 1, both.max() + 1))
