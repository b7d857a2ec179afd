"""The markers of an XDF file: which streams hold them, and where on the signal they belong.

A file has no arrival times. So where its clocks disagree, the markers are left out and a warning says why.
"""

import math
import re
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from bci_server.conventions.description import channel_labels
from bci_server.conventions.layout import Layout
from bci_server.conventions.marker_streams import MarkerReader, is_marker_type, is_output, is_return_to_rest
from bci_server.conventions.overrides import Overrides
from bci_server.conventions.rates import UNITS, calendar_unit
from bci_server.core import limits
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import listing
from bci_server.core.markers import Marker
from bci_server.recordings.assembly import Unreadable
from bci_server.recordings.timeline import MARKER_SLACK, Timeline
from bci_server.recordings.xdf_clocks import filled, synchronised
from bci_server.recordings.xdf_streams import Index, Stream, numbers, texts

_MARKER_NAME = re.compile(r"marker|trigger|cue|stim", re.IGNORECASE)
_VAGUE_TYPES = ("", "eeg", "exg", "data", "signal", "unknown", "misc", "aux")
_MEASURED_WITHIN = 12.0  # seconds of a recording's start and end, the recorder measures each stream's clock
_REMEDY = (
    "A file has no arrival times that could tie two clocks together. Stamp both streams with LSL's clock, use a "
    "trigger channel, or record through the server, which ties them as they arrive."
)


class Stamped(NamedTuple):
    place: int  # in the file
    stamp: float  # on the recorder's clock
    text: str


@dataclass(frozen=True)
class SignalClock:
    """The chunk at byte `starts[k]` begins with sample `firsts[k]`."""

    stream: Stream
    stamps: FloatArray
    timeline: Timeline
    starts: IntArray
    firsts: IntArray
    is_ours: bool

    def arrival(self, marker: Stamped) -> int:
        """How many samples were stored before it."""
        return int(self.firsts[np.searchsorted(self.starts, marker.place)])


def marker_streams(file: BinaryIO, index: Index, wanted: str | None, warnings: list[str]) -> list[Stream]:
    streams = [each for each in index.streams.values() if each.count and 0 < each.channel_count <= limits.CHANNELS]
    if wanted is not None:
        if found := [each for each in streams if each.name == wanted]:
            return found
        raise Unreadable(
            f"it has no stream '{wanted}' with samples in it. Choose the markers among "
            f"{listing(repr(each.name) for each in streams)}."
        )
    streams = [each for each in streams if not is_output(each.kind, each.header.findtext("source_id", ""))]
    declared = [each for each in streams if each.dtype is None or is_marker_type(each.kind)]
    coded = [each for each in streams if each.dtype and not is_marker_type(each.kind) and _looks_coded(file, each)]
    if not declared:
        return coded
    # Beside declared markers, whole numbers may as well come from a button box.
    if unsure := [repr(each.name) for each in coded if not _MARKER_NAME.search(each.name)]:
        warnings.append(f"Not read as markers, as not typed so: {listing(unsure)}. To use one, name it in 'markers'.")
    return declared + [each for each in coded if _MARKER_NAME.search(each.name)]


def _looks_coded(file: BinaryIO, stream: Stream) -> bool:
    """Whether a stream of numbers that is not typed as markers may hold them all the same."""
    is_named = _MARKER_NAME.search(stream.name) is not None
    if not stream.rate:
        return is_named or (stream.channel_count == 1 and _is_whole(file, stream))
    if stream.channel_count > 1 or not (is_named or stream.kind in _VAGUE_TYPES) or not _is_whole(file, stream):
        return False
    at_rest = sum(int(np.isin(values, (0, -1)).sum()) for _, _, values in numbers(file, stream))
    return is_named or at_rest > stream.count / 2


def _is_whole(file: BinaryIO, stream: Stream) -> bool:
    return all((values == np.rint(values))[np.isfinite(values)].all() for _, _, values in numbers(file, stream))


def read_markers(
    file: BinaryIO, stream: Stream, signal: Layout, overrides: Overrides, warnings: list[str], is_ours: bool
) -> list[Stamped]:
    chunks = [each for each in (numbers if stream.dtype else texts)(file, stream) if len(each[1])]
    if not chunks:
        return []
    firsts = np.cumsum([0, *(len(stamps) for _, stamps, _ in chunks)])
    starts = np.array([start for start, _, _ in chunks])
    stamps = filled(np.concatenate([stamps for _, stamps, _ in chunks]), stream.rate)
    if not is_ours and (unit := calendar_unit(float(stamps[0]))) != 1:
        stamps = stamps * unit
        warnings.append(f"The timestamps of '{stream.name}' are in {UNITS[unit]}, and are converted.")
    stamps = synchronised(stamps, stream, starts, firsts)
    labels = channel_labels(stream.header, stream.channel_count)
    reader = MarkerReader(stream.name, labels, stream.rate, overrides.marker_channel)
    found = []
    for (start, _, values), first in zip(chunks, firsts, strict=False):
        part = stamps[first : first + len(values)]
        markers = (
            map(Marker, part.tolist(), values[:, 0]) if is_ours and not stream.dtype else reader.feed(values, part)
        )
        found += [Stamped(start, each.time, each.text) for each in markers]
    found += [Stamped(chunks[0][0], each.time, each.text) for each in reader.flush()]
    if reader.note:
        warnings.append(reader.note)
    return [
        each for each in found if math.isfinite(each.stamp) and not is_return_to_rest(each.text, stream.name, signal)
    ]


def place_markers(stream: Stream, markers: list[Stamped], clock: SignalClock, warnings: list[str]) -> list[Marker]:
    timeline = clock.timeline
    if markers and not clock.is_ours:
        markers = _on_the_signals_clock(stream, markers, clock, warnings)
    if markers and not clock.is_ours and timeline.steps_back:
        markers = _clear_of_steps(stream, markers, clock, warnings)
    return [Marker(timeline.place(each.stamp, clock.arrival(each)), each.text) for each in markers]


def _on_the_signals_clock(
    stream: Stream, markers: list[Stamped], clock: SignalClock, warnings: list[str]
) -> list[Stamped]:
    first, last = float(clock.stamps.min()), float(clock.stamps.max())
    stamps = np.array([each.stamp for each in markers])
    outside = int(((stamps < first - MARKER_SLACK) | (stamps > last + MARKER_SLACK)).sum())
    # The recorder's measurements of a stream's clock span the recording. A signal that lasts as long, at other times,
    # is on another clock, however well some markers happen to fall into it.
    measured = [time + offset for _, time, offset in clock.stream.offsets] or [first, last]
    early, late = min(measured) - first, max(measured) - last
    is_astray = min(abs(early), abs(late)) > _MEASURED_WITHIN and abs(early - late) < _MEASURED_WITHIN
    keep_lsl_time = min(measured) - _MEASURED_WITHIN < stamps.min() and stamps.max() < max(measured) + _MEASURED_WITHIN
    clocks = (
        f"'{clock.stream.name}' is stamped from {_told(first)} to {_told(last)}, and its markers on '{stream.name}' "
        f"from {_told(stamps.min())} to {_told(stamps.max())}"
    )
    if outside == len(markers) or (outside and is_astray and keep_lsl_time):
        warnings.append(f"The signal and the markers are on different clocks: {clocks}. They are left out. {_REMEDY}")
        return []
    if outside:
        warnings.append(
            f"{outside} of {len(markers)} markers lie outside the signal: {clocks}. If the signal did not start late "
            "or end early, the two are on different clocks, and the other markers are misplaced too."
        )
    elif leaps := [gap for gap in clock.timeline.gaps if clock.stamps[gap] > clock.stamps[gap - 1]]:
        gap = max(leaps, key=lambda at: clock.stamps[at] - clock.stamps[at - 1])
        warnings.append(
            f"The signal's timestamps leap ahead ({len(leaps)} in all), most by "
            f"{clock.stamps[gap] - clock.stamps[gap - 1]:.3g} s at {clock.timeline.times[gap - 1]:.1f} s. That is "
            f"taken for lost samples. If it was the clock that stepped, later markers on '{stream.name}' are misplaced."
        )
    return markers


def _clear_of_steps(stream: Stream, markers: list[Stamped], clock: SignalClock, warnings: list[str]) -> list[Stamped]:
    """After the signal's clock has stepped back, a marker's place depends on whether its own clock did so too."""
    timeline, stamps = clock.timeline, [each.stamp for each in markers]
    if (np.diff(stamps) < -MARKER_SLACK).any():
        return markers
    kept = []
    for marker in markers:
        unstepped = marker.stamp - float(clock.stamps[0])
        stepped = timeline.readings(marker.stamp)
        fitting = {*stepped, *([unstepped] if 0 <= unstepped <= timeline.times[-1] else [])}
        if len(fitting) > 1 and 0 < (arrival := clock.arrival(marker)) < len(timeline.times):
            # A recorder writes every half second or so, which tells places apart that are much further from each other.
            fitting = {time for time in fitting if abs(time - timeline.times[arrival]) < MARKER_SLACK}
        if len(fitting) == 1 and fitting <= set(stepped):
            kept.append(marker)
    if len(kept) < len(markers):
        time, size = timeline.steps_back[0]
        warnings.append(
            f"The clock of '{clock.stream.name}' steps back by {size:.3g} s at {time:.1f} s, and the clock of "
            f"'{stream.name}' may or may not have. {len(markers) - len(kept)} of {len(markers)} markers cannot be "
            f"placed, and are left out. {_REMEDY}"
        )
    return kept


def _told(stamp: float) -> str:
    return f"{stamp:.1f} s{' (calendar time)' if 1e9 < stamp < 4e9 else ''}"
