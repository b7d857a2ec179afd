"""EDF and BDF, with the annotations and the interruptions of EDF+ and BDF+."""

import re
from pathlib import Path

import numpy as np

from bci_server.conventions.overrides import Overrides
from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import assemble, checked_channel_count, damaged, is_bad_span, number, until_end
from bci_server.recordings.records import INT24, Records, Signal, field_text, split_fields

_BLOCK = 256
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ONSET = re.compile(rb"([+-]\d{1,9}(?:\.\d*)?)(?:\x15(\d{1,9}(?:\.\d*)?)?[^\x14]*)?")


def read_edf(path: Path, overrides: Overrides) -> Recording:
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        is_bdf = head.startswith(b"\xff")  # the content decides, as files get renamed
        if len(head) < _BLOCK:
            raise damaged("it ends inside its header")
        if not is_bdf and field_text(head[:8]) != "0":
            raise damaged("it does not start as an EDF or BDF file does")
        count = checked_channel_count(number(field_text(head[252:]), "the number of signals"))
        signals = _signals(file.read(_BLOCK * count), count, INT24 if is_bdf else "<i2")
        stated = int(number(field_text(head[236:244]) or "-1", "the number of records"))
        records = Records(file, signals, stated, number(field_text(head[244:252]), "the duration of a record"))
        splitter = records.read(path, overrides)
        starts, markers, bad_spans = _annotations(records)
    warnings = records.warnings
    if records.surplus:
        warnings.append(f"The header counts {stated} records. The {records.surplus} after them are left out.")
    times, gaps = _times(records, starts if head[195:197] == b"+D" else [])
    markers = until_end(markers, times, records.rate)
    # Every BDF file starts with BIOSEMI; the amplifier's own files are those with its Status channel.
    from_biosemi = is_bdf and any(signal.label.lower() == "status" for signal in signals)
    return assemble(
        path,
        records.rate,
        splitter,
        times,
        markers,
        gaps=gaps,
        warnings=warnings,
        unreferenced=from_biosemi,
        bad_spans=bad_spans,
    )


def _signals(header: bytes, count: int, dtype: str) -> list[Signal]:
    signals = []
    for entry in zip(*split_fields(header, count, _SIGNAL_FIELDS), strict=True):
        label, _, unit, *limits, _, samples, _ = map(field_text, entry)
        low, high, first, last = (number(limit or "0", f"the range of {label!r}") for limit in limits)
        per_record = int(number(samples, f"the number of samples of {label!r}"))
        is_text = label.lower() in ("edf annotations", "bdf annotations")
        signals.append(Signal(label, unit, per_record, dtype, (first, last), (low, high), is_text))
    return signals


def _annotations(records: Records) -> tuple[list[float], list[Marker], list[tuple[float, float]]]:
    """The records' starts, the markers and the bad spans, all counted from the first record's start."""
    starts, found = [], []
    for texts in records.texts():
        for place, entry in enumerate(filter(None, b"\0".join(texts).split(b"\0"))):
            stamp, *notes = entry.split(b"\x14")
            if onset := _ONSET.fullmatch(stamp):
                if place == 0 and notes[:1] == [b""]:
                    starts.append(float(onset[1]))
                found += [(float(onset[1]), float(onset[2] or 0), text) for text in map(field_text, notes) if text]
    origin = starts[0] if starts else 0.0
    spans = [(time - origin, time - origin + length) for time, length, text in found if is_bad_span(text, length)]
    return [start - origin for start in starts], [Marker(time - origin, text) for time, _, text in found], spans


def _times(records: Records, starts: list[float]) -> tuple[FloatArray, list[int]]:
    """Evenly spaced, but for the pauses between the records of an interrupted recording."""
    times = np.arange(records.count * records.per_record) / records.rate
    if not starts:
        return times, []
    pauses = np.diff(starts, prepend=0.0) - records.per_record / records.rate
    pauses[0] = 0.0
    pauses[np.abs(pauses) < 0.5 / records.rate] = 0.0
    if len(starts) != records.count or (pauses < 0).any():
        raise damaged("it is an interrupted recording whose records lack their start times, or overlap")
    times += np.repeat(np.cumsum(pauses), records.per_record)
    return times, (np.flatnonzero(pauses) * records.per_record).tolist()
