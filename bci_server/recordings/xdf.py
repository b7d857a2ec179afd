"""XDF, as we write it and as LabRecorder does."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.channels import is_trigger, microvolts_per
from bci_server.core.errors import listing
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import (
    Column,
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    checked_rate,
    cut_short,
    damaged,
    number,
)
from bci_server.recordings.timing import Timeline, smooth
from bci_server.recordings.xdf_clocks import filled, synchronised
from bci_server.recordings.xdf_format import LOGS, described
from bci_server.recordings.xdf_streams import Index, Stream, index_file, numbers, texts

_BIOSEMI_OWN_RATE = 2048
_UNITS_BY_EXPONENT = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL names them
_LARGEST_STEP_IN_VOLTS = 5e-4


def read_xdf(path: Path) -> Recording:
    warnings: list[str] = []
    with path.open("rb") as file:
        index = index_file(file)
        signal = _choose(index, warnings)
        rate = checked_rate(signal.rate)
        ours = described(signal.header, rate, checked_channel_count(signal.channel_count))
        columns = [Column(name) for name in ours.names] if ours else _columns(signal)
        splitter = ColumnSplitter(columns, signal.count, keep_all=ours is not None)
        stamps, starts, firsts = _read_signal(file, signal, splitter)
        sources = [stream for stream in index.streams.values() if stream is not signal and _holds_markers(stream)]
        stamped = [marker for stream in sources for marker in _read_markers(file, stream)]

    if ours:
        gaps = firsts[np.searchsorted(starts, index.boundaries)].tolist()
    else:
        stamps, gaps = smooth(synchronised(filled(stamps, rate), signal, starts, firsts), rate)
        if not any(column.unit for column in columns) and _looks_like_volts(splitter):
            splitter.samples[:] *= 1e6
            warnings.append("The stream states no unit, and its values are so small that they are taken for volts.")
    timeline = Timeline(stamps, rate, gaps)
    markers = [
        Marker(timeline.place(stamp, firsts[np.searchsorted(starts, start)]), text) for start, stamp, text in stamped
    ]
    # BrainAmp's trigger channel repeats its marker stream, and can lose triggers.
    if not (_is_brainamp(signal) and any(map(_is_brainamp, sources))):
        markers += splitter.markers(timeline.times)

    if index.cut:
        warnings.append(cut_short(splitter.filled, rate))
    elif not all(stream.ended for stream in (index.streams.values() if ours else [signal])):
        warnings.append("The recording was not closed, and may be truncated. Everything in it was read.")
    if index.skipped or (not index.cut and splitter.filled < signal.count):
        warnings.append("Parts of the file are damaged, and were skipped.")
    from_biosemi = signal.name.lower().startswith("biosemi") or columns[0].name == "Trig1"
    if not ours and columns[0].name == "Trig1" and rate < _BIOSEMI_OWN_RATE:
        warnings.append(f"BioSemi's connector corrupts Trig1 when it resamples to {rate:g} Hz. Check the markers.")
    recording = assemble(
        path,
        rate,
        splitter.channels,
        splitter.samples,
        timeline.times,
        markers,
        gaps=timeline.gaps,
        warnings=warnings,
        unreferenced=from_biosemi,
    )
    return replace(recording, info=replace(ours, name=path.name)) if ours else recording


def _choose(index: Index, warnings: list[str]) -> Stream:
    """The EEG stream with the most values; failing that, any stream with a sample rate."""
    streams = list(index.streams.values())
    signals = [each for each in streams if each.dtype and each.rate > 0 and each.channel_count and each.count]
    if not signals:
        if index.cut or not streams:
            raise damaged("it is truncated before its first complete samples")
        raise Unreadable(
            f"none of its streams ({listing(repr(each.name) for each in streams)}) holds samples at a regular rate. "
            "Record again, with the EEG stream selected and sending."
        )
    eeg = [each for each in signals if each.kind in ("eeg", "exg")]
    chosen = max(eeg or signals, key=lambda each: each.count * each.channel_count)
    if not eeg:
        warnings.append(f"No stream is marked as EEG. '{chosen.name}' was read in its place.")
    elif len(eeg) > 1:
        names = listing(repr(each.name) for each in eeg)
        warnings.append(f"There are several EEG streams ({names}). The largest, '{chosen.name}', was read.")
    return chosen


def _looks_like_volts(splitter: ColumnSplitter) -> bool:
    values = splitter.samples[:4096, [channel.type == "eeg" for channel in splitter.channels]]
    steps = np.abs(np.diff(values, axis=0))
    steps = steps[steps > 0]
    return bool(len(steps) and np.median(steps) < _LARGEST_STEP_IN_VOLTS and np.nanmedian(np.abs(values)) < 1)


def _is_brainamp(stream: Stream) -> bool:
    return stream.name.startswith("BrainAmpSeries")


def _holds_markers(stream: Stream) -> bool:
    coded = stream.rate == 0 and ("marker" in stream.kind or stream.kind in ("event", "events", "trigger", "triggers"))
    is_log = stream.kind in map(str.lower, LOGS)
    return bool(stream.count and stream.channel_count) and (stream.dtype is None or coded) and not is_log


def _columns(stream: Stream) -> list[Column]:
    entries = stream.header.findall("desc/channels/channel")[: stream.channel_count]
    entries += [Element("channel")] * (stream.channel_count - len(entries))
    columns = []
    for entry in entries:
        label = (entry.findtext("label") or entry.findtext("name") or "").strip()
        # Float samples are scaled already, whatever factor the header states.
        factor = _scaling_factor(entry, stream.header) if "i" in (stream.dtype or "") else ""
        gain = 1.0 if is_trigger(label) else number(factor or "1", f"the scaling factor of {label!r}") or 1.0
        unit = entry.findtext("unit", "").strip()
        unit = unit if microvolts_per(unit) else _UNITS_BY_EXPONENT.get(unit, "")
        columns.append(Column(label, unit, entry.findtext("type", ""), gain))
    return columns


def _scaling_factor(channel: Element, header: Element) -> str:
    """The channel's own, or else the one for the whole stream."""
    for owner, place in ((channel, "."), (header, "desc"), (header, "desc/*"), (header, "desc/*/settings")):
        if factor := owner.findtext(f"{place}/scaling_factor") or owner.findtext(f"{place}/scalingfactor"):
            return factor
    return ""


def _read_signal(file: BinaryIO, stream: Stream, splitter: ColumnSplitter) -> tuple[FloatArray, IntArray, IntArray]:
    """Fills the splitter. Gives the stamps, each chunk's place in the file, and its first sample (then the count)."""
    stamps = np.empty(stream.count)
    starts, firsts = [], [0]
    for start, times, values in numbers(file, stream):
        splitter.add(values)
        stamps[firsts[-1] : splitter.filled] = times
        starts.append(start)
        firsts.append(splitter.filled)
    return stamps[: splitter.filled], np.array(starts), np.array(firsts)


def _read_markers(file: BinaryIO, stream: Stream) -> list[tuple[int, float, str]]:
    found = list(texts(file, stream))
    starts = np.array([start for start, _, _ in found])
    stamps = filled(np.array([stamp for _, stamp, _ in found]), stream.rate)
    stamps = synchronised(stamps, stream, starts, np.arange(len(found)))
    return [(start, float(stamp), text) for (start, _, text), stamp in zip(found, stamps, strict=True)]
