"""BrainVision: a header, a marker file, and binary or text samples. V-Amp's files are the same, under other endings.

MNE's reader follows whatever path a header states, and refuses a header that an editor has saved in UTF-16, so it is
not used here.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from bci_server.conventions.layout import Column
from bci_server.conventions.overrides import Overrides
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.core.text import decode_text
from bci_server.recordings.assembly import (
    BLOCK_BYTES,
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    checked_rate,
    cut_short,
    damaged,
    is_bad_span,
    number,
    until_end,
)
from bci_server.recordings.brainvision_files import (
    DATA_ENDINGS,
    MARKER_ENDINGS,
    Sections,
    companions,
    fields,
    read_sections,
    stated_name,
)

_FORMATS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}


def read_brainvision(path: Path, overrides: Overrides) -> Recording:
    header = read_sections(path)
    common = header.get("commoninfos")
    if common is None:
        raise damaged("it has no [Common Infos] section, so it is no BrainVision header")
    if _choice(common, "DataType", "TIMEDOMAIN", "FREQUENCYDOMAIN", "FREQUENCYDOMAIN_COMPLEX") != "TIMEDOMAIN":
        raise Unreadable("it holds spectra. Export the signal in the time domain.")
    interval = number(common.get("samplinginterval", ""), "SamplingInterval")
    rate = checked_rate(1e6 / interval if interval else 0.0)
    columns = _columns(header)
    warnings: list[str] = []
    data = _part(path, common, "data", DATA_ENDINGS, warnings)
    stated = int(number(common.get("datapoints") or "0", "DataPoints"))
    vectorized = _choice(common, "DataOrientation", "MULTIPLEXED", "VECTORIZED") == "VECTORIZED"
    read = _read_binary if _choice(common, "DataFormat", "BINARY", "ASCII") == "BINARY" else _read_text
    if path.suffix.lower() == ".ahdr":
        columns.append(Column("Counter"))  # V-Amp stores one more value with each sample than its header lists
    make_splitter = partial(ColumnSplitter.of, path, columns, overrides=overrides)
    splitter, truncated = read(data, header, len(columns), make_splitter, vectorized, stated)

    markers: list[Marker] = []
    gaps: list[int] = []
    bad_spans: list[tuple[float, float]] = []
    if common.get("markerfile") or any(companions(path, "", MARKER_ENDINGS)):
        marker_file = _part(path, common, "marker", MARKER_ENDINGS, warnings)
        markers, gaps, bad_spans = _read_markers(marker_file, rate, warnings)
    times = np.arange(splitter.filled) / rate
    held = until_end(markers, times, rate)
    if truncated or splitter.filled < stated or len(held) < len(markers):
        lost = f" Markers after its end are left out: {len(markers) - len(held)}." if len(held) < len(markers) else ""
        warnings.append(cut_short(splitter.filled, rate) + lost)
    return assemble(path, rate, splitter, times, held, gaps=gaps, warnings=warnings, bad_spans=bad_spans)


def _choice(section: dict[str, str], key: str, *known: str) -> str:
    """The key's value, which is the first of the known ones by default."""
    value = section.get(key.lower(), "").upper() or known[0]
    if value not in known:
        raise Unreadable(f"its {key} is {value[:40]!r}. Export it as one of {', '.join(known)}.")
    return value


def _part(header: Path, common: dict[str, str], what: str, endings: tuple[str, ...], warnings: list[str]) -> Path:
    """The data or marker file. In a renamed copy, the stated name may be that of another recording's file."""
    stated = common.get(f"{what}file", "")
    by_statement, by_name = companions(header, stated, endings)
    is_renamed = Path(stated_name(common.get("datafile", ""))).stem.casefold() != header.stem.casefold()
    found = (by_name or by_statement) if is_renamed else (by_statement or by_name)
    if found and by_statement and found != by_statement:
        warnings.append(f"The header names '{by_statement.name}', but seems renamed, so '{found.name}' was read.")
    if found is None:
        raise Unreadable(
            f"its {what} file {stated[:200] or header.stem + endings[0]!r} is not beside it. "
            "Keep the .vhdr, .vmrk and .eeg files together, in one folder."
        )
    return found


def _columns(header: Sections) -> list[Column]:
    count = checked_channel_count(number(header["commoninfos"].get("numberofchannels", ""), "NumberOfChannels"))
    entries = header.get("channelinfos", {})
    if f"ch{count + 1}" in entries:
        raise damaged(f"NumberOfChannels is {count}, but [Channel Infos] lists more")
    columns = []
    for place in range(1, count + 1):
        if f"ch{place}" not in entries:
            raise damaged(f"NumberOfChannels is {count}, but [Channel Infos] has no Ch{place}")
        name, _, resolution, unit, after = fields(entries[f"ch{place}"], 5)
        if resolution.isdecimal() and unit.isdecimal():  # a decimal comma has split the resolution
            resolution, unit = f"{resolution}.{unit}", after
        columns.append(Column(name, unit, gain=number(resolution or "1", f"the resolution of Ch{place}")))
    return columns


def _read_binary(
    data: Path,
    header: Sections,
    width: int,
    make_splitter: Callable[[int], ColumnSplitter],
    vectorized: bool,
    stated: int,
) -> tuple[ColumnSplitter, bool]:
    binary = header.get("binaryinfos", {})
    order = ">" if _choice(binary, "UseBigEndianOrder", "NO", "YES") == "YES" else "<"
    dtype = np.dtype(order + _FORMATS[_choice(binary, "BinaryFormat", *_FORMATS)])
    skipped, trailer = (max(0, int(number(binary.get(key) or "0", key))) for key in ("dataoffset", "trailersize"))
    size = max(0, data.stat().st_size - skipped - trailer)
    row_bytes = width * dtype.itemsize
    count, rest = divmod(size, row_bytes)
    stride = count
    if vectorized and stated > 0:
        stride, count = stated, max(0, min(stated, size // dtype.itemsize - stated * (width - 1)))
    if vectorized and (not count or (rest and stated <= 0)):
        raise damaged(f"'{data.name}' is truncated, and as it stores channel after channel, whole channels are lost")
    splitter = make_splitter(count)
    step = BLOCK_BYTES // row_bytes
    with data.open("rb") as file:
        for start in range(0, count, step):
            rows = min(step, count - start)
            if vectorized:
                block = np.empty((width, rows), dtype)
                for index in range(width):
                    file.seek(skipped + (index * stride + start) * dtype.itemsize)
                    block[index] = np.frombuffer(file.read(rows * dtype.itemsize), dtype)
                splitter.add(block.T)
            else:
                file.seek(skipped + start * row_bytes)
                splitter.add(np.frombuffer(file.read(rows * row_bytes), dtype).reshape(rows, -1))
    return splitter, bool(rest)


def _read_text(
    data: Path,
    header: Sections,
    width: int,
    make_splitter: Callable[[int], ColumnSplitter],
    vectorized: bool,
    stated: int,
) -> tuple[ColumnSplitter, bool]:
    layout = header.get("asciiinfos", {})
    lines, cells = (max(0, int(number(layout.get(key) or "0", key))) for key in ("skiplines", "skipcolumns"))
    rows = []
    for place, line in enumerate(decode_text(data.read_bytes()).split("\n")[lines:], lines + 1):
        try:
            if line.strip():
                rows.append(np.array(line.replace(",", ".").split()[cells:], np.float32))
        except ValueError:
            raise damaged(f"line {place} of '{data.name}' holds something other than numbers") from None
    truncated = len(rows) > 1 and len(rows[-1]) < len(rows[0])
    if truncated:
        rows = [row[: len(rows[-1])] for row in rows] if vectorized else rows[:-1]
    if len({len(row) for row in rows}) != 1 or len(rows if vectorized else rows[0]) != width:
        raise damaged(f"'{data.name}' is not a table of {width} channels")
    table = np.stack(rows, axis=int(vectorized))
    splitter = make_splitter(len(table))
    splitter.add(table)
    return splitter, truncated


def _read_markers(
    path: Path, rate: float, warnings: list[str]
) -> tuple[list[Marker], list[int], list[tuple[float, float]]]:
    """The markers, the samples at which a new segment starts, and the bad spans."""
    entries = read_sections(path).get("markerinfos")
    if entries is None:
        warnings.append(f"'{path.name}' has no [Marker Infos] section, so the recording has no markers.")
    markers, gaps, spans, broken = [], [], [], []
    most_commas = max((entry.count(",") for entry in (entries or {}).values()), default=0)
    for key, entry in (entries or {}).items():
        kind, description, position, size = fields(entry, 4)
        is_cut = entry.count(",") < min(3, most_commas)  # its position may have lost digits
        if not position.isdecimal() or len(position) > 15 or is_cut:
            broken.append(key)
        elif kind.lower() == "new segment":
            gaps.append(int(position) - 1)
        else:
            time, seconds = max(0, int(position) - 1) / rate, int(size[:15]) / rate if size.isdecimal() else 0.0
            markers.append(Marker(time, f"{kind}/{description}" if kind else description))
            if kind.lower() == "bad interval" or is_bad_span(description, 0.0):
                spans.append((time, time + seconds))
    if broken:
        warnings.append(f"'{path.name}' is truncated or damaged: incomplete markers are left out ({len(broken)}).")
    return markers, gaps, spans
