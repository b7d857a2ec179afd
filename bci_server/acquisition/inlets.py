"""Open connections to one outlet each. Opening and dropping one may block; pulling from one does not."""

import ctypes
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from bci_server.acquisition.discovery import Sighting
from bci_server.acquisition.layout import read_layout
from bci_server.acquisition.lsl import buffer_seconds, clock, library
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import StreamError
from bci_server.core.markers import Marker
from bci_server.core.signal import Reference
from bci_server.core.triggers import TriggerEdges

_PULL_SAMPLES = 1024
_PULL_MARKERS = 256
_DRAIN_SECONDS = 2.0
_DRAIN_VALUES = 1 << 22
_AT_ONCE = ctypes.c_double(0.0)
_REFRESH_SECONDS = 0.25
_SAME_CLOCK_SECONDS = 0.02
_MARKER_LENGTH = 1000


class Inlet:
    """`correction` takes the sender's clock to ours. Once `lost`, an inlet stays so."""

    def __init__(self, sighting: Sighting, timeout: float) -> None:
        pylsl, summary = library(), sighting.summary
        self.sighting, self.lost, self.correction = sighting, False, 0.0
        self._is_local = summary.hostname == socket.gethostname()
        self._refresh_at = 0.0
        try:
            seconds = buffer_seconds(summary.channels, summary.sample_rate)
            self._inlet = pylsl.StreamInlet(sighting.handle, seconds, recover=False, as_numpy=True)
            whole = self._inlet.info(timeout)  # without this call, the first pull can hang
            try:
                self._prepare(whole.as_xml())
            except UnicodeDecodeError as error:
                self._prepare(error.object.decode("cp1252", errors="replace"))  # as in a µV from Windows
            if not self._is_local:
                self.correction = self._inlet.time_correction(timeout)
            self._inlet.open_stream(timeout)
        except RuntimeError:  # pylsl's errors, its timeout included
            raise StreamError(
                f"Stream '{summary.name}' on {summary.hostname} is listed, but does not answer. Restart its "
                "connector, or see 'bci-server doctor' for the ports that a firewall must let through."
            ) from None

    def _prepare(self, description: str) -> None:
        """Read the description, and refuse the stream before the sender sees a consumer."""

    def refresh(self, now: float) -> None:
        """Take up liblsl's newest clock correction, and notice a lost sender."""
        if now < self._refresh_at:
            return
        self._refresh_at = now + _REFRESH_SECONDS
        with suppress(RuntimeError):
            measured = self._inlet.time_correction(0.0)
            # On one machine the measurement is nothing but noise. Two machines may share a name, though.
            self.correction = 0.0 if self._is_local and abs(measured) < _SAME_CLOCK_SECONDS else measured


class SignalInlet(Inlet):
    def __init__(self, sighting: Sighting, timeout: float, montage: str | None, reference: Reference | None) -> None:
        self._montage, self._reference = montage, reference
        super().__init__(sighting, timeout)
        self._channels = channels = sighting.summary.channels
        room = max(min(round(_DRAIN_SECONDS * sighting.summary.sample_rate), _DRAIN_VALUES // channels), _PULL_SAMPLES)
        self._samples, self._stamps = np.empty((room, channels), self._inlet.np_dtype), np.empty(room)
        self._error = ctypes.c_int()
        self._first, self._rest = self._pull_into(0, 1), self._pull_into(1, room)

    def _prepare(self, description: str) -> None:
        self.layout = read_layout(description, self._montage, self._reference)

    def _pull_into(self, start: int, stop: int) -> Callable[..., int]:
        """liblsl's own pull, bound to rows of our buffers: pylsl's makes and joins four new arrays each time."""
        samples, stamps = self._samples[start:stop], self._stamps[start:stop]
        pointers = (ctypes.c_void_p(each.ctypes.data) for each in (samples, stamps))
        sizes = (ctypes.c_size_t(each.size) for each in (samples, stamps))
        return partial(self._inlet.do_pull_chunk, self._inlet.obj, *pointers, *sizes)

    def pull(self, timeout: float) -> tuple[FloatArray, FloatArray] | None:
        """Wait for one sample, and take all that are there. The stamps hold only until the next pull."""
        error = ctypes.byref(self._error)
        values = self._first(ctypes.c_double(timeout), error)
        if values:
            values += self._rest(_AT_ONCE, error)
        if self._error.value:
            self.lost = True
        count = values // self._channels
        return (self._samples[:count].copy(), self._stamps[:count]) if count else None


def _marker_text(value: bytes | float) -> str:
    if isinstance(value, bytes):
        return value[:_MARKER_LENGTH].decode(errors="replace").strip("\0")
    return str(int(value)) if float(value).is_integer() else f"{value:g}"


class MarkerInlet(Inlet):
    def __init__(self, sighting: Sighting, timeout: float) -> None:
        is_trigger_line = sighting.summary.sample_rate > 0 and not sighting.is_text
        self._edges = TriggerEdges() if is_trigger_line else None
        super().__init__(sighting, timeout)

    def pull(self) -> list[Marker]:
        """The markers that have come, on our clock. Of several channels, the first one counts."""
        now = clock()
        if now < self._refresh_at and not self._inlet.samples_available():
            return []
        self.refresh(now)
        try:
            samples, stamps = self._inlet.pull_chunk(0.0, _PULL_MARKERS)
        except RuntimeError:
            self.lost = True
            return []
        if not len(stamps):
            return []
        values, times = samples[:, 0], np.where(np.isfinite(stamps), stamps + self.correction, now)
        if self._edges:
            return self._edges.feed(values.astype(np.float64), times)
        texts = map(_marker_text, values.tolist())
        return [Marker(time, text) for time, text in zip(times.tolist(), texts, strict=True) if text.strip()]
