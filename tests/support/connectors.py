"""Connectors as data, to be received on a made-up clock or saved as LabRecorder would save them."""

from dataclasses import dataclass, field
from itertools import count

import numpy as np

from bci_server.acquisition.reception import Reception
from bci_server.conventions.description import parse_description, read_layout
from bci_server.conventions.echoes import Route
from bci_server.conventions.marker_streams import PAUSE_SECONDS, MarkerReader
from bci_server.conventions.overrides import Overrides
from bci_server.core.markers import marker_key
from bci_server.core.signal import Recording
from bci_server.recordings import read_recording
from tests.recordings.builders import xdf, xdf_stream

START, CALENDAR = 7000.0, 1.8e9  # our clock as the signal begins, and how far the calendar is ahead of it
ONSETS = np.array([6.0, 8.0, 10.0, 12.0, 14.0])
CODES = np.array([2, 2, 4, 1, 3])
TRIALS = [(onset, str(code)) for onset, code in zip(ONSETS.tolist(), CODES, strict=True)]


@dataclass
class Outlet:
    name: str
    kind: str
    labels: list[str]
    values: np.ndarray
    taken: np.ndarray  # when each sample truly was, from the start
    stated_rate: float = 0.0
    unit: str = "microvolts"
    stamps: np.ndarray = None
    sent: np.ndarray = None
    types: dict[str, str] = field(default_factory=dict)

    def __post_init__(self):
        self.stamps, self.sent = START + self.taken, self.taken + 0.001

    @property
    def channels(self):
        return [
            f"<label>{label}</label><type>{self.types.get(label, self.kind)}</type><unit>{self.unit}</unit>"
            for label in self.labels
        ]

    def add(self, label, values, kind="EEG"):
        self.labels, self.values = [*self.labels, label], np.column_stack([self.values, values]).astype("f4")
        self.types[label] = kind
        return self

    def in_chunks(self, size, jitter=0.0, stamps_at_push=False):
        """With `stamps_at_push`, as liblsl stamps a chunk: now for its last sample, and back at the stated rate."""
        places = np.arange(len(self.taken))
        last = np.minimum(places // size * size + size - 1, len(places) - 1)
        lateness = np.random.default_rng(size).exponential(jitter + 1e-4, len(places))
        self.sent = np.maximum.accumulate((self.taken + lateness)[last])
        if stamps_at_push:
            self.stamps = START + self.sent - (last - places) / self.stated_rate
        return self

    def without(self, start, end):
        kept = (self.taken < start) | (self.taken >= end)
        self.values, self.taken, self.stamps, self.sent = (
            each[kept] for each in (self.values, self.taken, self.stamps, self.sent)
        )
        return self


def eeg(rate=250.0, stated=None, name="amp", seconds=17):
    taken = np.arange(round(seconds * rate)) / rate
    values = np.random.default_rng(0).normal(0, 10, (len(taken), 3)).astype("f4")
    return Outlet(name, "EEG", ["O1", "Oz", "O2"], values, taken, stated or rate).in_chunks(max(round(rate / 25), 1))


def cues(values=None, labels=("",), rate=0.0, name="cues", kind="Markers", taken=ONSETS):
    values = CODES.astype(str) if values is None else np.asarray(values)
    values = values.astype(object if values.dtype.kind == "U" else "f8").reshape(len(taken), -1)
    outlet = Outlet(name, kind, list(labels), values, taken, rate, unit="")
    return outlet.in_chunks(50) if len(taken) > 100 else outlet


def line(signal, rest=0, samples=3, codes=CODES):
    """The cues as levels at the signal's rate."""
    levels = np.full(len(signal.taken), float(rest))
    for first, code in zip(np.searchsorted(signal.taken, ONSETS - 1e-9), codes, strict=True):
        levels[first : first + samples] = code
    return levels


def received(signal, *markers, by_arrival=False, is_local=True, **overrides):
    """What a headset makes of them, as a recording whose warnings are its notes."""
    overrides = Overrides(**overrides)
    entries = "".join(f"<channel>{each}</channel>" for each in signal.channels)
    root = parse_description(f"<info><name>{signal.name}</name><desc><channels>{entries}</channels></desc></info>")
    layout = read_layout(root, len(signal.labels), signal.stated_rate, overrides)
    reception = Reception(layout, bool(overrides.sample_rate), by_arrival)
    reception.calendar, reception.marker_streams = CALENDAR, [each.name for each in markers]
    readers = [MarkerReader(each.name, each.labels, each.stated_rate, overrides.marker_channel) for each in markers]
    moments = np.unique(np.concatenate([each.sent for each in (signal, *markers)]).round(3) + 0.0005)
    chunks, found, heard_at, before = [], [], [0.0] * len(markers), -1.0
    for moment in [*moments, moments[-1] + 10]:
        now, part = START + moment, slice(*np.searchsorted(signal.sent, [before, moment]))
        if part.stop > part.start:
            chunks += reception.feed(signal.values[part], signal.stamps[part], 0.0, now, is_local)
        for at, outlet, reader in zip(count(), markers, readers):
            part = slice(*np.searchsorted(outlet.sent, [before, moment]))
            heard_at[at] = now if part.stop > part.start else heard_at[at]
            heard = reader.feed(outlet.values[part], outlet.stamps[part])
            for marker in heard + (reader.flush() if now > heard_at[at] + PAUSE_SECONDS else []):
                reception.hear(Route("stream", outlet.name), marker, 0.0, heard_at[at], is_local)
        found += reception.markers(now)
        before = moment
    chunks += reception.flush(0.0, now)
    starts = np.cumsum([0, *(len(chunk.times) for chunk in chunks)])
    return Recording(
        reception.info,
        np.concatenate([chunk.samples for chunk in chunks]),
        np.concatenate([chunk.times for chunk in chunks]),
        tuple(found),
        tuple(int(start) for start, chunk in zip(starts, chunks, strict=False) if chunk.follows_gap),
        (*reception.notes, *(reader.note for reader in readers if reader.note)),
    )


def saved(folder, *outlets, **overrides):
    """What is read from their XDF."""
    offsets = [(START + second, 0.0) for second in range(0, int(outlets[0].taken[-1]), 5)]
    streams = [
        xdf_stream(
            key,
            each.name,
            list(each.values[:, 0]) if each.values.dtype == object else each.values,
            each.stamps,
            rate=each.stated_rate,
            channels=each.channels,
            kind=each.kind,
            offsets=offsets,
        )
        for key, each in enumerate(outlets)
    ]
    return read_recording(xdf(folder, *streams), **overrides)


def trials_of(recording, signal):
    """For each marker: when the sample that it lands on was truly taken, and its text. Counted from the last sample,
    since a headset may drop some while it finds the true rate."""
    times = recording.times[np.flatnonzero(np.diff(recording.times, prepend=np.inf) < 0)[-1] :]
    return [
        (round(float(signal.taken[np.abs(times - marker.time).argmin() - len(times)]), 4), marker_key(marker.text))
        for marker in recording.markers
    ]


def noted(recording, words):
    return any(words in note for note in recording.warnings)
