"""Which outlet takes over from one that is gone, and which marker stream belongs to a signal."""

import re
from collections.abc import Collection, Sequence

from bci_server.acquisition.discovery import Sighting, StreamSummary, carries_markers, named

# pylsl makes up a number for a sender that gives no source_id, and another one at each start.
_MADE_UP_ID = re.compile(r"-?\d{15,20}")


def successors(old: Sighting, sightings: Sequence[Sighting], rivals: Collection[str]) -> list[Sighting]:
    """The outlets that are the same device as `old`: by source_id, or by name and host if it has none.

    `rivals` are the uids of namesakes that ran beside it, and so are on somebody else's head. Once there has been
    one, a name alone no longer tells the device.
    """
    name, source_id = old.summary.name, old.summary.source_id
    namesakes = [each for each in named(sightings, name) if each.is_signal and each.uid not in rivals]
    here = [each for each in namesakes if each.summary.hostname == old.summary.hostname]
    if not source_id or _MADE_UP_ID.fullmatch(source_id):
        return [each for each in here if each.uid == old.uid or not rivals]
    return named(here, name, source_id) or named(namesakes, name, source_id)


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
            namesakes = [each.summary for each in named(sightings, signal.name) if each.is_signal]
            beside = {each.source_id for each in namesakes if each.hostname == signal.hostname}
            fitting = [] if len(beside) > 1 else here or (found if len(namesakes) <= 1 else [])
        else:
            amplifiers = [each for each in sightings if each.is_signal and each.summary.amplifier == "brainamp"]
            fitting = here if len(amplifiers) <= 1 else []
        if fitting:
            return fitting
    return []
