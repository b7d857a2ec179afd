"""Marker streams: which ones belong to an amplifier, and what their samples say."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_server.conventions.layout import Layout
from bci_server.conventions.names import is_counter
from bci_server.conventions.rates import calendar_unit
from bci_server.conventions.triggers import CODE_MASK, NO_CHANGE
from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, locate
from bci_server.core.errors import ChannelMismatch, listing
from bci_server.core.markers import Marker

OWN_SOURCE_PREFIX = "bci-server-"  # of the outlets on which decisions are published
PAUSE_SECONDS = 0.25

_MARKER_TYPE = re.compile(r"marker|^(?:event|trigger|stim|stimulus|stimulation|cue|annotation)s?$")
_OUTPUT_TYPES = ("decision", "decisions", "prediction", "predictions", "drive", "decoder")
_BRAIN_PRODUCTS = ("BrainAmp", "LiveAmp", "actiCHamp")
_NOT_A_CODE = re.compile(r"time|clock|duration|latency|onset|sample|frame|trial[ _-]?(?:n|i|$)|block|run$")
_CODE_WORDS = (r"value|code", r"marker|trig|event|stim|label|class|cue|target|condition")  # the surer first
_NUMBERED = re.compile(r"(?:ch|chan|channel|marker|trigger|event|class|stim|target|cue)[ _-]?(\d+)", re.IGNORECASE)
_LARGEST_CODE = 1e9  # above it lie calendar times
_MARKER_LENGTH = 1000
_SLOWEST_LINE = 5.0  # Hz; a slower stream could not time a cue by its level, so each sample is a marker


def is_marker_type(kind: str) -> bool:
    return _MARKER_TYPE.search(kind.strip().lower()) is not None


def is_output(kind: str, source_id: str) -> bool:
    """Whether a stream holds what this program decided. Read back as cues, decisions would confirm themselves."""
    return kind.strip().lower() in _OUTPUT_TYPES or source_id.startswith(OWN_SOURCE_PREFIX)


def companion_names(signal: str) -> list[list[str]]:
    """For each marker stream that a connector may send beside its signal, the names that it goes by."""
    usual = [f"{signal}-Markers", f"{signal} Markers"]
    if signal.startswith("BrainAmpSeries"):
        usual.append("BrainAmpSeries-Markers")
    if signal.startswith("actiCHamp"):
        usual.append(signal.replace("actiCHamp", "actiCHampMarkers", 1))
    return [usual, [f"{signal}-DeviceTrigger"], [f"{signal}-STETriggerIn"]]


def is_companion(markers: str, signal: str) -> bool:
    return any(markers in names for names in companion_names(signal))


def is_return_to_rest(text: str, stream: str, layout: Layout) -> bool:
    """Brain Products' own marker streams also tell when the trigger port is idle again, which is no cue."""
    signal = layout.info.name
    is_theirs = layout.amplifier == "brainamp" or signal.startswith(_BRAIN_PRODUCTS)
    return text in ("0", str(NO_CHANGE)) and is_theirs and is_companion(stream, signal)


def superseded_triggers(layout: Layout, marker_streams: Sequence[str]) -> set[str]:
    """BrainAmp's trigger channel repeats its marker stream, and can lose triggers."""
    if not any(is_companion(name, layout.info.name) for name in marker_streams):
        return set()
    return {column.name for column in layout.triggers.values() if column.name.lower() == "triggerstream"}


def marker_text(sent: bytes) -> str:
    """Text that ought to be UTF-8, and from Windows is often Latin-1."""
    try:
        return sent.decode()
    except UnicodeDecodeError:
        return sent.decode("cp1252", errors="replace")


class MarkerReader:
    """Turns the samples of one marker stream into markers, however they are split into chunks.

    In a stream with no rate, each sample is a marker. One that states a rate may be a line, on which only a change is
    a marker, or may all the same send one sample for each cue. The pauses between its samples tell which.
    """

    def __init__(self, name: str, labels: Sequence[str], rate: float, chosen: str | None = None) -> None:
        self.note: str | None = None
        self._name, self._rate = name, rate
        self._labels = [label or f"Ch{place}" for place, label in enumerate(labels, 1)]
        self._columns = self._code_columns(chosen)
        self._stamp, self._text = -math.inf, ""
        self._row: NDArray[Any] | None = None
        self._unbroken = 0  # samples since the last pause
        self._is_line = False
        self._first: Marker | None = None

    @property
    def is_waiting(self) -> bool:
        """The very first sample is a cue if a pause follows it, and otherwise only the level at which a line starts."""
        return self._first is not None

    def flush(self) -> list[Marker]:
        """A pause has followed the last sample."""
        first, self._first = self._first, None
        return [first] if first else []

    def feed(self, values: NDArray[Any], stamps: FloatArray) -> list[Marker]:
        """`values` is (samples, channels), of numbers or of `str` objects."""
        if not len(stamps):
            return []
        rows = self._codes(values[:, self._columns])
        if self._rate < _SLOWEST_LINE:
            found = [Marker(stamp, self._text_of(row)) for stamp, row in zip(stamps.tolist(), rows, strict=True)]
        else:
            found = self._changes(rows, stamps)
        tidied = (Marker(marker.time, marker.text[:_MARKER_LENGTH].strip("\0")) for marker in found)
        return [marker for marker in tidied if marker.text.strip()]

    def _code_columns(self, chosen: str | None) -> list[int]:
        labels = self._labels
        if chosen is not None and len(labels) > 1:
            (found,) = locate([chosen], [Channel(label, alias=str(at)) for at, label in enumerate(labels, 1)])
            if found is None:
                raise ChannelMismatch(
                    f"The marker channel is to be '{chosen}', but '{self._name}' has {listing(labels)}. Name one."
                )
            return [found]
        columns = [
            at for at, label in enumerate(labels) if not (is_counter(label) or _NOT_A_CODE.search(label.lower()))
        ]
        for words in _CODE_WORDS:
            named = [at for at in columns if re.search(words, labels[at].lower())]
            if len(named) == 1 and not _NUMBERED.fullmatch(labels[named[0]]):
                columns = named
                break
        if len(labels) > 1 and len(columns) == 1:
            self.note = self._choice(columns[0])
        return columns or [0]

    def _choice(self, column: int) -> str:
        return (
            f"Marker stream '{self._name}' has the channels {listing(self._labels)}. The codes are read from "
            f"{self._labels[column]}: choose another with the setting 'marker_channel'."
        )

    def _codes(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Of several channels, a number that cannot be a code becomes infinity, so that its changes go unseen."""
        if rows.dtype == object:
            return rows
        rows = rows.astype(np.float64)
        if len(self._columns) == 1:
            return np.where(np.isfinite(rows), rows, NO_CHANGE if self._rate else np.nan)
        with np.errstate(invalid="ignore"):
            is_code = (rows == np.rint(rows)) & (np.abs(rows) < _LARGEST_CODE)
        return np.where(is_code, np.where(rows == NO_CHANGE, 0.0, rows), np.inf)

    def _text_of(self, row: NDArray[Any]) -> str:
        if row.dtype != object and len(row) == 1:
            value = float(row[0])
            if self._rate and value == NO_CHANGE:
                return ""
            if self._is_line and value.is_integer():
                return str(int(value) & CODE_MASK)
            return "" if math.isnan(value) else str(int(value)) if value.is_integer() else f"{value:g}"
        codes = {at: value for at, value in enumerate(row.tolist()) if value != math.inf}
        filled = [at for at, value in codes.items() if value]
        if not filled:
            return ""
        value, column = row[filled[0]], self._columns[filled[0]]
        if len(filled) > 1 or len(codes) == 1 < len(row):
            self.note = self._choice(column)
        elif value == 1 and len(row) > 1:
            self.note = self.note or (
                f"Marker stream '{self._name}' has a channel for each class, so a marker is its channel's name or "
                "number. If one channel holds codes, name it with the setting 'marker_channel'."
            )
            numbered = _NUMBERED.fullmatch(self._labels[column])
            return numbered[1] if numbered else self._labels[column]
        return value if isinstance(value, str) else str(int(value))

    def _changes(self, rows: NDArray[Any], stamps: FloatArray) -> list[Marker]:
        is_start = self._row is None
        changed = (rows != np.vstack([rows[:1] if self._row is None else self._row, rows[:-1]])).any(axis=1)
        steps = np.diff(stamps, prepend=self._stamp) * calendar_unit(float(stamps[0]))
        paused = steps > max(PAUSE_SECONDS, 2.5 / self._rate)
        self._row, self._stamp = rows[-1:].copy(), float(stamps[-1])
        found: list[Marker] = []
        stretch_from = -self._unbroken
        for at in sorted({0, min(1, len(rows) - 1), *np.flatnonzero(changed | paused).tolist()}):
            self._is_line |= at - stretch_from > self._rate
            text, stands_alone = self._text_of(rows[at]), paused[at] and not self._is_line
            found += [first for first in self.flush() if paused[at] or (changed[at] and first.text != "0")]
            if is_start and not at:
                self._first = Marker(float(stamps[0]), text) if text.strip() else None
            elif stands_alone or (text not in (self._text, "0") and not self._is_noise(rows[at])):
                found.append(Marker(float(stamps[at]), text))
            self._text = text
            stretch_from = at if paused[at] else stretch_from
        self._unbroken = len(rows) - stretch_from
        if found and len(self._labels) == 1 and rows.dtype != object:
            shape = (
                "is a line of codes: each change to a code is a marker"
                if self._is_line or not paused.any()
                else f"states {self._rate:g} Hz, but sends only its cues: each sample is a marker"
            )
            self.note = f"Marker stream '{self._name}' {shape}."
        return found

    def _is_noise(self, row: NDArray[Any]) -> bool:
        """A signal that was named as the marker stream by mistake must not flood the trials."""
        is_code = row.dtype == object or len(row) > 1 or float(row[0] * 4).is_integer()
        if not is_code:
            self.note = f"Marker stream '{self._name}' holds a signal, not codes. Name another in 'markers'."
        return not is_code
