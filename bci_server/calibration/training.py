"""From recordings to a model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bci_server.calibration.counts import require_trials
from bci_server.calibration.recipe import Recipe, make_recipe
from bci_server.calibration.report.findings import cross_validated, report_data
from bci_server.calibration.survey import Survey, notches_for, survey
from bci_server.calibration.trials import cut_trials
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, part_of, silent
from bci_server.core.signal import Recording, Reference
from bci_server.decoders.base import Decoder
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.imagery.selection.selecting import with_selection
from bci_server.decoders.registry import create_decoder, decoder_class
from bci_server.decoders.task import Task, Validation
from bci_server.fitting.intent import fit_intent, sliding_cuts
from bci_server.fitting.stopping import fit_stopping, trial_lengths
from bci_server.pipeline.model import Model
from bci_server.pipeline.wiring import reference_for

_LEAST_RATE = {"ssvep": 250.0, "imagery": 125.0}
_OCCIPITAL = ("O1", "Oz", "O2")


def train(
    recordings: Sequence[Recording],
    paradigm: Paradigm,
    decoder: str = "auto",
    window_seconds: float | None = None,
    options: Mapping[str, object] | None = None,
    *,
    start_from: Model | None = None,
    user: str | None = None,
    progress: Progress = silent,
) -> Model:
    """Calibrate on the labelled trials of the recordings. The model's scores are all out of fold."""
    recipe = make_recipe(paradigm, decoder, window_seconds, options)
    progress(0.0, "checking the channels")
    reference = (
        reference_for(recordings[0].info, start_from.reference if start_from else "none") if recordings else "none"
    )
    found = (
        survey(recordings, paradigm, reference)
        if recordings
        else Survey(paradigm.channels or _OCCIPITAL, {}, {}, notches_for(paradigm))
    )
    estimator = _prepare(recipe, paradigm, recordings, found, reference, start_from)
    trials = cut_trials(recordings, estimator, found.notches, reference, part_of(progress, 0.02, 0.15))
    counts = dict(
        zip(paradigm.labels, np.bincount(trials.labels, minlength=len(paradigm.labels)).tolist(), strict=True)
    )
    ignored = Counter(m.text for each in recordings for m in each.markers if paradigm.class_of(m.text) is None)
    require_trials(
        decoder, decoder_class(decoder, paradigm.kind).trials_needed, paradigm, counts, ignored, trials.dropped
    )

    task, labels = estimator.task, trials.labels
    lengths = trial_lengths(estimator)
    sliding = [(0, task.window_samples)] if estimator.needs_onset else sliding_cuts(task)
    cuts = [(0, length) for length in lengths] + sliding
    validation = Validation(
        trial_folds(labels), cuts, trials.sessions, part_of(progress, 0.15, 0.95), cued_cuts=len(lengths)
    )
    scores = estimator.calibrate(trials.windows, labels, validation)
    tested = np.sort(np.concatenate([test for _, test in validation.folds] or [labels[:0]]))
    scores, labels = scores[tested], labels[tested]
    if not np.isfinite(scores).all():
        raise CalibrationError(f"The decoder '{decoder}' found no answer in this signal. Check it, or try 'auto'.")

    progress(0.95, "choosing the thresholds")
    by_length = scores[:, : len(lengths)]
    stopping, early_figures = fit_stopping(task, lengths, by_length, labels, recipe.stopping)
    intent, intent_figures = fit_intent(task, scores[:, len(lengths) :], labels, recipe.intent)
    kept = estimator.compact()
    selection = asdict(recipe.selection) if recipe.selection.select else {}
    details: dict[str, Any] = {
        "decoder": decoder,
        "options": recipe.decoder_options | asdict(recipe.stopping) | asdict(recipe.intent) | selection,
        "user": user,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "trials": counts,
        "dropped_trials": dict(trials.dropped),
        "bad_channels": found.left_out | found.suspect,
        "scores": cross_validated(task, by_length, labels)
        | {"early": early_figures, "continuous": {} if kept.needs_onset else intent_figures},
    }
    model = Model(kept, found.notches, reference, stopping, intent, details)
    details["report"] = report_data(model, estimator, recordings, by_length, labels)
    details["chosen"] = details["report"]["findings"].get("chosen", {})
    progress(1.0, "done")
    return model


def _prepare(
    recipe: Recipe,
    paradigm: Paradigm,
    recordings: Sequence[Recording],
    found: Survey,
    reference: Reference,
    start_from: Model | None,
) -> Decoder:
    least = _LEAST_RATE[paradigm.kind]
    slowest = min((recording.info.sample_rate for recording in recordings), default=least)
    rate = start_from.decoder.task.sample_rate if start_from else slowest / max(slowest // least, 1)
    task = Task(paradigm, rate, found.channels, recipe.window_seconds, reference == "average")
    estimator = create_decoder(recipe.decoder, task, recipe.decoder_options)
    if paradigm.channels is None:
        estimator.task = replace(task, channels=estimator.choose_channels())
    return with_selection(estimator, recipe.selection, start_from.decoder if start_from else None)
