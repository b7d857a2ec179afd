"""A first look at the recordings, with no use of labels: shared channels, bad ones, and the mains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import channel_key, locate
from bci_server.core.errors import CalibrationError, ChannelMismatch, listing
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Recording, Reference
from bci_server.dsp.faults import FAULT_WORDS, Fault, FaultDetector, finite
from bci_server.dsp.filters import MAINS_HZ
from bci_server.pipeline.wiring import check_bandwidth

_MOST_SPOILED_SHARE = 0.2  # of stretches; a channel that spoils fewer costs less than its loss would
_MOST_STRETCHES = 80
_MAINS_PROMINENCE = 3.0
_BRIDGED_SHARE = 1e-4
_NOISY_RATIO = 6.0


@dataclass(frozen=True)
class Survey:
    channels: tuple[str, ...]
    left_out: dict[str, str]  # channel → why
    suspect: dict[str, str]  # used all the same
    notches: tuple[float, ...]


def survey(recordings: Sequence[Recording], paradigm: Paradigm, reference: Reference) -> Survey:
    for recording in recordings:
        check_bandwidth(recording.info, paradigm.highest_frequency)
    names, left_out = _shared_channels(recordings, paradigm)
    stretches = [
        (finite(recording.samples[part][:, columns]), recording.info.sample_rate)
        for recording in recordings
        for columns in [recording.info.bind(names, "The paradigm")]
        for part in _stretches(recording, paradigm)
    ]
    faults = np.zeros((len(stretches), len(names)), np.int8)
    for row, (samples, rate) in zip(faults, stretches, strict=True):
        if (found := FaultDetector(rate, len(names)).feed(samples)) is not None:
            row[:] = np.where(found == Fault.JUMP, 0, found).max(axis=0)
            row[(row == 0) & found.any(axis=0)] = Fault.JUMP
    # What strikes every channel at once is the stretch's fault, unless it is all that there is.
    own = faults[~faults.all(axis=1)] if not faults.all() else faults
    for name, column in zip(names, own.T, strict=True):
        if np.count_nonzero(column) > _MOST_SPOILED_SHARE * len(column):
            left_out[name] = FAULT_WORDS[Fault(int(np.bincount(column[column > 0]).argmax()))]
    marked = {channel_key(name) for recording in recordings for name in recording.bad_channels}
    left_out |= {name: "is marked as bad" for name in names if channel_key(name) in marked}
    if not isinstance(reference, str) and len(reference) == 1:
        left_out |= {name: "is the reference" for name in names if channel_key(name) == channel_key(reference[0])}
    good = [index for index, name in enumerate(names) if name not in left_out]
    if not good:
        reasons = listing((f"{name} {why}" for name, why in left_out.items()), most=4)
        raise CalibrationError(f"No channel is usable: {reasons}. Check the electrodes and record again.")
    sound = [(each[:, good], rate) for (each, rate), row in zip(stretches, faults, strict=True) if not row[good].any()]
    kept = tuple(names[index] for index in good)
    return Survey(kept, left_out, _suspects(sound, kept), notches_for(paradigm, _mains(sound)))


def notches_for(paradigm: Paradigm, mains: Sequence[float] = MAINS_HZ) -> tuple[float, ...]:
    """The mains, unless a target flickers there."""
    return tuple(hz for hz in mains if all(abs((each.frequency or 0) - hz) > 1 for each in paradigm.classes))


def _shared_channels(recordings: Sequence[Recording], paradigm: Paradigm) -> tuple[tuple[str, ...], dict[str, str]]:
    first = recordings[0].info
    if paradigm.channels:
        return tuple(first.names[column] for column in first.bind(paradigm.channels, "The paradigm")), {}
    absent = {
        name: f"is not in {recording.info.name}"
        for recording in recordings
        for name, column in zip(first.eeg_names, locate(first.eeg_names, recording.info.channels), strict=True)
        if column is None
    }
    shared = tuple(dict.fromkeys(name for name in first.eeg_names if name not in absent))
    if not shared:
        found = "; ".join(f"'{each.info.name}' has {listing(each.info.names, most=6)}" for each in recordings[:4])
        raise ChannelMismatch(
            f"No EEG channel is in every recording: {found}. Use recordings of one cap, or name the channels."
        )
    return shared, absent


def _stretches(recording: Recording, paradigm: Paradigm) -> list[slice]:
    """The trials, or where there are none, the last seconds."""
    onsets = np.array([marker.time for marker in recording.markers if paradigm.class_of(marker.text) is not None])
    onsets = np.array([at for at in onsets if not recording.is_marked_bad(at, at + paradigm.task_seconds[1])])
    onsets = onsets[:: len(onsets) // _MOST_STRETCHES + 1]
    ends = onsets + paradigm.task_seconds[1]
    bounds = zip(np.searchsorted(recording.times, onsets), np.searchsorted(recording.times, ends), strict=True)
    count, second = len(recording.times), int(recording.info.sample_rate)
    last_seconds = [(max(stop - second, 0), stop) for stop in range(count, max(count - 10 * second, 0), -second)]
    return [slice(start, stop) for start, stop in (bounds if len(onsets) else last_seconds) if stop - start > 1]


def _mains(stretches: list[tuple[FloatArray, float]]) -> tuple[float, ...]:
    """Both frequencies where there is too little signal to tell."""
    prominence: dict[float, list[float]] = {hz: [] for hz in MAINS_HZ}
    for samples, rate in stretches:
        if len(samples) >= (length := round(rate)):
            frequencies, power = welch(samples, rate, nperseg=length, axis=0, detrend="linear")
            for hz in (hz for hz in MAINS_HZ if hz < rate / 2):
                distance = np.abs(frequencies - hz)
                floor = np.median(power[(distance > 2) & (distance < 7)], axis=0)
                prominence[hz].append(float(np.mean(power[distance.argmin()] / np.maximum(floor, 1e-30))))
    # The lower quartile, since a harmonic of one target's flicker is there in some trials only.
    return tuple(hz for hz, found in prominence.items() if not found or np.quantile(found, 0.25) > _MAINS_PROMINENCE)


def _suspects(stretches: list[tuple[FloatArray, float]], names: tuple[str, ...]) -> dict[str, str]:
    if not stretches:
        return {}
    covariance = sum(steps.T @ steps for steps in (np.diff(samples, axis=0) for samples, _ in stretches))
    power = np.diag(covariance)
    noisy = np.flatnonzero(power > _NOISY_RATIO**2 * np.median(power))
    suspects = {names[index]: "is far noisier than the others" for index in noisy}
    apart = power[:, None] + power - 2 * covariance
    for first, second in np.argwhere(np.triu(apart < _BRIDGED_SHARE * np.median(apart), 1)):
        suspects[names[first]] = f"is bridged to {names[second]}"
        suspects[names[second]] = f"is bridged to {names[first]}"
    return suspects
