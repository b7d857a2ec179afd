"""Which streams are in reach, and which of them a name means."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bci_server.acquisition.lsl import clock, configuration, library
from bci_server.conventions.description import amplifier_by_name
from bci_server.conventions.layout import Amplifier
from bci_server.conventions.marker_streams import is_marker_type
from bci_server.core.errors import Conflict, LimitExceeded, NotFound, StreamError, listing
from bci_server.core.limits import CHANNELS, SAMPLE_RATE

THIS_MACHINE = "localhost"


@dataclass(frozen=True, slots=True)
class StreamSummary:
    """`sample_rate` is 0 for an irregular stream, and `amplifier` is None unless the stream's name tells it."""

    name: str
    type: str
    source_id: str
    hostname: str
    channels: int
    sample_rate: float
    amplifier: Amplifier | None


@dataclass(frozen=True, slots=True)
class Sighting:
    """One outlet that answered. A restarted connector has a new `uid`."""

    summary: StreamSummary
    uid: str
    is_text: bool
    handle: Any

    @property
    def is_signal(self) -> bool:
        return self.summary.sample_rate > 0 and not self.is_text and not is_marker_type(self.summary.type)


def _sighting(found: Any) -> Sighting:
    name = found.name()
    summary = StreamSummary(
        name,
        found.type(),
        found.source_id(),
        found.hostname(),
        found.channel_count(),
        found.nominal_srate(),
        amplifier_by_name(name),
    )
    return Sighting(summary, found.uid(), found.channel_format() == library().cf_string, found)


def look(wait: float = 0.0) -> list[Sighting]:
    """Every outlet that answers within `wait`, or within one whole search if that takes longer."""
    sightings = []
    for found in library().resolve_streams(max(wait, configuration().search_seconds)):
        try:
            sightings.append(_sighting(found))
        except UnicodeDecodeError:
            continue  # a name that is not UTF-8 cannot be asked for, and must not hide the other streams
    return sorted(sightings, key=lambda each: (each.summary.name, each.summary.source_id))


def named(
    sightings: Sequence[Sighting], name: str, source_id: str | None = None, hostname: str | None = None
) -> list[Sighting]:
    hostnames = (hostname, socket.gethostname()) if hostname == THIS_MACHINE else (hostname,)
    return [
        each
        for each in sightings
        if each.summary.name == name
        if source_id in (None, each.summary.source_id) and (hostname is None or each.summary.hostname in hostnames)
    ]


def look_for(name: str, source_id: str | None, hostname: str | None, wait: float) -> list[Sighting]:
    """Look until this stream has answered, or `wait` is over. Returns all that answered."""
    deadline = clock() + wait
    while True:
        sightings = look()
        if named(sightings, name, source_id, hostname) or clock() >= deadline:
            return sightings


def scope_hint() -> str:
    """Where LSL looks, and how to make it look further."""
    chosen = configuration()
    if chosen.multicasts:
        return (
            "LSL looks on the local network by multicast, which Wi-Fi, VPNs and firewalls often block. "
            "Name the amplifier's machine with --lsl-peer HOST, or run 'bci-server doctor'."
        )
    where = f"on this machine and on {listing(chosen.peers)}" if chosen.peers else "on this machine only"
    return f"LSL looks {where}. For a stream on another machine, use --lsl-peer HOST or --lsl-scope lan."


def identities(sightings: Sequence[Sighting]) -> str:
    return listing(f"source_id '{each.summary.source_id}' on {each.summary.hostname}" for each in sightings)


def _only(sightings: Sequence[Sighting], matches: Sequence[Sighting], name: str, remedy: str) -> Sighting:
    if len(matches) > 1:
        raise Conflict(f"{len(matches)} streams are named '{name}': {identities(matches)}. {remedy}")
    if not matches:
        in_reach = listing(dict.fromkeys(f"'{each.summary.name}'" for each in sightings))
        raise NotFound(f"No LSL stream is named '{name}'. In reach: {in_reach}. {scope_hint()}")
    return matches[0]


def choose_signal(
    sightings: Sequence[Sighting], name: str, source_id: str | None, hostname: str | None = None
) -> Sighting:
    matches = named(sightings, name, source_id, hostname)
    if not matches and (namesakes := named(sightings, name)):
        wanted = [f"has source_id '{source_id}'"] * bool(source_id) + [f"is on {hostname}"] * bool(hostname)
        raise NotFound(f"No stream '{name}' {listing(wanted)}. Connect anew to one of {identities(namesakes)}.")
    matches = [each for each in matches if each.is_signal] or matches[:1]
    remedy = "Stop one of them, or give it another name."
    for setting in ("hostname", "source_id"):
        if len({getattr(each.summary, setting) for each in matches}) == len(matches):
            remedy = f"Say which one with its {setting}."
    chosen = _only(sightings, matches, name, remedy)
    if not chosen.is_signal:
        signals = listing(f"'{each.summary.name}'" for each in sightings if each.is_signal)
        raise StreamError(
            f"Stream '{name}' carries markers or has no regular sample rate, so it is no EEG. "
            f"Give it as the marker stream, if it is one. Signals in reach: {signals}."
        )
    if chosen.summary.channels > CHANNELS or chosen.summary.sample_rate > SAMPLE_RATE:
        raise LimitExceeded(
            f"Stream '{name}' has {chosen.summary.channels} channels at {chosen.summary.sample_rate:g} Hz. "
            f"The limits are {CHANNELS} channels and {SAMPLE_RATE:g} Hz: set the connector to send less."
        )
    return chosen


def carries_markers(sighting: Sighting, has_marker_channel: bool = False) -> bool:
    """A regular stream of one channel may be a marker line, whatever type it states."""
    return not sighting.is_signal or sighting.summary.channels == 1 or has_marker_channel


def choose_markers(sightings: Sequence[Sighting], name: str, signal: Sighting, has_marker_channel: bool) -> None:
    """Refuse a name that means several streams, or no markers. One that means nothing yet is waited for."""
    matches = named(sightings, name)
    fitting = [each for each in matches if carries_markers(each, has_marker_channel) and each.uid != signal.uid]
    if fitting:
        _only(sightings, fitting, name, "Stop one of them, or give it another name.")
    elif matches:
        others = listing(f"'{each.summary.name}'" for each in sightings if not each.is_signal)
        raise StreamError(
            f"Stream '{name}' is a signal, not a marker stream. If one of its channels holds the codes, name that in "
            f"'{'trigger' if signal.summary.name == name else 'marker'}_channel'. Marker streams in reach: {others}."
        )


def list_streams(wait: float = 1.0) -> list[StreamSummary]:
    return [each.summary for each in look(wait)]


def find_stream(name: str, source_id: str | None = None, wait: float = 2.0) -> StreamSummary:
    """The one EEG stream of this name. It is waited for up to `wait` seconds."""
    return choose_signal(look_for(name, source_id, None, wait), name, source_id).summary
