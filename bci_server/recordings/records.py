"""The layout that EDF, BDF and GDF share: records of one duration, each holding signal after signal."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from bci_server.conventions.layout import Column
from bci_server.conventions.names import is_trigger
from bci_server.conventions.overrides import Overrides
from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import listing
from bci_server.recordings.assembly import (
    BLOCK_BYTES,
    ColumnSplitter,
    Unreadable,
    checked_rate,
    cut_short,
    damaged,
)

INT24 = "int24"

_MOST_GROWTH = 16  # of the result over the file, when slow signals are brought to the fastest one's rate


@dataclass(frozen=True, slots=True)
class Signal:
    """One signal of a record: `count` values of `dtype`, whose digital range stands for its physical range."""

    label: str
    unit: str
    count: int
    dtype: str
    digital: tuple[float, float]
    physical: tuple[float, float]
    is_text: bool = False

    @property
    def size(self) -> int:
        return self.count * (3 if self.dtype == INT24 else np.dtype(self.dtype).itemsize)

    @property
    def has_range(self) -> bool:
        spans = np.array([self.digital[1] - self.digital[0], self.physical[1] - self.physical[0]])
        return bool(np.isfinite(spans).all() and spans.all())

    def values(self, stored: NDArray[np.uint8]) -> FloatArray:
        """From (records, bytes) to (records, count), in the signal's unit."""
        if self.dtype == INT24:
            widened = np.zeros((len(stored), self.count, 4), np.uint8)
            widened[:, :, 1:] = stored.reshape(len(stored), self.count, 3)
            digits = (widened.view("<i4")[:, :, 0] >> 8).astype(np.float64)
        else:
            digits = np.ascontiguousarray(stored).view(self.dtype).astype(np.float64)
        # BioSemi's Status holds bits, whatever range the header gives it.
        if not self.has_range or (self.dtype == INT24 and self.label.lower() == "status"):
            return digits
        gain = (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])
        return digits * gain + (self.physical[0] - self.digital[0] * gain)


class Records:
    """The records from the file's present position on. `stated` is negative if the recorder never counted them."""

    def __init__(self, file: BinaryIO, signals: Sequence[Signal], stated: int, duration: float) -> None:
        if any(signal.count < 0 for signal in signals):
            raise damaged("its header gives a signal a negative number of samples")
        self._file, self._start = file, file.tell()
        self._size = 0
        self._placed: list[tuple[Signal, slice]] = []
        for signal in signals:
            self._placed.append((signal, slice(self._size, self._size + signal.size)))
            self._size += signal.size
        self._numeric = [(signal, place) for signal, place in self._placed if signal.count and not signal.is_text]
        self.per_record = max((signal.count for signal, _ in self._numeric if not is_trigger(signal.label)), default=0)
        if not self.per_record:
            raise Unreadable("it holds triggers or annotations, but no signal. Choose the file with the EEG.")
        self.rate = checked_rate(round(self.per_record / duration, 9) if duration > 0 else 0.0)
        available = max(0, os.fstat(file.fileno()).st_size - self._start)
        held, rest = divmod(available, self._size)
        self.count = min(stated, held) if stated > 0 else held
        self.end = self._start + self.count * self._size
        if not self.count:
            raise damaged(f"it is truncated: a record takes {self._size} bytes, and {available} follow the header")
        if 4 * self.count * self.per_record * len(self._numeric) > _MOST_GROWTH * available + 256 * limits.MIB:
            raise Unreadable("its signals' sample rates lie too far apart. Export the EEG channels alone.")
        self.warnings = self._oddities()
        if held < stated or (stated <= 0 and rest):
            self.warnings.append(cut_short(self.count * self.per_record, self.rate))
        self.surplus = held - self.count  # whole records' worth of bytes after the stated ones

    def read(self, path: Path, overrides: Overrides) -> ColumnSplitter:
        columns = [Column(signal.label, signal.unit) for signal, _ in self._numeric]
        splitter = ColumnSplitter.of(path, columns, self.count * self.per_record, overrides)
        for stored in self._blocks():
            block = np.empty((len(columns), len(stored), self.per_record))
            for row, (signal, place) in zip(block, self._numeric, strict=True):
                values = signal.values(stored[:, place])
                if signal.count != self.per_record:
                    values = values[:, np.arange(self.per_record) * signal.count // self.per_record]
                row[:] = values
            splitter.add(block.reshape(len(columns), -1).T)
        return splitter

    def texts(self) -> Iterator[list[bytes]]:
        """For each record, the bytes of its text signals."""
        places = [place for signal, place in self._placed if signal.is_text]
        if places:
            for stored in self._blocks():
                yield from ([record[place].tobytes() for place in places] for record in stored)

    def _blocks(self) -> Iterator[NDArray[np.uint8]]:
        self._file.seek(self._start)
        step = max(1, BLOCK_BYTES // max(self._size, 2 * self.per_record * len(self._numeric)))
        for first in range(0, self.count, step):
            content = self._file.read(min(step, self.count - first) * self._size)
            yield np.frombuffer(content, np.uint8).reshape(-1, self._size)

    def _oddities(self) -> list[str]:
        signals = [signal for signal, _ in self._numeric if not is_trigger(signal.label)]
        notes = []
        if slow := [signal.label for signal in signals if signal.count != self.per_record]:
            notes.append(f"Sampled slower than {self.rate:g} Hz, so each value is repeated: {listing(slow)}.")
        if unscaled := [signal.label for signal in signals if not signal.has_range]:
            notes.append(f"The header gives no range, so the scale is unknown, for {listing(unscaled)}.")
        return notes


def split_fields(header: bytes, count: int, widths: Sequence[int]) -> list[list[bytes]]:
    """The signals' header, which gives each field for all signals before the next: [field][signal]."""
    if len(header) < count * sum(widths):
        raise damaged("it is truncated inside its header")
    starts = count * np.cumsum([0, *widths[:-1]])
    return [
        [header[start + index * width : start + (index + 1) * width] for index in range(count)]
        for start, width in zip(starts, widths, strict=True)
    ]


def field_text(field: bytes) -> str:
    """Text that ought to be ASCII or UTF-8, and is often Latin-1."""
    field = field.replace(b"\0", b" ").strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("cp1252", errors="replace")
