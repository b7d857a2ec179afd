"""Open connections to one outlet each. Opening and dropping one may block; pulling from one does not."""

import ctypes
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from bci_server.acquisition.discovery import Sighting
from bci_server.acquisition.lsl import buffer_seconds, clock, library
from bci_server.conventions.description import channel_labels, parse_description, read_layout, with_cap
from bci_server.conventions.marker_streams import PAUSE_SECONDS, MarkerReader, marker_text
from bci_server.conventions.overrides import Overrides
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import StreamError
from bci_server.core.markers import Marker
from bci_server.core.signal import Reference

_PULL_SAMPLES = 1024
_PULL_MARKERS = 256
_PULLS_OF_A_LINE = 64
_DRAIN_SECONDS = 2.0
_DRAIN_VALUES = 1 << 22
_AT_ONCE = ctypes.c_double(0.0)
_REFRESH_SECONDS = 0.25
_SAME_CLOCK_SECONDS = 0.02


class Inlet:
    """`correction` takes the sender's clock to ours. Once `lost`, an inlet stays so."""

    def __init__(self, sighting: Sighting, timeout: float) -> None:
        pylsl, summary = library(), sighting.summary
        self.sighting, self.lost, self.correction = sighting, False, 0.0
        self.is_local = summary.hostname == socket.gethostname()
        self._refresh_at = 0.0
        try:
            seconds = buffer_seconds(summary.channels, summary.sample_rate)
            self._inlet = pylsl.StreamInlet(sighting.handle, seconds, recover=False, as_numpy=True)
            whole = self._inlet.info(timeout)  # without this call, the first pull can hang
            try:
                description = whole.as_xml()
            except UnicodeDecodeError as error:
                description = error.object.decode("cp1252", errors="replace")  # as in a µV from Windows
            self._prepare(parse_description(description))
            if not self.is_local:
                self.correction = self._inlet.time_correction(timeout)
            self._inlet.open_stream(timeout)
        except RuntimeError:  # pylsl's errors, its timeout included
            raise StreamError(
                f"Stream '{summary.name}' on {summary.hostname} is listed, but does not answer. Restart its "
                "connector, or see 'bci-server doctor' for the ports that a firewall must let through."
            ) from None

    def _prepare(self, description: Element) -> None:
        """Read the description, and refuse the stream before the sender sees a consumer."""

    def refresh(self, now: float) -> None:
        """Take up liblsl's newest clock correction, and notice a lost sender."""
        if now < self._refresh_at:
            return
        self._refresh_at = now + _REFRESH_SECONDS
        with suppress(RuntimeError):
            measured = self._inlet.time_correction(0.0)
            # On one machine the measurement is nothing but noise. Two machines may share a name, though.
            self.correction = 0.0 if self.is_local and abs(measured) < _SAME_CLOCK_SECONDS else measured


class SignalInlet(Inlet):
    def __init__(
        self, sighting: Sighting, timeout: float, overrides: Overrides, montage: str | None, reference: Reference | None
    ) -> None:
        self._overrides, self._montage, self._reference = overrides, montage, reference
        super().__init__(sighting, timeout)
        self._channels = channels = sighting.summary.channels
        room = max(min(round(_DRAIN_SECONDS * sighting.summary.sample_rate), _DRAIN_VALUES // channels), _PULL_SAMPLES)
        self._room, self._error = room, ctypes.c_int()
        try:
            self._samples, self._stamps = np.empty((room, channels), self._inlet.np_dtype), np.empty(room)
            self._first, self._rest = self._pull_into(0, 1), self._pull_into(1, room)
            self._is_direct = True
        except AttributeError:  # pylsl does not document what the direct way needs
            self._is_direct = False

    def _prepare(self, description: Element) -> None:
        summary = self.sighting.summary
        layout = read_layout(description, summary.channels, summary.sample_rate, self._overrides)
        self.layout = with_cap(layout, self._montage, self._reference)

    def _pull_into(self, start: int, stop: int) -> Callable[..., int]:
        """liblsl's own pull, bound to rows of our buffers: pylsl's makes and joins four new arrays each time."""
        samples, stamps = self._samples[start:stop], self._stamps[start:stop]
        pointers = (ctypes.c_void_p(each.ctypes.data) for each in (samples, stamps))
        sizes = (ctypes.c_size_t(each.size) for each in (samples, stamps))
        return partial(self._inlet.do_pull_chunk, self._inlet.obj, *pointers, *sizes)

    def pull(self, timeout: float) -> tuple[FloatArray, FloatArray] | None:
        """Wait for one sample, and take all that are there. The stamps hold only until the next pull."""
        if not self._is_direct:
            return self._pull_publicly(timeout)
        error = ctypes.byref(self._error)
        values = self._first(ctypes.c_double(timeout), error)
        if values:
            values += self._rest(_AT_ONCE, error)
        if self._error.value:
            self.lost = True
        count = values // self._channels
        return (self._samples[:count].copy(), self._stamps[:count]) if count else None

    def _pull_publicly(self, timeout: float) -> tuple[FloatArray, FloatArray] | None:
        try:
            samples, stamps = self._inlet.pull_chunk(timeout, self._room, min_samples=1)
        except RuntimeError:
            self.lost = True
            return None
        return (samples.copy(), stamps) if len(stamps) else None  # a view would keep the whole buffer alive


class MarkerInlet(Inlet):
    def __init__(self, sighting: Sighting, timeout: float, channel: str | None) -> None:
        self.name, self.pulled_at = sighting.summary.name, 0.0
        self._channel = channel
        super().__init__(sighting, timeout)

    def _prepare(self, description: Element) -> None:
        summary = self.sighting.summary
        labels = channel_labels(description, summary.channels)
        self.reader = MarkerReader(self.name, labels, summary.sample_rate, self._channel)

    def pull(self) -> list[Marker]:
        """The markers that have come, with their sender's stamps. `pulled_at` is when they came."""
        now = clock()
        if now < self._refresh_at and not (self._inlet.samples_available() or self.reader.is_waiting):
            return []
        self.refresh(now)
        found: list[Marker] = []
        for _ in range(_PULLS_OF_A_LINE):
            try:
                samples, stamps = self._inlet.pull_chunk(0.0, _PULL_MARKERS)
            except RuntimeError:
                self.lost = True
                break
            if len(stamps):
                self.pulled_at = now
                texts = np.frompyfunc(marker_text, 1, 1)(samples) if self.sighting.is_text else samples
                found += self.reader.feed(texts, stamps)
            if len(stamps) < _PULL_MARKERS:
                break
        if self.reader.is_waiting and (self.lost or now > self.pulled_at + PAUSE_SECONDS):
            found += self.reader.flush()
        return found
