"""Whether there are trials enough."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bci_server.control.stopping import StoppingRule
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError, listing
from bci_server.core.paradigm import Paradigm

_MOST_WARNINGS = 3
_FEWEST_TO_TELL = 12
_AS_GOOD_AS_IT_GETS = 0.95  # the mean probability of the right class, at the whole window
_SOONER, _GOOD_SOONER = 0.6, 0.85  # and the same at a share of it


def require_trials(
    decoder: str,
    needed: int,
    paradigm: Paradigm,
    counts: Mapping[str, int],
    ignored_markers: Counter[str],
    dropped: Mapping[str, int] | None = None,
    warnings: Iterable[str] = (),
) -> None:
    short = [each for each in paradigm.classes if counts[each.label] < needed]
    if not short:
        return
    lacking = (f"'{each.label}' (marker '{each.marker}') has {counts[each.label] or 'no trials'}" for each in short)
    wanted = "a trial" if needed == 1 else f"{needed} trials"
    message = f"The decoder '{decoder}' needs {wanted} of each class, but {listing(lacking, most=6)}. "
    if dropped:
        message += f"Left out: {listing((f'{count} as {why}' for why, count in dropped.items()), most=4)}. "
    if ignored_markers:
        texts = (repr(text[:40]) for text, _ in ignored_markers.most_common())
        message += f"Markers that match no class: {listing(texts)}. "
    if not any(counts.values()):
        message += "".join(f"{warning} " for warning in list(dict.fromkeys(warnings))[:_MOST_WARNINGS])
    message += "Record more trials, or mend the paradigm's markers."
    if paradigm.kind == "ssvep" and not any(counts.values()):
        message += " The decoder 'fbcca' needs no trials, nor does 'auto' when it is given no recording."
    raise CalibrationError(message)


def why_no_trials(paradigm: Paradigm, ignored_markers: Mapping[str, int], warnings: Sequence[str]) -> str | None:
    """For a recording that has no trial. None if nothing has come that should have given one."""
    reasons = list(warnings[:_MOST_WARNINGS])
    if ignored_markers:
        texts = listing((repr(text[:40]) for text, _ in Counter(ignored_markers).most_common()), most=6)
        wanted = listing((repr(each.marker) for each in paradigm.classes), most=6)
        reasons.append(
            f"Markers have come ({texts}), but the paradigm's classes have the markers {wanted}. "
            "Make the one fit the other."
        )
    return f"No trial so far. {' '.join(reasons)}" if reasons else None


def more_trials_help(rule: StoppingRule, scores: FloatArray, labels: IntArray) -> bool:
    """False once enough held-out trials of (trials, looks, classes) are right, and surely so, well before the end."""
    if len(labels) < _FEWEST_TO_TELL:
        return True
    right = rule.probabilities_by_look(scores)[np.arange(len(labels)), :, labels]
    sooner = int(np.searchsorted(rule.lengths, _SOONER * rule.lengths[-1]))
    return bool(right[:, -1].mean() < _AS_GOOD_AS_IT_GETS or right[:, sooner].mean() < _GOOD_SOONER)
