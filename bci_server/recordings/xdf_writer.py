"""Writing a signal and its markers as they arrive."""

import os
import struct
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from bci_server.core import limits
from bci_server.core.errors import StorageError
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.recordings import xdf_format as xdf
from bci_server.recordings.xdf_format import Tag

_SIGNAL, _MARKERS = 1, 2
_BUFFER_BYTES = 64 * limits.KIB


class XdfWriter:
    """A new XDF file with a signal stream and a marker stream, readable at every moment. `with_logs` adds the
    streams of a recorded run.

    When the disk refuses a write, what had not been flushed is lost, and StorageError is raised. Writing may go on
    afterwards: the file then has a gap there.
    """

    def __init__(self, path: str | os.PathLike[str], info: SignalInfo, with_logs: bool = False) -> None:
        self._path = Path(path)
        self._texts = {kind: key for key, kind in enumerate(("Markers", *(xdf.LOGS if with_logs else ())), _MARKERS)}
        self._rows = xdf.stamped_rows("<f4", len(info.channels))
        self._lock = threading.Lock()
        self._pending = bytearray(_opening(info, self._texts))
        self._spans: dict[int, tuple[float, float, int]] = {}  # each stream's first time, last time and count
        self._flushed_spans = dict(self._spans)
        self._lost = False
        try:
            self._file = self._path.open("ab", buffering=0)
        except OSError as error:
            raise self._refusal(error) from error
        self._size = os.fstat(self._file.fileno()).st_size
        try:
            if self._size:
                raise StorageError(f"'{self._path}' exists already. Record to a new file.")
            self._flush()
        except StorageError:
            self._file.close()
            raise

    def write_chunk(self, chunk: Chunk) -> None:
        if not len(chunk.times):
            return
        rows = np.empty(len(chunk.times), self._rows)
        rows["flag"], rows["time"], rows["values"] = xdf.STAMPED, chunk.times, chunk.samples
        with self._lock:
            if chunk.follows_gap or self._lost:
                self._pending += xdf.chunk(Tag.BOUNDARY, xdf.BOUNDARY)
                self._lost = False
            self._add(_SIGNAL, float(chunk.times[0]), float(chunk.times[-1]), len(rows), rows.tobytes())

    def write_marker(self, marker: Marker) -> None:
        self._write_text(_MARKERS, marker.time, marker.text)

    def write_log(self, log: xdf.Log, time: float, text: str) -> None:
        self._write_text(self._texts[log], time, text)

    def _write_text(self, stream: int, time: float, text: str) -> None:
        content = text.encode(errors="replace")
        with self._lock:
            self._add(stream, time, time, 1, struct.pack("<BdBI", xdf.STAMPED, time, 4, len(content)) + content)

    def flush(self) -> None:
        """Hands everything to the operating system, so that it outlives this process."""
        with self._lock:
            self._flush()

    def sync(self) -> None:
        """Waits until everything is on the disk. Another thread may call it, and writing goes on meanwhile."""
        try:
            with self._lock:
                if self._file.closed:
                    return
                self._flush()
                descriptor = os.dup(self._file.fileno())
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self._refusal(error) from error

    def close(self) -> None:
        """Ends the file and waits for the disk. Closing again does nothing."""
        with self._lock:
            if self._file.closed:
                return
            try:
                with self._file:
                    for stream in (_SIGNAL, *self._texts.values()):
                        first, last, count = self._spans.get(stream, (0.0, 0.0, 0))
                        footer = xdf.element("info", first_timestamp=first, last_timestamp=last, sample_count=count)
                        self._pending += xdf.chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream) + xdf.document(footer))
                    self._flush()
                    os.fsync(self._file.fileno())
            except OSError as error:
                raise self._refusal(error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add(self, stream: int, first: float, last: float, count: int, samples: bytes) -> None:
        if self._file.closed:
            raise StorageError(f"'{self._path.name}' is closed. Record to a new file.")
        if stream not in self._spans:  # readers expect a clock offset for each stream; ours share one clock
            self._pending += xdf.chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, first, 0.0))
        first, _, before = self._spans.get(stream, (first, last, 0))
        self._spans[stream] = (first, last, before + count)
        self._pending += xdf.chunk(Tag.SAMPLES, struct.pack("<IBI", stream, 4, count) + samples)
        if len(self._pending) >= _BUFFER_BYTES:
            self._flush()

    def _flush(self) -> None:
        content, self._pending = memoryview(self._pending), bytearray()
        written = 0
        try:
            while written < len(content):
                written += self._file.write(content[written:])
        except OSError as error:
            self._lost, self._spans = True, dict(self._flushed_spans)
            self._drop_partial_write()
            raise self._refusal(error) from error
        self._size += written
        self._flushed_spans = dict(self._spans)

    def _drop_partial_write(self) -> None:
        try:
            self._file.truncate(self._size)
        except OSError:
            with suppress(OSError):
                self._file.close()  # whatever followed half a chunk would be misread

    def _refusal(self, error: OSError) -> StorageError:
        return StorageError(
            f"Cannot write '{self._path}': {error.strerror or error}. "
            "Free some space on that disk, or choose a folder that can be written to."
        )


def _opening(info: SignalInfo, texts: dict[str, int]) -> bytes:
    signal = xdf.element(
        "info",
        name=info.name,
        type="EEG",
        channel_count=len(info.channels),
        nominal_srate=float(info.sample_rate),
        channel_format="float32",
    )
    xdf.describe(info, xdf.element("desc", signal))
    headers = {_SIGNAL: signal}
    for kind, key in texts.items():
        headers[key] = xdf.element(
            "info", name=f"{info.name}-{kind}", type=kind, channel_count=1, nominal_srate=0, channel_format="string"
        )
        if kind in xdf.LOGS:
            xdf.element("bci_server_log", xdf.element("desc", headers[key]), version=xdf.LOG_VERSION)
    return b"".join(
        (
            xdf.MAGIC,
            xdf.chunk(Tag.FILE_HEADER, xdf.document(xdf.element("info", version="1.0"))),
            *(
                xdf.chunk(Tag.STREAM_HEADER, struct.pack("<I", key) + xdf.document(each))
                for key, each in headers.items()
            ),
        )
    )
