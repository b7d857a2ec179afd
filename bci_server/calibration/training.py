"""From recordings to a model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bci_server.calibration.counts import more_trials_help, require_trials
from bci_server.calibration.phase import without_phase
from bci_server.calibration.recipe import Recipe, make_recipe
from bci_server.calibration.report.findings import cross_validated, report_data
from bci_server.calibration.survey import Survey, notches_for, survey
from bci_server.calibration.top_up import topped_up_task, with_earlier
from bci_server.calibration.trials import Trials, cut_trials
from bci_server.calibration.twins import fingerprint, refuse_twins, remembered
from bci_server.core.arrays import IntArray
from bci_server.core.errors import OptionError
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, part_of, silent
from bci_server.core.signal import Recording, Reference
from bci_server.decoders.base import Decoder
from bci_server.decoders.imagery.selection.selecting import with_selection
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task
from bci_server.fitting.examples import Examples
from bci_server.fitting.fit import Fitted, fit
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
    # An earlier SSVEP model's own trials are learned from too, so today's must not be among them.
    lends_trials = start_from and start_from.keeps_calibration and paradigm.kind == "ssvep"
    earlier = start_from.details.get("report", {}).get("fingerprint") if start_from and lends_trials else None
    lent = [replace(each, name=f"{each.name}, in the earlier model") for each in remembered(earlier)]
    refuse_twins(recordings, paradigm, lent)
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
    warnings = (warning for each in recordings for warning in each.warnings)
    require_trials(decoder, estimator.trials_needed, paradigm, counts, ignored, trials.dropped, warnings)

    examples = with_earlier(trials.examples, estimator.task, start_from) if start_from else trials.examples
    fitted, labels, out_of_phase = _fitted(estimator, recipe, trials, examples, part_of(progress, 0.15, 0.98))
    estimator, task, scores = fitted.decoder, fitted.decoder.task, fitted.scores[fitted.tested]
    kept = estimator.compact()
    examples = examples.on([task.channels.index(name) for name in kept.task.channels]).within_size()
    selection = asdict(recipe.selection) if recipe.selection.select else {}
    details: dict[str, Any] = {
        "decoder": decoder,
        "options": recipe.decoder_options | asdict(recipe.stopping) | asdict(recipe.intent) | selection,
        "user": user,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "trials": counts,
        "dropped_trials": dict(trials.dropped),
        "bad_channels": found.left_out | found.suspect,
        "out_of_phase": out_of_phase,
        "scores": cross_validated(task, scores, labels)
        | {"early": fitted.early, "continuous": fitted.continuous}
        | {"more_trials_help": more_trials_help(fitted.stopping, scores, labels)},
    }
    model = Model(
        kept, found.notches, reference, fitted.stopping, fitted.intent, details, fitted.attention, examples or None
    )
    details["report"] = report_data(model, estimator, recordings, scores, labels)
    details["report"]["fingerprint"] = fingerprint(recordings, paradigm, earlier)
    details["chosen"] = details["report"]["findings"].get("chosen", {})
    if out_of_phase:
        details["chosen"] = {"decoder": kept.name} | details["chosen"]
    progress(1.0, "done")
    return model


def _fitted(
    estimator: Decoder, recipe: Recipe, trials: Trials, examples: Examples, progress: Progress
) -> tuple[Fitted, IntArray, bool]:
    """The fit, the labels of the trials that tested it, and whether it had to do without the flicker's phase.

    An SSVEP decoder learns from an earlier model's trials as from today's, but only today's test it.
    """
    task, options = estimator.task, (recipe.stopping, recipe.intent)
    if task.paradigm.kind != "ssvep":
        examples = trials.examples
    todays = np.arange(len(examples)) >= len(examples) - len(trials.labels)

    def fit_as(decoder: Decoder, progress: Progress = silent) -> Fitted:
        windows = trials.windows if decoder is estimator and todays.all() else examples.windows(decoder, task.channels)
        return fit(decoder, windows, examples.labels, examples.sessions, options, todays, progress)

    fitted = fit_as(estimator, progress)
    doubted = recipe.decoder == "auto" and task.paradigm.phase_locked
    other = without_phase(fitted, examples.labels, fit_as) if doubted else None
    return other or fitted, examples.labels[(other or fitted).tested], other is not None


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
    from_nothing = (recipe.decoder, paradigm.kind) == ("auto", "ssvep") and not recordings and not start_from
    estimator = create_decoder("blank" if from_nothing else recipe.decoder, task, recipe.decoder_options)
    if start_from and paradigm.kind == "ssvep":
        if not estimator.trials_needed:
            raise OptionError(f"The decoder '{recipe.decoder}' learns nothing from an earlier model. Use 'auto'.")
        estimator.task = topped_up_task(task, start_from)
        return estimator
    if paradigm.channels is None:
        estimator.task = replace(task, channels=estimator.choose_channels())
    selecting = with_selection(estimator, recipe.selection, start_from.decoder if start_from else None)
    for name, given in recipe.decoder_options.items():
        if getattr(estimator, name) != given:
            raise OptionError(
                f"The earlier model's views are kept, and it has {name}={str(getattr(estimator, name)).lower()}. "
                f"Leave {name} out, or add the earlier recordings instead."
            )
    return selecting
