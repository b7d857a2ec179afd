"""Which outlet takes over from one that is gone, and which marker streams belong to a signal."""

import re
from collections.abc import Collection, Sequence

from bci_server.acquisition.discovery import Sighting, StreamSummary, carries_markers, named

# pylsl makes up a number for a sender that gives no source_id, and another one at each start.
_MADE_UP_ID = re.compile(r"-?\d{15,20}")


def is_lasting_id(source_id: str) -> bool:
    return bool(source_id) and not _MADE_UP_ID.fullmatch(source_id)


def _lacks_id(stream: StreamSummary) -> bool:
    return not is_lasting_id(stream.source_id)


def successors(old: Sighting, sightings: Sequence[Sighting], rivals: Collection[str]) -> list[Sighting]:
    """The outlets that are the same device as `old`: on the same machine, with its name and source_id if it has one.

    A source_id alone does not tell, as some connectors give every amplifier the same. `rivals` are the uids of
    namesakes that ran beside it, and so are on somebody else's head. Once there has been one, a name alone no longer
    tells the device.
    """
    own = old.summary
    here = [
        each for each in named(sightings, own.name, None, own.hostname) if each.is_signal and each.uid not in rivals
    ]
    if _lacks_id(own):
        return [each for each in here if each.uid == old.uid or not rivals]
    return named(here, own.name, own.source_id)


def marker_successors(old: Sighting, is_lost: bool, found: Sequence[Sighting], restarted: bool) -> list[Sighting]:
    """Of the marker streams `found`, those that take over from `old`. `restarted`: the amplifier's connector was."""
    own = old.summary
    here = named(found, own.name, None, own.hostname)
    if is_lost:
        return here if len(here) < 2 else named(here, own.name, own.source_id) or here
    # Silence is normal for markers, so only a later start of the same sender shows that this one is frozen.
    return [
        each
        for each in here
        if (restarted or each.summary.source_id == own.source_id or (_lacks_id(own) and _lacks_id(each.summary)))
        and each.handle.created_at() > old.handle.created_at()
    ]


def companions(signal: StreamSummary, names: Sequence[str], sightings: Sequence[Sighting]) -> list[Sighting]:
    """The streams under the first of these names that may be the signal's own. If several, it cannot be told which."""
    for name in names:
        found = [each for each in named(sightings, name) if carries_markers(each)]
        here = [each for each in found if each.summary.hostname == signal.hostname]
        own_id = re.compile(rf"{re.escape(signal.source_id)}([\W_]*markers?)?", re.IGNORECASE)
        by_id = [each for each in here if signal.source_id and own_id.fullmatch(each.summary.source_id)]
        if by_id:
            return by_id
        if name != "BrainAmpSeries-Markers" or name.startswith(signal.name):
            # With two such amplifiers in reach, a marker stream that does not name its own may be the other's.
            namesakes = [each.summary for each in named(sightings, signal.name) if each.is_signal]
            beside = {each.source_id for each in namesakes if each.hostname == signal.hostname}
            is_alone = all(each.hostname == signal.hostname for each in namesakes) and len(namesakes) == 1
            fitting = [] if len(beside) > 1 else here or (found if is_alone else [])
        else:
            amplifiers = [each for each in sightings if each.is_signal and each.summary.amplifier == "brainamp"]
            fitting = here if len(amplifiers) <= 1 else []
        if fitting:
            return fitting
    return []
