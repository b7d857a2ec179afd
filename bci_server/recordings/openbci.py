"""Text files from the OpenBCI GUI, with column names (version 5 on) or without."""

import re

import numpy as np

from bci_server.conventions.layout import Column
from bci_server.conventions.overrides import Overrides
from bci_server.conventions.rates import gauge_recording
from bci_server.conventions.smoothing import sample_period, smooth
from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import (
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    checked_rate,
    cut_short,
    damaged,
    number,
)
from bci_server.recordings.tables import Table, column_key
from bci_server.recordings.timeline import Timeline

_BOARD_SIZES = (16, 8, 4)
_AUX_COLUMNS = 3
_RATE = re.compile(r"sampl(?:e|ing)\s*rate\s*[=:]\s*(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_COUNT = re.compile(r"number\s*of\s*channels\s*[=:]\s*(\d+)", re.IGNORECASE)
_SIGNAL = re.compile(r"e[ex]gchannel(\d{1,4})")
_UNIX_TIME = re.compile(r"1\d{9}(?:\d{3})?(?:[.,]\d+)?|1[.,]\d+[eE]\+?(?:0?9|12)")


def is_openbci(table: Table) -> bool:
    text = "".join(table.preamble)
    return bool(_RATE.search(text) and "openbci" in text.lower()) or "sampleindex" in column_key(text)


def read_openbci(table: Table, overrides: Overrides) -> Recording:
    stated = _RATE.search("".join(table.preamble))
    if not stated:
        raise Unreadable("it does not give its sample rate. Put a line such as '%Sample Rate = 250 Hz' at its top.")
    rate = overrides.sample_rate or checked_rate(number(stated[1], "the sample rate"))
    keys = [column_key(name) for name in table.names]
    numbered = sorted((int(found[1]), index) for index, key in enumerate(keys) if (found := _SIGNAL.fullmatch(key)))
    signals = [index for _, index in numbered]
    if signals:
        counter, clock, marks = (
            next((index for index, key in enumerate(keys) if key in names), None)
            for names in (("sampleindex",), ("timestamp",), ("markerchannel", "marker"))
        )
    else:
        counter, marks = 0, None
        clock = len(table.first_row) - 1 if _UNIX_TIME.fullmatch(table.first_row[-1]) else None
        signals = list(range(1, 1 + _unnamed_count(table, clock is not None)))
    checked_channel_count(len(signals))

    others = [index for index in (counter, clock, marks) if index is not None]
    blocks, extras = [], []
    for block in table.blocks(max(signals + others) + 1):
        blocks.append(table.numbers(block, signals).astype(np.float32))
        extras.append(table.numbers(block, others))
    if not blocks:
        raise damaged("it ends before its first complete samples")
    samples = np.concatenate(blocks)
    columns: dict[int | None, FloatArray] = dict(zip(others, np.concatenate(extras).T, strict=True))

    lost = _lost_samples(columns[counter]) if counter is not None else np.zeros(len(samples))
    warnings = [cut_short(len(samples), rate)] if table.truncated else []
    stamps = columns.get(clock)
    if stamps is not None and np.isfinite(stamps).all() and not lost.any():
        gauge, _ = gauge_recording(stamps, rate, overrides.sample_rate)
        if gauge.rate != rate:
            rate = gauge.rate
            warnings += gauge.notes
    timeline = _timeline(stamps, lost, rate)
    codes = np.nan_to_num(columns.get(marks, np.zeros(0)))
    markers = [Marker(float(timeline.times[row]), f"{codes[row]:.15g}") for row in np.flatnonzero(codes)]
    # The GUI's LSL stream has no channel names, so a model binds to it by these.
    inputs = [given for given, _ in numbered] or range(len(signals))
    described = [Column(f"Ch{place + 1}", "uV", alias=f"EXG Channel {place}") for place in inputs]
    splitter = ColumnSplitter.of(table.path, described, len(samples), overrides)
    splitter.add(samples)
    return assemble(table.path, rate, splitter, timeline.times, markers, gaps=timeline.gaps, warnings=warnings)


def _unnamed_count(table: Table, has_clock: bool) -> int:
    """Old files hold the index, a board's channels, the accelerometer, and perhaps the time in one or two forms."""
    values = sum(bool(cell) and ":" not in cell for cell in table.first_row) - 1 - has_clock
    stated = _COUNT.search("".join(table.preamble))
    count = number(stated[1], "the number of channels") if stated else None
    if count is None:
        count = next((size for size in _BOARD_SIZES if size <= values <= size + _AUX_COLUMNS), None)
    if count is None or count > values:
        raise Unreadable(
            f"its rows hold {values} values, and it is unclear which are EEG. "
            "Put a line such as '%Number of channels = 8' at its top, with the right number."
        )
    return int(count)


def _lost_samples(counter: FloatArray) -> FloatArray:
    """How many samples are missing before each, by the board's counter, which starts over after 255 or so."""
    lost = np.zeros(len(counter))
    steps = np.diff(counter)
    step = np.median(steps) if len(steps) else 0
    if step > 0 and np.mean(steps == step) > 0.8:  # else the counter numbers packets, not samples
        lowest, highest = counter.min(), counter.max()
        steps[steps < 0] += highest - lowest + step
        lost[1:] = (steps // step - 1).clip(0)
        # The Ganglion's 0 is a packet of another kind, which may or may not be there.
        lost[1:][(counter[:-1] == highest) & (counter[1:] <= 1)] = 0
    return lost


def _timeline(stamps: FloatArray | None, lost: FloatArray, rate: float) -> Timeline:
    """By the computer's timestamps, unless they are absent or a spreadsheet has rounded them away."""
    gaps = np.flatnonzero(lost).tolist()
    if stamps is not None and np.isfinite(stamps).all():
        for seconds in (stamps, stamps / 1000):
            if abs(sample_period(seconds, int(4 * rate)) * rate - 1) < 0.1:
                times, gaps = smooth(seconds - seconds[0], rate, gaps)
                return Timeline(times, rate, gaps)
    return Timeline((np.arange(len(lost)) + np.cumsum(lost)) / rate, rate, gaps)
