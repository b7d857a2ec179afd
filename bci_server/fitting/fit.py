"""A decoder and its rules, from labelled windows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bci_server.control.attention import AttentionRule
from bci_server.control.intent import IntentRule
from bci_server.control.stopping import StoppingRule
from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.progress import Progress, part_of, silent
from bci_server.decoders.base import Decoder
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.task import Validation
from bci_server.fitting.artefacts import calm_trials
from bci_server.fitting.attention import fit_attention
from bci_server.fitting.intent import IntentOptions, fit_intent, sliding_cuts
from bci_server.fitting.stopping import StoppingOptions, fit_stopping, trial_lengths

UNTESTED = "No trial could be held out to test the model, so it gives no commands. Record 2 or more of each class."
_NO_COMMANDS = IntentRule(1.0, 0.0, None)
_FEWEST_CLASSES_TO_GUESS_FROM = 8
_UNTESTED_SPREAD = 0.5  # of the log-odds, on the very trials that were learned


@dataclass(frozen=True)
class Fitted:
    decoder: Decoder
    stopping: StoppingRule
    intent: IntentRule
    attention: AttentionRule
    scores: FloatArray  # (trials, looks, classes), out of fold
    held_out: BoolArray  # which trials have such scores
    tested: BoolArray  # and which of those the rules and the figures rest on
    early: dict[str, Any]
    continuous: dict[str, Any]


def fit(
    decoder: Decoder,
    windows: FloatArray,
    labels: IntArray,
    sessions: IntArray,
    options: tuple[StoppingOptions, IntentOptions],
    trusted: BoolArray | None = None,
    progress: Progress = silent,
) -> Fitted:
    """Fit the decoder on all the trials, and its rules on the out-of-fold scores of those whose labels are `trusted`.
    A label that the model gave itself would agree with it too well."""
    task, lengths = decoder.task, trial_lengths(decoder)
    sliding = [(0, task.window_samples)] if decoder.needs_onset else sliding_cuts(task)
    guesses = decoder.guesses_unseen and task.class_count >= _FEWEST_CLASSES_TO_GUESS_FROM
    folds = trial_folds(labels, lone=guesses or not decoder.trials_needed)
    cuts = [(0, length) for length in lengths] + sliding
    validation = Validation(folds, cuts, sessions, part_of(progress, 0, 0.95), cued_cuts=len(lengths))
    scores = decoder.calibrate(windows, labels, validation)
    held_out = np.isin(np.arange(len(labels)), np.concatenate([test for _, test in folds] or [labels[:0]]))
    if not np.isfinite(scores[held_out]).all():
        raise CalibrationError(f"The decoder '{decoder.name}' found no answer in this signal. Check it, or try 'auto'.")

    progress(0.95, "choosing the thresholds")
    tested = held_out if trusted is None else held_out & trusted
    looks, slides, truth = scores[tested, : len(lengths)], scores[tested, len(lengths) :], labels[tested]
    stopping, early = fit_stopping(task, lengths, looks, truth, options[0])
    intent, continuous = (
        (_NO_COMMANDS, {})
        if decoder.needs_onset
        else fit_intent(task, slides, truth, options[1], calm_trials(task, windows)[tested])
    )
    if decoder.trials_needed and len(np.unique(truth)) < 2:
        intent, continuous = replace(intent, threshold=None), {"reason": UNTESTED}
        if decoder.rest_score is None:  # nothing says how large its scores run
            spreads = decoder.scores_of_cuts(windows, cuts[: len(lengths)]).std(axis=2).mean(axis=0)
            stopping = replace(stopping, gains=tuple((_UNTESTED_SPREAD / np.where(spreads > 0, spreads, 1)).tolist()))
    attention = fit_attention(decoder, stopping.gains, looks, truth)
    continuous = {} if decoder.needs_onset else continuous
    return Fitted(decoder, stopping, intent, attention, scores[:, : len(lengths)], held_out, tested, early, continuous)
