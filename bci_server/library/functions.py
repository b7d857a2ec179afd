"""Training, evaluating and comparing, on whatever holds a recording."""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from bci_server.calibration import comparison, evaluation, training
from bci_server.calibration.comparison import Comparison
from bci_server.calibration.evaluation import Evaluation
from bci_server.calibration.recipe import make_recipe
from bci_server.core.caller import warn_caller
from bci_server.core.events import Mode
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import load_paradigm
from bci_server.decoders.parallel import workers
from bci_server.library.arrays import InputError, check_types
from bci_server.library.sources import Source, read_each
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import DEFAULT_HOP_SECONDS, check_mode
from bci_server.storage import model_file

ParadigmSource: TypeAlias = str | Path | Mapping[str, Any] | Paradigm


def train(
    recordings: Source,
    paradigm: ParadigmSource,
    decoder: str = "auto",
    window_seconds: float | None = None,
    options: Mapping[str, object] | None = None,
    *,
    start_from: Model | str | Path | None = None,
    user: str | None = None,
    jobs: int | None = 1,
    **reading: Any,
) -> Model:
    """Calibrate a model on the labelled trials of some recordings.

    Its cross-validated accuracy is `model.details["scores"]["accuracy"]`.

    Args:
        recordings: One or a list of anything that `read_recording` takes. For SSVEP the list may be empty: that
            model starts from nothing, and is meant to learn during use.
        paradigm: A built-in paradigm's name, a TOML or JSON file, or a dict with the same keys.
        decoder: One of those that `bci-server decoders` lists.
        window_seconds: How much signal a decision uses at most. The whole task span by default.
        options: The decoder's options, as `bci-server decoders NAME` lists them.
        start_from: An earlier model of the same person, or its file. With it, a few new trials suffice.
        user: Whose model it is.
        jobs: How many processes may share the work. `None` is one for each core.
        reading: Passed to `read_recording`, such as `montage`, or an array's `sample_rate` and `markers`.
    """
    check_training(decoder, window_seconds, options)
    task = checked_paradigm(paradigm)
    make_recipe(task, decoder, window_seconds, options)  # a slip shows before any file is read
    earlier = None if start_from is None else _model(start_from)
    read = list(read_each(recordings, **reading))
    with workers(jobs):
        return training.train(read, task, decoder, window_seconds, options, start_from=earlier, user=user)


def evaluate(
    model: Model | str | Path,
    recordings: Source,
    mode: Mode = "fixed",
    hop_seconds: float = DEFAULT_HOP_SECONDS,
    *,
    learn: bool = False,
    looks: bool = False,
    **reading: Any,
) -> Evaluation:
    """Run a model over recordings, through the code that runs it live.

    The result has `accuracy`, `itr_bits_per_minute`, and `trials`, or in continuous mode `predictions`.

    Args:
        model: A `Model`, or its file.
        recordings: One or a list of anything that `read_recording` takes.
        mode: `"fixed"` decides each trial from the whole window, `"early"` as soon as it is sure, and `"continuous"`
            predicts all the time, with no markers.
        hop_seconds: The time between two predictions in continuous mode.
        learn: Go on learning from the model's own decisions, with the recordings as one sitting.
        looks: Give each trial its `looks`: the probabilities at every length up to the window's end.
        reading: Passed to `read_recording`.
    """
    loaded = _model(model)
    check_mode(loaded, mode, hop_seconds)
    result = evaluation.evaluate(loaded, read_each(recordings, **reading), mode, hop_seconds, learn=learn, looks=looks)
    for warning in result.warnings:
        warn_caller(warning)
    return result


def compare(
    recordings: Source,
    paradigm: ParadigmSource,
    decoders: Sequence[str] | str = (),
    windows: Sequence[float] | float = (),
    *,
    jobs: int | None = 1,
    **reading: Any,
) -> list[Comparison]:
    """Cross-validate decoders against window lengths.

    Each row has `decoder`, `window_seconds`, `accuracy` and `itr_bits_per_minute`, the accuracy of each of the
    `people`, and an `error` where that decoder could not be trained. `pandas.DataFrame(rows)` makes a table of them.

    Args:
        recordings: One person's recordings, or a dict from each person's name to theirs.
        paradigm: As for `train`.
        decoders: By default, the main ones that fit the paradigm.
        windows: In seconds. By default, a few up to the whole task span.
        jobs: As for `train`.
        reading: Passed to `read_recording`.
    """
    task = checked_paradigm(paradigm)
    given = recordings if isinstance(recordings, Mapping) else {"all": recordings}
    people = {str(person): list(read_each(theirs, **reading)) for person, theirs in given.items()}
    if not people or not all(people.values()):
        raise InputError("There is nothing to compare on. Give at least one recording for each person.")
    names = [decoders] if isinstance(decoders, str) else list(decoders)
    lengths = [windows] if isinstance(windows, int | float) else list(windows)
    with workers(jobs):
        return comparison.compare(people, task, names, lengths)


def save_model(model: Model, path: str | Path) -> None:
    """Write a model to a `.bci` file, which the command line and the server also read."""
    if not isinstance(model, Model):
        raise InputError(f"A {type(model).__name__} is no model. Give what `train` returns, or a Classifier's model_.")
    model_file.save_model(model, path)


def load_model(path: str | Path) -> Model:
    """Read a `.bci` file. It holds no pickle, so opening it runs none of its author's code."""
    return model_file.load_model(path)


def check_training(decoder: object, window_seconds: object, options: object) -> None:
    check_types(decoder=(decoder, str), window_seconds=(window_seconds, Real), options=(options, Mapping))


def checked_paradigm(given: object) -> Paradigm:
    if not isinstance(given, str | Path | Mapping | Paradigm):
        raise InputError(f"The paradigm is a {type(given).__name__}. Give a built-in name, a file or a dict.")
    return load_paradigm(given)


def _model(given: object) -> Model:
    if isinstance(given, str | os.PathLike):
        return load_model(os.fspath(given))
    if not isinstance(given, Model):
        raise InputError(f"A {type(given).__name__} is no model. Give what `train` returns, or a .bci file's path.")
    return given
