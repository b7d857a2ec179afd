"""CSV files from a Muse headband, as muse-lsl, BlueMuse and Mind Monitor save them."""

import re

import numpy as np

from bci_server.conventions.layout import Column
from bci_server.conventions.names import is_electrode
from bci_server.conventions.overrides import Overrides
from bci_server.conventions.rates import UNITS, usual_rate
from bci_server.conventions.smoothing import smooth
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import listing
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import (
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    cut_short,
    damaged,
)
from bci_server.recordings.tables import Table, column_key
from bci_server.recordings.timeline import Timeline, require_sound

_CLOCK = re.compile(r"time(?:stamps?)?(?:\((?:m?s)\))?")
_MARKS = re.compile(r"markers?\d*|stim|elements")
_CHANNELS = {
    **{name.lower(): name for name in ("TP9", "AF7", "AF8", "TP10", "Fp1", "Fp2")},
    **dict.fromkeys(("rightaux", "auxright", "auxr"), "Right AUX"),
    **dict.fromkeys(("leftaux", "auxleft", "auxl"), "Left AUX"),
}
_MUSE_RATES = (256.0, 220.0, 500.0)
_SLOWEST_RATE, _FASTEST_RATE = 50, 20_000
_NO_MARKER = re.compile(r"[-+]?0*(?:[.,]0*)?|nan|n/?a|/muse/.*", re.IGNORECASE)


def read_muse(table: Table, overrides: Overrides) -> Recording:
    keys = [column_key(name) for name in table.names]
    named = {index: name for index, given in enumerate(table.names) if (name := _channel_name(given))}
    clock = next((index for index, key in enumerate(keys) if _CLOCK.fullmatch(key)), None)
    if clock is None and keys[:1] == [""]:  # pandas leaves its index unnamed
        clock = 0
    if clock is None or not named:
        raise Unreadable(
            f"its columns are {listing(name[:40] for name in table.names) if keys else 'not named'}. A Muse file "
            "needs 'timestamps' and electrodes such as TP9, and an OpenBCI file its lines that start with %."
        )
    checked_channel_count(len(named))
    if any(table.first_row[len(keys) :]):
        raise Unreadable(
            f"it names {len(keys)} columns, but line {table.first_line} has {len(table.first_row)} values. "
            "If its numbers have decimal commas, save it with semicolons between the columns."
        )
    marks = [index for index, key in enumerate(keys) if _MARKS.fullmatch(key)]
    samples, stamps, marked = _read_rows(table, list(named), clock, marks)
    rate, seconds = _rate_and_seconds(stamps - stamps[0])
    require_sound(seconds)
    rate = overrides.sample_rate or rate
    times, gaps = smooth(seconds, rate)
    timeline = Timeline(times, rate, gaps)
    # A recorder puts each marker in the row whose timestamp is nearest, so that timestamp is the marker's time.
    held = [(row, text) for row, text in marked if row < len(samples)]
    markers = [Marker(max(0.0, timeline.place(seconds[row], row)), text) for row, text in held]
    splitter = ColumnSplitter.of(table.path, [Column(name) for name in named.values()], len(samples), overrides)
    splitter.add(samples)
    warnings = [cut_short(len(samples), rate)] if table.truncated else []
    if unread := [name for index, name in enumerate(table.names) if name and index not in {*named, clock, *marks}]:
        warnings.append(f"These columns are not raw EEG, and are left out: {listing(unread)}.")
    return assemble(table.path, rate, splitter, timeline.times, markers, gaps=timeline.gaps, warnings=warnings)


def _channel_name(given: str) -> str | None:
    """The name that the headband's LSL stream has for this column, if it is a channel."""
    name = re.sub(r"^(?:raw|eeg)[\s_.]*|\s*[(\[][uµμ]v[)\]]$", "", given, flags=re.IGNORECASE)
    key = column_key(name)
    return _CHANNELS.get(key, name if is_electrode(key) or re.fullmatch(r"aux\d*", key) else None)


def _read_rows(
    table: Table, signals: list[int], clock: int, marks: list[int]
) -> tuple[FloatArray, FloatArray, list[tuple[int, str]]]:
    """Samples, timestamps, and each marker with its sample. A marker in a row of its own goes to the next sample."""
    samples, stamps, marked, count = [], [], [], 0
    for block in table.blocks(max(*signals, clock) + 1):
        rows = []
        for line, cells in block:
            for text in (cells[index].strip("[]'") for index in marks if index < len(cells)):
                if text != "0" and not _NO_MARKER.fullmatch(text):
                    marked.append((count, re.sub(r"^/Marker/|(?<=\d)[.,]0+$", "", text)))
            if any(cells[index] for index in signals):
                rows.append((line, cells))
                count += 1
        if rows:
            samples.append(table.numbers(rows, signals).astype(np.float32))
            stamps.append(table.seconds(rows, clock))
    if count < 2:
        raise damaged("it holds fewer than two samples")
    return np.concatenate(samples), np.concatenate(stamps), marked


def _period(stamps: FloatArray) -> tuple[float, float]:
    """The time from row to row, and its relative error. Short spans skip losses, and long ones even out bursts."""
    for lag in (64, 512, 4096):
        lag = max(1, min(lag, len(stamps) // 4))
        low, period, high = np.quantile(stamps[lag:] - stamps[:-lag], [0.25, 0.5, 0.75]) / lag
        error = (high - low) / period if period > 0 else np.inf
        if error < 0.005:
            break
    return float(period), float(error)


def _rate_and_seconds(stamps: FloatArray) -> tuple[float, FloatArray]:
    """The file states neither its rate nor the unit of its timestamps."""
    period, error = _period(stamps)
    for unit in UNITS if period > 0 else ():
        measured = 1 / (period * unit)
        usual = usual_rate(measured, 0.01)
        if error > 0.01:  # jitter blurs the rate of a short file, which is then most likely a Muse's
            usual = next((rate for rate in _MUSE_RATES if abs(measured / rate - 1) < min(error, 0.3)), usual)
        if (usual or unit == 1) and _SLOWEST_RATE <= measured <= _FASTEST_RATE:
            return usual or float(round(measured)), stamps * unit
    raise Unreadable(
        f"its timestamps advance by {period:.3g} a row, which is no EEG sample rate. Use the file as it was recorded, "
        "as a spreadsheet may round timestamps; in Mind Monitor, set the recording interval to Constant."
    )
