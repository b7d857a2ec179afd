"""A model fitted again from the trials that it keeps. These run away from the signal, in any process."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import softmax

from bci_server.control.attention import TRUE_GAIN
from bci_server.core.errors import BciError
from bci_server.decoders.base import Decoder
from bci_server.decoders.imagery.riemann.multiview import Multiview
from bci_server.decoders.options import options_of
from bci_server.decoders.ssvep.matched.lcmv_ar import LcmvAr
from bci_server.decoders.ssvep.shared.flicker import DISPLAYS
from bci_server.fitting.artefacts import fit_usual
from bci_server.fitting.examples import Examples, Source
from bci_server.fitting.fit import UNTESTED, Fitted, fit
from bci_server.fitting.intent import IntentOptions
from bci_server.fitting.stopping import StoppingOptions
from bci_server.pipeline.labelling import new_examples
from bci_server.pipeline.lessons import Lesson, is_starting
from bci_server.pipeline.model import Model

_LEARNED_FOR_EACH_CALIBRATED = 2
_LEAST_LEARNED_A_CLASS, _LEAST_LEARNED = 8, 48
_RATE_TOLERANCE = 1.05  # the threshold is found on a random draw
# `evaluate` meets the same bad electrode in file after file.
_variants: WeakKeyDictionary[Decoder, dict[tuple[str, ...], Model | None]] = WeakKeyDictionary()


def without(model: Model, names: Sequence[str]) -> Model | None:
    """The model as it would be if these electrodes had never been there. None if its decoder cannot do without."""
    known = _variants.setdefault(model.decoder, {})
    if (key := tuple(names)) not in known:
        known[key] = _without(model, names)
    return known[key]


def _without(model: Model, names: Sequence[str]) -> Model | None:
    assert model.examples is not None
    channels = model.decoder.task.channels
    kept = tuple(name for name in channels if name not in names)
    examples = model.examples.on([channels.index(name) for name in kept])
    covariance = model.examples.covariance
    if model.decoder.task.average_reference and covariance.sum() < 1e-4 * np.trace(covariance):
        # The reference was the average of just these channels, and is now that of the rest.
        steps = examples.steps.astype(np.float32)
        examples = replace(examples, steps=steps - steps.mean(axis=1, keepdims=True))
    try:
        fitted = _fitted(model, examples, kept)
    except BciError:
        return None
    _refined(examples, fitted)
    variant = _with(model, fitted, None)
    return replace(variant, usual=fit_usual(variant.decoder, examples, kept))


def learned_from(model: Model, lessons: Sequence[Lesson], session: int, continuous: bool) -> Model | None:
    """The model with what these trials teach. None if they teach nothing, or if it would move more at rest."""
    new = new_examples(model, lessons, session)
    if new is None:
        return None
    examples = _joined(model, new)
    if not _can_replace(model, examples):
        return replace(model, examples=examples)
    fitted = _fitted(model, examples, model.decoder.task.channels)
    better = _with(model, fitted, _refined(examples, fitted))
    if continuous and not keeps_false_command_rate(better, model):
        return None
    return replace(better, usual=fit_usual(better.decoder, examples, model.decoder.task.channels))


def keeps_false_command_rate(new: Model, old: Model) -> bool:
    """Whether the new model gives commands, and no more false ones than were asked for or than the old one gave."""
    now, before = (
        each.details.get("scores", {}).get("continuous", {}).get("false_commands_per_minute") for each in (new, old)
    )
    if new.intent.threshold is None:
        return False
    if now is None:  # with no idle class, both thresholds rest on the same made-up rest
        return new.paradigm.idle is None and new.keeps_calibration
    return bool(now <= _RATE_TOLERANCE * max(_options(old, IntentOptions).false_commands_per_minute, before or 0))


def _joined(model: Model, new: Examples) -> Examples:
    """The calibration's trials all stay, and those learned never outnumber them by far."""
    known, classes = model.examples, len(model.paradigm.classes)
    if known is not None:
        replaced = np.isin(known.serials, new.serials) & (known.sessions == new.sessions[0])
        if is_starting(model):
            replaced |= (known.sessions == new.sessions[0]) & (known.sources == Source.GUESSED)
        new = known[~replaced] + new
    calibrated = sum(model.details.get("trials", {}).values())
    room = max(_LEARNED_FOR_EACH_CALIBRATED * calibrated // classes, _LEAST_LEARNED_A_CLASS, _LEAST_LEARNED // classes)
    new = new.newest(room, new.sources != Source.CALIBRATION)
    return new.within_size(new.sources != Source.CALIBRATION)


def _can_replace(model: Model, examples: Examples) -> bool:
    """A decoder whose own trials were not kept gives way only to one that has seen as many."""
    student = model.decoder.successor(model.decoder.task.channels)
    counts = np.bincount(
        examples.labels[examples.lengths >= student.task.span_samples], minlength=len(model.paradigm.classes)
    )
    if model.was_calibrated and not model.keeps_calibration:
        return bool(counts.min() >= 2 and len(examples) >= sum(model.details["trials"].values()))
    if isinstance(model.decoder, Multiview) and len(examples) < len(model.decoder.labels_):
        return False  # it started from a model of format 1, whose trials it holds as features alone
    if student.guesses_unseen:
        return bool(2 * np.count_nonzero(counts) >= len(counts))
    return bool(counts.min() >= (student.trials_needed if model.was_calibrated else 2))


def _fitted(model: Model, examples: Examples, channels: tuple[str, ...]) -> Fitted:
    student = model.decoder.successor(channels)
    examples = examples[examples.lengths >= student.task.span_samples]
    options = _options(model, StoppingOptions), _options(model, IntentOptions)
    windows, trusted = examples.windows(student, channels), examples.sources == Source.CALIBRATION
    # With no calibration to rest on, a decoder whose scores have no scale of their own must take its own word.
    own_word = not trusted.any() and not student.guesses_unseen
    fitted = fit(student, windows, examples.labels, examples.sessions, options, None if own_word else trusted)
    if own_word:
        return replace(fitted, intent=replace(fitted.intent, threshold=None), continuous={"reason": UNTESTED})
    return fitted


def _refined(examples: Examples, fitted: Fitted) -> Examples:
    """`lcmv-ar` learns once more: from the trials that stopped early too, with time to try every display, and from
    each guess as far as a decoder that has not seen its trial is sure of it. That also corrects the guesses."""
    decoder, task = fitted.decoder, fitted.decoder.task
    if not isinstance(decoder, LcmvAr) or not examples.learned:
        return examples
    shares = np.eye(task.class_count)[examples.labels]
    if task.window_samples >= task.span_samples:  # a shorter window knows less than the first guess did
        whole = np.flatnonzero(examples.lengths >= task.span_samples)
        probabilities = softmax(TRUE_GAIN * fitted.scores[:, -1], axis=1)
        guessed = fitted.held_out & (examples.sources[whole] == Source.GUESSED)
        guessed &= probabilities.argmax(axis=1) != task.paradigm.idle
        shares[whole[guessed]] = probabilities[guessed]
    labels = shares.argmax(axis=1)
    decoder.learn_as(examples.windows(decoder, task.channels), labels, shares, DISPLAYS, examples.lengths)
    return replace(examples, labels=labels)


def _options(model: Model, owner: Any) -> Any:
    given = model.details.get("options", {})
    return owner(**{name: each.check(name, given[name]) for name, each in options_of(owner).items() if name in given})


def _with(model: Model, fitted: Fitted, examples: Examples | None) -> Model:
    scores = model.details.get("scores", {}) | {"continuous": fitted.continuous}
    return replace(
        model,
        decoder=fitted.decoder.compact(),
        stopping=fitted.stopping,
        intent=fitted.intent,
        attention=fitted.attention,
        examples=examples,
        details=model.details | {"scores": scores},
    )
