"""A recorded run, cut where its live decoders began.

What a pipeline decides depends on where it began: the hop's grid, the filters' state and whatever it adapts. So
`evaluate` gives the live decisions only if it begins at the same samples.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from bci_server.core.signal import Recording

_REACH_SECONDS = 0.5  # what the resampler and a lag may read past a trial's end


@dataclass(frozen=True)
class Stretch:
    """What one pipeline is fed. It warms up on the samples before `start`, and answers for the time until `stop`."""

    recording: Recording
    start: float
    stop: float


def stretches(recording: Recording, trial_seconds: float) -> list[Stretch]:
    """Each trial goes to the stretch in which it begins, and that one runs on until the trial is over."""
    times = recording.times
    begins = {live: first for first, live in recording.decoder_starts if 0 < live < len(times)}
    if not begins:
        return [Stretch(recording, -inf, inf)]
    places = [(0, -inf), *((begins[live], float(times[live])) for live in sorted(begins))]
    found = []
    for (first, start), (_, stop) in zip(places, [*places[1:], (0, inf)], strict=True):
        last = int(np.searchsorted(times, stop + trial_seconds + _REACH_SECONDS))
        part = replace(
            recording,
            samples=recording.samples[first:last],
            times=times[first:last],
            markers=tuple(marker for marker in recording.markers if start <= marker.time < stop),
            gaps=tuple(gap - first for gap in recording.gaps if first < gap < last),
            decoder_starts=(),
        )
        found.append(Stretch(part, start, stop))
    return found
