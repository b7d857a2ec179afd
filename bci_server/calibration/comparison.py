"""Decoders against window lengths, cross-validated within each person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from bci_server.calibration.recipe import make_recipe
from bci_server.calibration.training import train
from bci_server.calibration.twins import refuse_twins
from bci_server.core.errors import BciError, CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, silent
from bci_server.core.signal import Recording
from bci_server.decoders.parallel import spread

_USUAL_DECODERS = {
    "phase-locked": ("auto", "lcmv", "lcmv-mglc", "lcmv-ar", "fbcca", "tdca"),
    "ssvep": ("auto", "fbcca"),
    "imagery": ("auto", "csp", "tsm"),
}
_USUAL_WINDOWS = {"ssvep": (0.25, 0.5, 1.0, 2.0), "imagery": (1.0, 2.0)}


@dataclass(frozen=True)
class Comparison:
    """Means over the people. Where the decoder could not be trained for one of them, `error` says why."""

    decoder: str
    window_seconds: float
    accuracy: float | None
    itr_bits_per_minute: float | None
    people: dict[str, float]
    error: str | None = None


def compare(
    people: Mapping[str, Sequence[Recording]],
    paradigm: Paradigm,
    decoders: Sequence[str] = (),
    windows: Sequence[float] = (),
    progress: Progress = silent,
) -> list[Comparison]:
    """Inside `parallel.workers`, the trainings are spread over cores or a cluster, with the same results."""
    span = round(paradigm.span_seconds, 6)
    windows = sorted(set(windows)) or [*(each for each in _USUAL_WINDOWS[paradigm.kind] if each < span), span]
    for decoder in decoders or ("auto",):
        for window in windows:
            make_recipe(paradigm, decoder, window)
    decoders = list(
        dict.fromkeys(decoders or _USUAL_DECODERS["phase-locked" if paradigm.phase_locked else paradigm.kind])
    )
    refuse_twins([recording for recordings in people.values() for recording in recordings], paradigm)
    cells = [(decoder, window) for decoder in decoders for window in windows]
    calls = [(recordings, paradigm, *cell) for cell in cells for recordings in people.values()]
    outcomes = iter(spread(_cross_validate, calls, progress, "training"))
    table = [_summarise(*cell, {person: next(outcomes) for person in people}) for cell in cells]
    if all(row.error for row in table):
        raise CalibrationError(str(table[0].error))
    return table


def _cross_validate(
    recordings: Sequence[Recording], paradigm: Paradigm, decoder: str, window: float, progress: Progress
) -> tuple[float, float] | str:
    try:
        scores = train(recordings, paradigm, decoder, window, progress=progress).details["scores"]
    except BciError as error:
        return str(error)
    if scores["accuracy"] is None:
        return "There are too few labelled trials to score. Check that the paradigm's markers are the recordings'."
    return scores["accuracy"], scores["itr_bits_per_minute"]


def _summarise(decoder: str, window: float, outcomes: dict[str, tuple[float, float] | str]) -> Comparison:
    scored = {person: outcome for person, outcome in outcomes.items() if not isinstance(outcome, str)}
    each = {person: accuracy for person, (accuracy, _) in scored.items()}
    for person in sorted(outcomes.keys() - scored.keys()):
        error = f"{person}: {outcomes[person]}" if len(outcomes) > 1 else str(outcomes[person])
        return Comparison(decoder, window, None, None, each, error)
    return Comparison(decoder, window, fmean(each.values()), fmean(rate for _, rate in scored.values()), each)


def curves(table: Sequence[Comparison]) -> dict[str, dict[str, list[float]]]:
    """For `plots.by_window`."""
    found: dict[str, dict[str, list[float]]] = {}
    for row in table:
        if row.accuracy is not None and row.itr_bits_per_minute is not None:
            curve = found.setdefault(row.decoder, {"seconds": [], "accuracy": [], "itr": []})
            curve["seconds"].append(row.window_seconds)
            curve["accuracy"].append(row.accuracy)
            curve["itr"].append(row.itr_bits_per_minute)
    return found
