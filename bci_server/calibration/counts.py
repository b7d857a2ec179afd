"""Whether there are trials enough."""

from collections import Counter
from collections.abc import Mapping

from bci_server.core.errors import CalibrationError, listing
from bci_server.core.paradigm import Paradigm


def require_trials(
    decoder: str,
    needed: int,
    paradigm: Paradigm,
    counts: Mapping[str, int],
    ignored_markers: Counter[str],
    dropped: Mapping[str, int] | None = None,
) -> None:
    short = [each for each in paradigm.classes if counts[each.label] < needed]
    if not short:
        return
    lacking = (f"'{each.label}' (marker '{each.marker}') has {counts[each.label] or 'no trials'}" for each in short)
    message = f"The decoder '{decoder}' needs {needed} trials of each class, but {listing(lacking, most=6)}. "
    if dropped:
        message += f"Left out: {listing((f'{count} as {why}' for why, count in dropped.items()), most=4)}. "
    if ignored_markers:
        texts = (repr(text[:40]) for text, _ in ignored_markers.most_common())
        message += f"Markers that match no class: {listing(texts)}. "
    message += "Record more trials, or mend the paradigm's markers."
    if paradigm.kind == "ssvep" and not any(counts.values()):
        message += " The decoder 'fbcca' needs no trials."
    raise CalibrationError(message)
