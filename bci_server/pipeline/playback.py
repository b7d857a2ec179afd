"""A recording in the order in which a stream would bring it."""

from collections import deque
from collections.abc import Iterator
from math import ceil

from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, Recording


def playback(recording: Recording) -> Iterator[Chunk | Marker]:
    """Chunks of a second, each after the markers that fall in it."""
    markers = deque(sorted(recording.markers, key=lambda marker: marker.time))
    for chunk in recording.chunks(ceil(recording.info.sample_rate)):
        while markers and markers[0].time <= chunk.times[-1]:
            yield markers.popleft()
        yield chunk
    yield from markers
