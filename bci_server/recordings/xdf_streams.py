"""XDF's chunks: an index of a file's streams, and the samples of one stream, chunk by chunk.

pyxdf is not used here for three reasons. It allocates as many samples as a chunk claims before it reads any. It reads
them one at a time in Python. And of a chunk that is cut short it gives nothing, or a last sample with made-up values.
"""

import math
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from bci_server.conventions.description import parse_description
from bci_server.conventions.marker_streams import marker_text
from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.recordings import xdf_format as xdf
from bci_server.recordings.assembly import damaged, number
from bci_server.recordings.records import field_text
from bci_server.recordings.xdf_format import Tag

_FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
_HEADER_BYTES = 8 * limits.MIB
_LONGEST_OPENING = 24  # a chunk's length, tag, stream and number of samples


class Extent(NamedTuple):
    """Where a chunk's samples lie in the file."""

    start: int
    size: int
    samples: int


@dataclass(slots=True)
class Stream:
    header: Element
    name: str
    kind: str
    rate: float
    channel_count: int
    dtype: str | None  # None for text
    extents: list[Extent] = field(default_factory=list)
    offsets: list[tuple[int, float, float]] = field(default_factory=list)  # place in the file, time, clock offset
    ended: bool = False

    @property
    def width(self) -> int:
        """The bytes of a sample's values; for text, the least."""
        return self.channel_count * (np.dtype(self.dtype).itemsize if self.dtype else 2)

    @property
    def count(self) -> int:
        return sum(extent.samples for extent in self.extents)


@dataclass(slots=True)
class Index:
    streams: dict[int, Stream] = field(default_factory=dict)
    boundaries: list[int] = field(default_factory=list)
    cut: bool = False  # the file ends inside a chunk
    skipped: int = 0  # damaged stretches


def index_file(file: BinaryIO) -> Index:
    if file.read(len(xdf.MAGIC)) != xdf.MAGIC:
        raise damaged("it does not start as an XDF file does")
    index = Index()
    position, size = file.tell(), os.fstat(file.fileno()).st_size
    while position < size:
        file.seek(position)
        opening = file.read(_LONGEST_OPENING)
        try:
            length, used = _varying(opening, 0)
            end = position + used + length
            if length < 2:
                raise ValueError(length)
            _note(index, file, opening[used : used + length], position + used, min(end, size), whole=end <= size)
            index.cut = end > size
            position = end
        except (ValueError, IndexError, struct.error):
            position = _next_boundary(file, position + 1)
            index.cut = position >= size
            index.skipped += not index.cut
            index.boundaries.append(position)
    return index


def _note(index: Index, file: BinaryIO, opening: bytes, start: int, end: int, whole: bool) -> None:
    (tag,) = struct.unpack_from("<H", opening)
    if tag == Tag.BOUNDARY:
        index.boundaries.append(start)
    if tag not in (Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER):
        return
    (key,) = struct.unpack_from("<I", opening, 2)
    file.seek(start + 6)
    if tag == Tag.STREAM_HEADER:
        if whole and key not in index.streams:
            index.streams[key] = _stream(file.read(min(end - start - 6, _HEADER_BYTES)))
    elif stream := index.streams.get(key):
        if tag == Tag.SAMPLES:
            count, used = _varying(opening, 6)
            size = end - start - used
            if whole and count * (1 + stream.width) > size:
                raise ValueError(count)
            stream.extents.append(Extent(start + used, size, min(count, size // (1 + stream.width))))
        elif tag == Tag.CLOCK_OFFSET:
            time, offset = struct.unpack("<dd", file.read(16))
            if math.isfinite(time + offset):
                stream.offsets.append((start, time, offset))
        else:
            stream.ended = whole


def _varying(content: bytes, position: int) -> tuple[int, int]:
    """An integer that is led by its own size, and the position after it."""
    end = position + 1 + content[position]
    if content[position] not in (1, 4, 8) or end > len(content):
        raise ValueError(position)
    return int.from_bytes(content[position + 1 : end], "little"), end


def _next_boundary(file: BinaryIO, position: int) -> int:
    """Where reading can go on after damage: behind the next boundary chunk, or at the file's end."""
    while True:
        file.seek(position)
        block = file.read(4096)
        if (found := block.find(xdf.BOUNDARY)) >= 0:
            return position + found + len(xdf.BOUNDARY)
        if len(block) <= len(xdf.BOUNDARY):
            return position + len(block)
        position += len(block) - len(xdf.BOUNDARY)


def _stream(content: bytes) -> Stream:
    header = parse_description(field_text(content))
    name = header.findtext("name", "")[: limits.NAME_LENGTH]
    stored = header.findtext("channel_format", "").strip().lower()
    count = int(number(header.findtext("channel_count", ""), f"the channel count of {name!r}"))
    if (stored != "string" and stored not in _FORMATS) or not 0 <= count < 2**24:
        raise damaged(f"stream {name!r} claims {count} channels of the format {stored[:40]!r}")
    rate = number(header.findtext("nominal_srate") or "0", f"the sample rate of {name!r}")
    return Stream(header, name, header.findtext("type", "").strip().lower(), rate, count, _FORMATS.get(stored))


def numbers(file: BinaryIO, stream: Stream) -> Iterator[tuple[int, FloatArray, NDArray[Any]]]:
    """For each chunk: its place in the file, timestamps (NaN where left out) and values (samples, channels)."""
    dtype, width = stream.dtype or "", stream.width
    layout = xdf.stamped_rows(dtype, stream.channel_count)
    for start, size, count in stream.extents:
        file.seek(start)
        content = file.read(size)
        if size == count * layout.itemsize:
            rows = np.frombuffer(content, layout)
            yield start, rows["time"], rows["values"]
            continue
        parts: list[bytes] = []
        stamps, position = [], 0
        while len(parts) < count and position < size and content[position] in (0, xdf.STAMPED):
            first = position + 1 + content[position]
            if first + width > size:
                break
            stamps.append(struct.unpack_from("<d", content, position + 1)[0] if content[position] else math.nan)
            parts.append(content[first : first + width])
            position = first + width
        yield start, np.array(stamps), np.frombuffer(b"".join(parts), dtype).reshape(-1, stream.channel_count)


def texts(file: BinaryIO, stream: Stream) -> Iterator[tuple[int, FloatArray, NDArray[Any]]]:
    """As `numbers`, for a stream of text."""
    for start, size, count in stream.extents:
        file.seek(start)
        content, position = file.read(size), 0
        stamps, rows = [], []
        with suppress(ValueError, IndexError, struct.error):  # the chunk is cut short
            for _ in range(count):
                stamp = struct.unpack_from("<d", content, position + 1)[0] if content[position] else math.nan
                position += 9 if content[position] else 1
                cells = []
                for _ in range(stream.channel_count):
                    length, first = _varying(content, position)
                    position = first + length
                    cells.append(marker_text(content[first:position]))
                if position <= size:
                    stamps.append(stamp)
                    rows.append(cells)
        yield start, np.array(stamps), np.array(rows, object).reshape(len(rows), stream.channel_count)
