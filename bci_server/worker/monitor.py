"""In a headset's process: electrode quality, and traces for display."""

from dataclasses import asdict
from math import isnan

import numpy as np
import orjson

from bci_server.core.electrodes import flatten, positions
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.dsp.faults import RAIL_MICROVOLTS
from bci_server.dsp.filters import Band, FilterBank
from bci_server.dsp.quality import assess
from bci_server.dsp.resample import Resampler
from bci_server.pipeline.wiring import reference_for
from bci_server.runtime.messages import JsonObject, Quality, Signal

QUALITY_SECONDS = 0.5
_DISPLAY_RATE = 250.0


def describe_channels(info: SignalInfo) -> list[JsonObject]:
    places = flatten(positions(info.names)).round(3).tolist()
    return [
        asdict(channel) | {"position": place if channel.type == "eeg" and not isnan(place[0]) else None}
        for channel, place in zip(info.channels, places, strict=True)
    ]


def quality_of(info: SignalInfo, chunks: list[Chunk]) -> Quality | None:
    count = sum(len(chunk.times) for chunk in chunks)
    if count < max(0.8 * QUALITY_SECONDS * info.sample_rate, 8):
        return None
    stride = max(int(info.sample_rate // _DISPLAY_RATE), 1)
    samples = np.concatenate([chunk.samples for chunk in chunks])[-round(QUALITY_SECONDS * info.sample_rate) :: stride]
    found = assess(samples, info.sample_rate / stride, rereference=info.unreferenced)
    return Quality(float(chunks[-1].times[-1]), dict(zip(info.names, found, strict=True)))


class Traces:
    """The EEG channels at about 250 Hz, without their DC."""

    def __init__(self, info: SignalInfo) -> None:
        self._columns = [index for index, channel in enumerate(info.channels) if channel.type == "eeg"]
        self._columns = self._columns or list(range(len(info.channels)))
        self._names = [info.names[column] for column in self._columns]
        self._rate = info.sample_rate / max(info.sample_rate // _DISPLAY_RATE, 1)
        self._rereference = reference_for(info) != "none"
        self._resampler = Resampler(info.sample_rate, self._rate, len(self._columns))
        self._filter = FilterBank([Band(min(1.0, self._rate / 10), 100.0, 2)], self._rate, len(self._columns))
        self._waiting: list[Chunk] = []

    def add(self, chunk: Chunk) -> None:
        self._waiting.append(chunk)

    def report(self) -> Signal | None:
        """What has been added since the last one: after a backlog, its last second."""
        chunks, self._waiting = self._waiting, []
        if not chunks:
            return None
        newest = slice(-self._resampler.largest_block, None)
        raw = np.concatenate([chunk.samples for chunk in chunks])[newest, self._columns].astype(np.float64)
        raw = np.nan_to_num(raw).clip(-RAIL_MICROVOLTS, RAIL_MICROVOLTS)
        samples, times, _ = self._resampler.feed(raw, np.concatenate([chunk.times for chunk in chunks])[newest])
        if not len(times):
            return None
        shown = self._filter.feed(samples)[:, 0]
        if self._rereference:
            shown = shown - np.median(shown, axis=1, keepdims=True)
        text = orjson.dumps(np.ascontiguousarray(shown.T.round(2)), option=orjson.OPT_SERIALIZE_NUMPY)
        return Signal(float(times[-1]), self._rate, self._names, text)
