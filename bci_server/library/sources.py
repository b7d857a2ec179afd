"""Paths, MNE's Raw objects and arrays, all made into recordings."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from math import isfinite
from typing import Any, TypeAlias

import numpy as np

from bci_server import recordings
from bci_server.core.caller import warn_caller
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording, SignalInfo, parse_reference
from bci_server.library.arrays import InputError, checked_rate, microvolts_in, named_channels, real_array

Source: TypeAlias = Any  # MNE has no type annotations

_KINDS = "a path, an MNE Raw, a Recording, or (array, sample_rate, markers)"
_FOR_ARRAYS = "sample_rate, markers, channels and unit describe an array"


def read_recording(
    source: Source,
    *,
    montage: str | None = None,
    reference: str | Sequence[str] | None = None,
    sample_rate: float | None = None,
    markers: Iterable[Any] | None = None,
    channels: Sequence[str] | None = None,
    unit: str = "auto",
    **overruling: Any,
) -> Recording:
    """Make a `Recording` of a file, an MNE Raw or an array. What is odd about a file comes as a warning.

    Args:
        source: A path, an MNE Raw, a `Recording`, an array of (channels, samples), or the tuple
            `(array, sample_rate, markers)`, which may have the channels' names as a fourth item.
        montage: The cap, which names the channels: one of MNE's montages, such as `"biosemi64"`.
        reference: `"average"`, `"none"`, or the channels to subtract. It is applied when the signal is decoded.
        sample_rate: An array's samples a second.
        markers: An array's markers: pairs of (seconds, text), or MNE's events of (sample, 0, code).
        channels: An array's channel names. Decoders choose electrodes by them, and a model binds by them.
        unit: An array's unit: `"V"`, `"mV"` or `"uV"`. `"auto"` tells volts from microvolts by their size.
        overruling: For a file: `channel_names`, `trigger_channel` and `marker_channel`. With `sample_rate`, `unit`,
            and `markers` as the name of an XDF's stream, they overrule what it states.
    """
    if _is_array_with_rate(source):
        if len(source) > 4 or sample_rate is not None or markers is not None:
            raise InputError("Give (array, sample_rate, markers), or the array alone with those two as keywords.")
        markers = source[2] if len(source) > 2 else None
        channels = source[3] if len(source) > 3 else channels
        source, sample_rate = source[:2]
    if isinstance(source, str | os.PathLike) and channels is None and isinstance(markers, str | None):
        stated = None if unit == "auto" else unit
        recording = recordings.read_recording(
            source, sample_rate=sample_rate, unit=stated, markers=markers, **overruling
        )
    elif overruling:
        raise InputError(f"'{next(iter(overruling))}' is no option for a {type(source).__name__}. Leave it out.")
    elif isinstance(source, np.ndarray):
        recording = _from_array(source, sample_rate, markers, channels, unit)
    elif any(each is not None for each in (sample_rate, markers, channels)) or unit != "auto":
        raise InputError(f"{_FOR_ARRAYS}, and this is a {type(source).__name__}. Leave them out.")
    elif isinstance(source, Recording):
        recording = source
    elif is_mne(source, "io.BaseRaw"):
        recording = recordings.recording_from_raw(source)
    elif is_mne(source, "BaseEpochs"):
        raise InputError("These are Epochs. Give the Raw that they were cut from, or use bci_server.Classifier.")
    else:
        raise InputError(f"A {type(source).__name__} is no recording. Give {_KINDS}.")
    for warning in () if recording is source else recording.warnings:
        warn_caller(f"{recording.info.name}: {warning}")
    return recording.with_cap(montage, parse_reference(reference))


def read_each(sources: Source, **how: Any) -> Iterator[Recording]:
    """One source or several, read one at a time. `how` is for `read_recording`."""
    single = isinstance(sources, str | os.PathLike | np.ndarray) or _is_array_with_rate(sources)
    if single or is_mne(sources, "BaseEpochs") or not isinstance(sources, Iterable):
        sources = [sources]
    return (read_recording(source, **how) for source in sources)


def is_mne(thing: object, class_name: str) -> bool:
    """Without importing MNE: whoever holds one of its objects has done that."""
    found: Any = sys.modules.get("mne")
    for part in class_name.split(".") if found else ():
        found = getattr(found, part)
    return found is not None and isinstance(thing, found)


def _is_array_with_rate(source: object) -> bool:
    return (
        isinstance(source, tuple | list)
        and len(source) > 1
        and isinstance(source[0], np.ndarray)
        and isinstance(source[1], int | float | np.number)
    )


def _from_array(
    array: Any, sample_rate: float | None, markers: Iterable[Any] | None, channels: Sequence[str] | None, unit: str
) -> Recording:
    signal, rate = real_array(array, "The signal"), checked_rate(sample_rate)
    if signal.ndim != 2 or not signal.size:
        raise InputError(f"The signal's shape is {signal.shape}. Give (channels, samples); for epochs, use Classifier.")
    if len(signal) > signal.shape[1]:  # (samples, channels), as LSL and `Recording.samples` have it
        signal = signal.T
    info = SignalInfo("array", rate, named_channels(channels, len(signal)))
    with np.errstate(over="ignore"):
        samples = np.ascontiguousarray(signal.T * microvolts_in(unit, signal), np.float32)
    found = sorted((_marker(each, rate) for each in (() if markers is None else markers)), key=lambda each: each.time)
    if found and found[-1].time > len(samples) / rate:
        raise InputError(
            f"A marker is at {found[-1].time:g} s, and the signal lasts {len(samples) / rate:g} s. "
            "Give the markers' times in seconds from the first sample."
        )
    return Recording(info, samples, np.arange(len(samples)) / rate, tuple(found))


def _marker(given: Any, rate: float) -> Marker:
    match given.tolist() if isinstance(given, np.ndarray) else given:
        case Marker():
            return given
        case [int() | np.integer() as sample, _, code]:
            return Marker(int(sample) / rate, str(code))
        case [int() | float() | np.number() as seconds, text] if isfinite(seconds):
            return Marker(float(seconds), str(text))
    raise InputError(f"A marker is {given!r:.60}. Give pairs of (seconds, text), or MNE's events.")
