"""The tables that BIDS keeps beside a recording: its events, and its channels' types and states.

MNE-BIDS is not used, because it needs the whole data set's tree, and an upload or a copy has one folder.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bci_server.conventions.echoes import Route, without_echoes
from bci_server.conventions.names import channel_type, is_trigger
from bci_server.conventions.overrides import Overrides
from bci_server.core import limits
from bci_server.core.channels import locate
from bci_server.core.errors import listing
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.core.text import decode_text
from bci_server.recordings.assembly import EVENTS, Unreadable, is_bad_span, until_end

_RECORDING = re.compile(r"(sub-[^_]+(?:_[^_]+)*)_i?eeg\.[\w.]+", re.IGNORECASE)
_SIDECAR = re.compile(
    r"(?:.+_)?(?:events|channels|electrodes|scans|sessions|participants|physio|stim)\.tsv(?:\.gz)?|"
    r".+\.json|readme(?:\.\w+)?|changes|license|citation\.cff",
    re.IGNORECASE,
)
_TEXT_COLUMNS = ("trial_type", "value")
_MISSING = ("", "n/a", "na", "nan", "#n/a")
_TABLE_BYTES = 16 * limits.MIB
_FOLDERS_ABOVE = 3  # the session's, the subject's, and the data set's

Row = tuple[int, dict[str, str]]  # a line's number, and its cells by column


def is_bids_recording(path: Path) -> bool:
    return _RECORDING.fullmatch(path.name) is not None


def is_sidecar(path: Path) -> bool:
    return _SIDECAR.fullmatch(path.name) is not None


def read_bids(path: Path, overrides: Overrides, read: Callable[[Path, Overrides], Recording]) -> Recording:
    """The recording that `read` gives, with what its tables add."""
    described, events = _sidecar(path, "channels"), _sidecar(path, "events")
    channels = [row for _, row in _rows(described, "name")] if described else []
    lines = [row["name"] for row in channels if row.get("type", "").lower() == "trig"]
    if len(lines) == 1 and not is_trigger(lines[0]) and overrides.trigger_channel is None:
        overrides = replace(overrides, trigger_channel=lines[0])
    recording = read(path, overrides)
    if described:
        recording = _with_channels(recording, channels, described.name)
    return _with_events(recording, events, overrides.marker_channel) if events else recording


def _sidecar(path: Path, kind: str) -> Path | None:
    """The nearest table whose name has only parts of the recording's, as BIDS lets several recordings share one."""
    parts = set(path.name.casefold().split("_")[:-1])
    folder = path.absolute().parent
    above = list(folder.parents)[:_FOLDERS_ABOVE] if folder.name in ("eeg", "ieeg") else []
    for place in (folder, *above):
        names = {table: table.name.casefold().split("_") for table in place.glob("*.[tT][sS][vV]")}
        fitting = [table for table, name in names.items() if name[-1] == f"{kind}.tsv" and set(name[:-1]) <= parts]
        if fitting:
            return max(sorted(fitting), key=lambda table: len(names[table]))
        if (place / "dataset_description.json").exists():
            break
    return None


def _rows(path: Path, needed: str) -> list[Row]:
    """As a spreadsheet may have saved it, too."""
    if path.stat().st_size > _TABLE_BYTES:
        raise Unreadable(f"'{path.name}' is over {_TABLE_BYTES // limits.MIB} MiB, too large for its kind. Shorten it.")
    text = decode_text(path.read_bytes()).replace("\xa0", " ").replace("\u200b", "").replace("\0", "").rstrip("\x1a")
    lines = [f"{line}\n" for line in text.split("\n")]
    try:
        for start, line in enumerate(lines[:50]):
            delimiter = next((each for each in "\t;,|" if each in line), " ")
            table = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=delimiter != "\t")
            names = [re.sub(r"[\s-]+", "_", cell.strip().casefold()) for cell in next(table, [])]
            if needed in names:
                cells = [(start + table.line_num, [cell.strip() for cell in row]) for row in table]
                return [_row(path, at, names, row) for at, row in cells if any(row) and not row[0].startswith("#")]
    except csv.Error as error:
        raise Unreadable(f"'{path.name}' is not a table ({error}). Save it with tabs between the columns.") from None
    raise Unreadable(f"'{path.name}' has no column '{needed}'. Put the columns' names in its first line.")


def _row(path: Path, line: int, names: list[str], cells: list[str]) -> Row:
    if any(cells[len(names) :]):
        raise Unreadable(
            f"line {line} of '{path.name}' has {len(cells)} values for {len(names)} columns. "
            "Save it with tabs between the columns."
        )
    return line, dict(zip(names, [*cells, *[""] * len(names)], strict=False))


def _keyword(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def _with_channels(recording: Recording, rows: list[dict[str, str]], table: str) -> Recording:
    channels, bad, absent = list(recording.info.channels), list(recording.bad_channels), []
    for row, index in zip(rows, locate([row["name"] for row in rows], channels), strict=True):
        kind, status = _keyword(row.get("type", "")), _keyword(row.get("status", ""))
        if status not in (*_MISSING, "good", "bad"):
            raise Unreadable(f"'{table}' gives {row['name'][:40]} the status {status[:40]!r}. Write good, bad or n/a.")
        is_bad = status == "bad"
        if index is None:
            absent += [row["name"]] * is_bad
            continue
        if kind not in (*_MISSING, "eeg", "seeg", "ecog"):
            channels[index] = replace(channels[index], type=channel_type(channels[index].name, kind))
        bad += [channels[index].name] * is_bad
    notes = [f"'{table}' marks {listing(absent)} as bad, but the recording has no such channel."] * bool(absent)
    return replace(
        recording,
        info=replace(recording.info, channels=tuple(channels)),
        bad_channels=tuple(dict.fromkeys(bad)),
        warnings=(*recording.warnings, *notes),
    )


def _seconds(row: Row, column: str, path: Path) -> float:
    """NaN where it is missing."""
    line, cells = row
    text = cells.get(column, "")
    try:
        return math.nan if text.casefold() in _MISSING else float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        raise Unreadable(
            f"the {column} in line {line} of '{path.name}' is {text[:40]!r}, which is no number of seconds. Mend it."
        ) from None


def _with_events(recording: Recording, path: Path, chosen: str | None) -> Recording:
    rows = _rows(path, "onset")
    columns = list(rows[0][1]) if rows else []
    wanted = (chosen.casefold(),) if chosen else _TEXT_COLUMNS
    if rows and not set(wanted) & set(columns):
        problem = (
            f"'{path.name}' has the columns {listing(columns)}, and no {' or '.join(wanted)}. "
            "Name the one that holds the markers in the setting 'marker_channel'."
        )
        if chosen:
            raise Unreadable(problem)
        return replace(recording, warnings=(*recording.warnings, problem))
    markers, spans = [], []
    for row in rows:
        onset, seconds = _seconds(row, "onset", path), _seconds(row, "duration", path)
        texts = [text for column in wanted if (text := row[1].get(column, "")).casefold() not in _MISSING]
        seconds = seconds if 0 < seconds < math.inf else 0.0
        if texts and math.isfinite(onset):
            markers.append(Marker(onset, texts[0]))
        if math.isfinite(onset) and any(is_bad_span(text, seconds) for text in (row[1].get("trial_type", ""), *texts)):
            spans.append((onset, onset + seconds))
    held = until_end(markers, recording.times, recording.info.sample_rate)
    lost = len(markers) - len(held) + sum(math.isnan(_seconds(row, "onset", path)) for row in rows)
    notes = [f"{lost} events of '{path.name}' have no onset within the recording, and are left out."] * bool(lost)
    heard = [(Route("file", path.name), each) for each in held] + [(EVENTS, each) for each in recording.markers]
    return replace(
        recording,
        markers=tuple(without_echoes(heard)[0]),
        bad_spans=tuple(sorted({*recording.bad_spans, *spans})),
        warnings=(*recording.warnings, *notes),
    )
