import time
import uuid

import numpy as np
import pytest

from bci_server.acquisition.lsl import clock, library
from bci_server.acquisition.source import Source, SourceSettings

PATIENCE = 20


class Connector:
    """A bare pylsl outlet, as a vendor's program would make it. Channels are labels, or dicts of fields."""

    def __init__(self, name, channels=("O1", "Oz", "O2"), rate=500, *, form="float32", source_id=None, **options):
        pylsl, count = library(), channels if isinstance(channels, int) else len(channels)
        source_id = f"{name}-id" if source_id is None else source_id
        info = pylsl.StreamInfo(name, options.pop("kind", "EEG"), count, rate, form, source_id)
        listed = info.desc().append_child("channels")
        for fields in () if isinstance(channels, int) else channels:
            entry = listed.append_child("channel")
            fields = {"label": fields, "type": "EEG", "unit": "microvolts"} if isinstance(fields, str) else fields
            for key, value in fields.items():
                entry.append_child_value(key, value)
        self.outlet, self.name, self.rate, self.count = pylsl.StreamOutlet(info, **options), name, rate, count
        self.next_stamp = None

    def push(self, samples):
        """Send samples, or so many random ones, with regular stamps, which are returned."""
        if isinstance(samples, int):
            samples = np.random.default_rng(0).normal(0, 10, (samples, self.count))
        stamps = (self.next_stamp or clock()) + np.arange(len(samples)) / self.rate
        self.next_stamp = stamps[-1] + 1 / self.rate
        self.outlet.push_chunk(samples, stamps.tolist())
        return stamps

    def mark(self, value, stamp):
        self.outlet.push_sample([value], stamp)

    def close(self):
        self.outlet = None


class Reader:
    """Drives a source as the engine does, and keeps what it gives."""

    def __init__(self, source):
        self.source, self.chunks, self.markers = source, [], []

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, (self.source.state, self.source.detail, self.source.counters)
            meanwhile()
            if chunk := self.source.read(0.02):
                self.chunks.append(chunk)
            self.markers += self.source.markers()

    def take(self, samples=0, markers=0):
        self.until(lambda: sum(len(each.times) for each in self.chunks) >= samples and len(self.markers) >= markers)

    def reach(self, state):
        self.until(lambda: self.source.state == state)

    @property
    def samples(self):
        return np.concatenate([chunk.samples for chunk in self.chunks])

    @property
    def times(self):
        return np.concatenate([chunk.times for chunk in self.chunks])

    @property
    def gaps(self):
        starts = np.cumsum([0, *(len(chunk.times) for chunk in self.chunks)])
        return [int(start) for start, chunk in zip(starts, self.chunks, strict=False) if chunk.follows_gap]

    @property
    def texts(self):
        return [marker.text for marker in self.markers]

    def noted(self, words):
        return any(words in note for note in self.source.notes)


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def connector():
    made = []

    def make(*arguments, **options):
        made.append(Connector(*arguments, **options))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def marker_connector(connector):
    return lambda name, form="string", **options: connector(name, 1, 0, form=form, kind="Markers", **options)


@pytest.fixture
def connect():
    sources = []

    def make(stream, timeout=PATIENCE, **settings):
        sources.append(Source(SourceSettings(stream, **settings)))
        sources[-1].connect(timeout)
        return Reader(sources[-1])

    yield make
    for source in sources:
        source.close()
