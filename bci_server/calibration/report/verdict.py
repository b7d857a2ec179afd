"""A calibration's result in plain words."""

from dataclasses import dataclass
from typing import Literal

from scipy.stats import binom

from bci_server.core.errors import listing
from bci_server.pipeline.model import Model

_GOOD_ACCURACY = 0.8
_SURELY_ABOVE = 0.6
_SIGNIFICANCE = 0.05
_EYES_SHARE = 2 / 3  # of the model's lead over chance
_USUAL_DELAY_SECONDS = (0.03, 0.22)
_TYPICAL_DELAY_SECONDS = 0.13


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "fair", "poor"]
    headline: str
    advice: tuple[str, ...]


def verdict_of(model: Model) -> Verdict:
    scores = model.details["scores"]
    accuracy, chance, count = scores["accuracy"], scores["chance"], scores["tested_trials"]
    checks = _checks(model)
    if model.is_blank:
        advice = "It starts from nothing. Run it with learning on (--learn), and it learns the person during use."
        return Verdict("fair", "Ready to learn", (advice, *checks))
    if accuracy is None:
        advice = "It has not been tested on this person. Record a few trials of each class to learn how well it works."
        return Verdict("fair", "Ready, but untested", (advice, *checks))
    right = round(accuracy * count)
    found = f"{right} of {count} held-out trials were right ({accuracy:.0%}; chance is {chance:.0%})."
    if binom.sf(right - 1, count, chance) > _SIGNIFICANCE:
        where = "over the back of the head" if model.paradigm.kind == "ssvep" else "round C3, Cz and C4"
        advice = f"Do not drive with this model. Check the electrodes {where} and the markers, then record more trials."
        return Verdict("poor", "No better than chance", (found, advice, *checks))
    if accuracy >= _GOOD_ACCURACY and binom.sf(right - 1, count, _SURELY_ABOVE) <= _SIGNIFICANCE:
        return Verdict("good", "Good enough", (found, *checks))
    advice = (
        "That is too few trials to be sure of."
        if accuracy >= _GOOD_ACCURACY
        else "More trials or a longer window help."
    )
    return Verdict("fair", "Record more trials", (found, advice, *checks))


def _eyes_warning(model: Model) -> str | None:
    eyes, scores = model.details.get("report", {}).get("eyes"), model.details["scores"]
    if not eyes:
        return None
    accuracy, count, chance = eyes["accuracy"], eyes["tested_trials"], scores["chance"]
    by_chance = binom.sf(round(accuracy * count) - 1, count, chance) > _SIGNIFICANCE
    if by_chance or accuracy - chance < _EYES_SHARE * (scores["accuracy"] - chance):
        return None
    return (
        f"The electrodes near the eyes ({', '.join(eyes['channels'])}) get {accuracy:.0%} alone, and the model "
        f"{scores['accuracy']:.0%}. The eyes move with the cue, so the model may be reading eye movements in place of "
        "imagery. Show every cue at the same place, keep the gaze there, and calibrate again."
    )


def _checks(model: Model) -> list[str]:
    by_fault: dict[str, list[str]] = {}
    for name, why in model.details["bad_channels"].items():
        if why != "is the reference":
            by_fault.setdefault(why, []).append(name)
    checks = [
        f"Check {listing(names)}: {'it' if len(names) == 1 else 'each'} {why}." for why, names in by_fault.items()
    ]
    checks += [f"Trials left out: {count}, as {why}." for why, count in model.details["dropped_trials"].items()]
    checks += model.details.get("warnings", [])
    if reason := model.details["scores"]["continuous"].get("reason"):
        checks.append(reason)
    if warning := _eyes_warning(model):
        checks.append(warning)
    if model.details.get("out_of_phase"):
        checks.append(
            "The markers do not keep time with the flicker, though the paradigm says phase_locked, so the model "
            "decodes without the phase. To gain from it, send each marker on the frame that starts the flicker."
        )
        return checks
    delay = model.details.get("report", {}).get("delay_seconds")
    if delay is not None and not _USUAL_DELAY_SECONDS[0] <= delay <= _USUAL_DELAY_SECONDS[1]:
        checks.append(
            f"The response comes {delay * 1000:.0f} ms after the markers, where about "
            f"{_TYPICAL_DELAY_SECONDS * 1000:.0f} ms is usual. If the markers are off, add "
            f"{(_TYPICAL_DELAY_SECONDS - delay) * 1000:.0f} to marker_offset_ms and calibrate again."
        )
    return checks
