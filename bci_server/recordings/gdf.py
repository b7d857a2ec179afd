"""GDF, versions 1 and 2."""

import re
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bci_server.conventions.overrides import Overrides
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import Unreadable, assemble, checked_channel_count, damaged
from bci_server.recordings.records import INT24, Records, Signal, field_text, split_fields

_BLOCK = 256
_FIRST_FIELDS = (16, 80, 8, 0, 8, 8, 8, 8, 80, 4, 4, 32)
_SECOND_FIELDS = (16, 80, 6, 2, 8, 8, 8, 8, 80, 4, 4, 32)  # the unit gains a code
_TYPES = {
    1: "i1",
    2: "u1",
    3: "<i2",
    4: "<u2",
    5: "<i4",
    6: "<u4",
    7: "<i8",
    8: "<u8",
    16: "<f4",
    17: "<f8",
    279: INT24,
}
_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_NEW_SEGMENT = 0x7FFE
_SECOND_LAYOUT = 1.9  # drafts of version 2 were numbered from here


def read_gdf(path: Path, overrides: Overrides) -> Recording:
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        found = re.match(rb"GDF ([12]\.\d+)", head[:8])
        if not found or len(head) < _BLOCK:
            raise damaged("it does not start with the header of GDF 1 or 2")
        version = float(found[1])
        stated, numerator, denominator, count = struct.unpack_from("<qIIH", head, 236)
        duration = numerator / (denominator or 1) if version < 2.21 else struct.unpack_from("<d", head, 244)[0]
        signals = _signals(file.read(_BLOCK * checked_channel_count(count)), count, version)
        if version >= _SECOND_LAYOUT:
            file.seek(_BLOCK * max(count + 1, int.from_bytes(head[184:186], "little")))
        elif file.tell() < (length := int.from_bytes(head[184:192], "little")) < path.stat().st_size:
            file.seek(length)
        records = Records(file, signals, stated, duration)
        splitter = records.read(path, overrides)
        warnings = records.warnings
        if records.count == stated:
            file.seek(records.end)
            markers = _events(file, version, records.rate, warnings)
        else:
            markers = []
            warnings.append("GDF keeps its markers at the end of a finished file, so they are lost.")
    times = np.arange(splitter.filled) / records.rate
    markers = [marker for marker in markers if marker.time <= splitter.filled / records.rate]
    gaps = [round(marker.time * records.rate) for marker in markers if marker.text == str(_NEW_SEGMENT)]
    return assemble(path, records.rate, splitter, times, markers, gaps=gaps, warnings=warnings)


def _signals(header: bytes, count: int, version: float) -> list[Signal]:
    signals = []
    is_first = version < _SECOND_LAYOUT
    for entry in zip(*split_fields(header, count, _FIRST_FIELDS if is_first else _SECOND_FIELDS), strict=True):
        label, _, unit, code, *ranges, _, samples, kind, _ = entry
        low, high, first, last = struct.unpack("<ddqq" if is_first else "<dddd", b"".join(ranges))
        per_record, type_code = struct.unpack("<II", samples + kind)
        if type_code not in _TYPES:
            raise Unreadable(f"{field_text(label)!r} has the unknown sample type {type_code}. Export it as float32.")
        named = _UNITS.get(int.from_bytes(code, "little"), field_text(unit))
        signals.append(Signal(field_text(label), named, per_record, _TYPES[type_code], (first, last), (low, high)))
    return signals


def _events(file: BinaryIO, version: float, rate: float, warnings: list[str]) -> list[Marker]:
    """The table after the records: every event's position, then every event's code."""
    table = file.read()
    if not table:
        return []
    head, body = table[:8].ljust(8, b"\0"), table[8:]
    short = int.from_bytes(head[1:4], "little")
    if version < 1.94:
        own_rate, count = short, struct.unpack("<I", head[4:])[0]
    else:
        own_rate, count = struct.unpack("<f", head[4:])[0], short
    held = max(0, min(count, (len(body) - 4 * count) // 2))
    if held < count or len(table) < len(head):
        warnings.append(f"The file is truncated inside its table of markers: only {held} could be read.")
    # The table's rate is rounded, so the signal's is used wherever they mean the same.
    if own_rate > 0 and abs(own_rate - rate) >= 1:
        rate = own_rate
    positions = np.frombuffer(body[: 4 * held], "<u4").tolist()
    codes = np.frombuffer(body[4 * count : 4 * count + 2 * held], "<u2").tolist()
    return [Marker(max(0, place - 1) / rate, str(code)) for place, code in zip(positions, codes, strict=True)]
