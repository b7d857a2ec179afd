"""XDF, as we write it and as LabRecorder does."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bci_server.conventions.description import OWN_ELEMENT, read_layout
from bci_server.conventions.echoes import Route
from bci_server.conventions.layout import Column, Layout, arrange
from bci_server.conventions.marker_streams import is_marker_type, is_output, superseded_triggers
from bci_server.conventions.overrides import Overrides
from bci_server.conventions.rates import gauge_recording
from bci_server.conventions.smoothing import smooth
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import listing
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording, SignalInfo
from bci_server.recordings.assembly import (
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    checked_rate,
    cut_short,
    damaged,
)
from bci_server.recordings.timeline import Timeline, require_sound
from bci_server.recordings.xdf_clocks import filled, synchronised
from bci_server.recordings.xdf_format import decoder_starts, described
from bci_server.recordings.xdf_markers import SignalClock, marker_streams, place_markers, read_markers
from bci_server.recordings.xdf_streams import Index, Stream, index_file, numbers, texts


def read_xdf(path: Path, overrides: Overrides) -> Recording:
    warnings: list[str] = []
    with path.open("rb") as file:
        index = index_file(file)
        sources = marker_streams(file, index, overrides.markers, warnings)
        signal = _choose(index, sources, warnings)
        stated, count = checked_rate(signal.rate), checked_channel_count(signal.channel_count)
        # Our outlets have the element too, but only our files have `signal` in it.
        ours = None
        if signal.header.find(f"desc/{OWN_ELEMENT}/unreferenced") is None:
            ours = described(signal.header, stated, count)
        layout = _own_layout(ours, overrides) if ours else read_layout(signal.header, count, stated, overrides)
        splitter = ColumnSplitter(layout, signal.count)
        stamps, starts, firsts = _read_signal(file, signal, splitter)
        sources = [each for each in sources if each is not signal and (not ours or each.kind == "markers")]
        stamped = [read_markers(file, each, layout, overrides, warnings, bool(ours)) for each in sources]
        logs = [each for each in index.streams.values() if ours and each.kind == "decoder" and not each.dtype]
        entries = [entry for log in logs for _, _, rows in texts(file, log) for entry in rows[:, :1].ravel()]

    rate = layout.info.sample_rate
    if ours:
        gaps = firsts[np.searchsorted(starts, index.boundaries)].tolist()
    else:
        if not len(stamps):
            raise damaged("it ends before its first complete samples")
        gauge, stamps = gauge_recording(filled(stamps, stated), stated, overrides.sample_rate)
        rate, warnings = gauge.rate, warnings + gauge.notes
        stamps = synchronised(stamps, signal, starts, firsts)
        require_sound(stamps)
        stamps, gaps = smooth(stamps, rate, earliest=True)
    timeline = Timeline(stamps, rate, gaps)
    clock = SignalClock(signal, stamps, timeline, starts, firsts, bool(ours))
    heard: list[tuple[Route, Marker]] = []
    for source, markers in zip(sources, stamped, strict=True):
        heard += [(Route("stream", source.name), each) for each in place_markers(source, markers, clock, warnings)]

    if index.cut:
        warnings.append(cut_short(splitter.filled, rate))
    elif not all(stream.ended for stream in (index.streams.values() if ours else [signal])):
        warnings.append("The recording was not closed, and may be truncated. Everything in it was read.")
    if index.skipped or (not index.cut and splitter.filled < signal.count):
        warnings.append("Parts of the file are damaged, and were skipped.")
    superseded = superseded_triggers(layout, [each.name for each in sources])
    triggers = [each for each in splitter.markers(timeline.times) if each[0].name not in superseded]
    recording = assemble(
        path,
        rate,
        splitter,
        timeline.times,
        heard=triggers + heard * (not ours),
        gaps=timeline.gaps,
        warnings=warnings,
        unreferenced=layout.info.unreferenced,
    )
    if not ours:
        return recording
    # The rules were applied as the signal came, so the markers are given back as they were written.
    written = sorted([*recording.markers, *(marker for _, marker in heard)], key=lambda marker: marker.time)
    return replace(recording, markers=tuple(written), decoder_starts=decoder_starts(entries, splitter.filled))


def _own_layout(info: SignalInfo, overrides: Overrides) -> Layout:
    columns = [Column(each.name, "uV", each.type, alias=each.alias) for each in info.channels]
    layout = arrange(info.name, info.sample_rate, columns, overrides, is_ours=True)
    is_renamed = overrides.channel_names or overrides.trigger_channel
    channels = layout.info.channels if is_renamed else info.channels
    described = replace(info, sample_rate=layout.info.sample_rate, channels=channels)
    return replace(layout, info=described, notes=layout.notes if is_renamed else [])


def _choose(index: Index, marker_sources: list[Stream], warnings: list[str]) -> Stream:
    """The EEG stream with the most values; failing that, any stream with a sample rate."""
    streams = list(index.streams.values())
    signals = [each for each in streams if each.dtype and each.rate > 0 and each.channel_count and each.count]
    signals = [each for each in signals if not (is_marker_type(each.kind) or is_output(each.kind, ""))]
    signals = [each for each in signals if not any(each is other for other in marker_sources)] or signals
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
