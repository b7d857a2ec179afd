"""Which outlet takes over from one that is gone, and which marker stream belongs to a signal."""

import re
from collections.abc import Mapping, Sequence

from bci_server.acquisition.discovery import Sighting, StreamSummary, carries_markers, named

# pylsl makes up a number for a sender that gives no source_id, and another one at each start.
_MADE_UP_ID = re.compile(r"-?\d{15,20}")


def successors(old: StreamSummary, sightings: Sequence[Sighting], rivals: Mapping[str, int]) -> list[Sighting]:
    """The outlets that are the same device as `old`: by source_id, or by name and host if it has none.

    `rivals` counts, by uid, how often a namesake was seen running beside it: that one is on somebody else's head.
    One with the same source_id may be seen once, since a restart can overlap.
    """
    namesakes = [each for each in named(sightings, old.name) if each.is_signal]
    here = [each for each in namesakes if each.summary.hostname == old.hostname]
    if not old.source_id or _MADE_UP_ID.fullmatch(old.source_id):
        return [each for each in here if each.uid not in rivals]
    elsewhere = [each for each in namesakes if each.uid not in rivals]
    here = [each for each in here if rivals.get(each.uid, 0) <= 1]
    return named(here, old.name, old.source_id) or named(elsewhere, old.name, old.source_id)


def companion_names(signal: StreamSummary) -> list[str]:
    """The names under which a connector sends its own markers."""
    names = [f"{signal.name}-Markers", f"{signal.name} Markers"]
    return [*names, "BrainAmpSeries-Markers"] if signal.name.startswith("BrainAmpSeries") else names


def companions(signal: StreamSummary, sightings: Sequence[Sighting]) -> list[Sighting]:
    """The marker streams that may be the signal's own. More than one means that it cannot be told."""
    for name in companion_names(signal):
        found = [each for each in named(sightings, name) if carries_markers(each)]
        here = [each for each in found if each.summary.hostname == signal.hostname]
        own_id = re.compile(rf"{re.escape(signal.source_id)}([\W_]*markers?)?", re.IGNORECASE)
        by_id = [each for each in here if signal.source_id and own_id.fullmatch(each.summary.source_id)]
        if by_id:
            return by_id
        if name.startswith(signal.name):
            # With two such amplifiers in reach, a marker stream that does not name its own may be the other's.
            alone = len([each for each in named(sightings, signal.name) if each.is_signal]) <= 1
            fitting = (here or found) if alone else []
        else:
            amplifiers = [each for each in sightings if each.is_signal and each.summary.amplifier == "brainamp"]
            fitting = here if len(amplifiers) <= 1 else []
        if fitting:
            return fitting
    return []
