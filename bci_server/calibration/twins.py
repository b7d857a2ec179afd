"""Trials that are in two recordings. A model that is tested on a copy of what it learned from scores far too well.

A trial is known by the phases of its spectrum. They are as good as random for each stretch of EEG, and no change of
name, format, unit, channel order or sample rate alters them.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Recording

_SECONDS = 2.0
_BINS = slice(4, 80)  # 2 to 40 Hz, which leaves out drift and mains
_WIDTH = _BINS.stop - _BINS.start
_PROBES = 2  # channels of the one recording, which are sought among all of the other's
# The mean cosine between two trials' phases. An alike trial counts only beside another at the same distance in time.
_ALIKE, _SAME = 0.7, 0.9
_SAME_LAG_SECONDS = 0.03
_KEPT_OF_A_RECORDING, _KEPT_IN_ALL = 8, 128
_BLOCK = 64
_VERSION = 1


@dataclass(frozen=True)
class Signature:
    """`phases` is (trials, channels, cosines and sines), each row of length 1, or 0 where a channel did not move."""

    name: str
    onsets: FloatArray
    phases: FloatArray

    def probes(self) -> "Signature":
        """With only a few channels, from either end of those that move."""
        moving = np.flatnonzero(self.phases.any(axis=2).sum(axis=0) > len(self.onsets) / 2)
        return replace(self, phases=self.phases[:, moving[[0, -1]] if len(moving) > _PROBES else moving])


def signature(recording: Recording, paradigm: Paradigm, most: int | None = None) -> Signature:
    """Of every trial, whatever its class; or of so many, evenly spread."""
    times, length = recording.times, max(round(_SECONDS * recording.info.sample_rate), 2)
    onsets = np.unique([marker.time for marker in recording.markers if paradigm.starts_trial(marker.text)])
    onsets = onsets[(onsets >= 0) & (onsets < times[-1])] if len(times) > 1 else onsets[:0]
    if most and len(onsets) > most:
        onsets = onsets[np.linspace(0, len(onsets) - 1, most).round().astype(int)]
    columns = [index for index, channel in enumerate(recording.info.channels) if channel.type == "eeg"]
    phases = np.zeros((len(onsets), len(columns), 2, _WIDTH), np.float32)
    starts = np.searchsorted(times, onsets - 0.5 / recording.info.sample_rate).clip(0, max(len(times) - length - 1, 0))
    for row, start in zip(phases, starts, strict=True):
        with np.errstate(all="ignore"):
            steps = np.diff(recording.samples[start : start + length + 1, columns].astype(np.float64), axis=0).T
            steps -= steps.mean(axis=1, keepdims=True)
            spectrum = np.fft.rfft(steps * np.hanning(steps.shape[1]), length)[:, _BINS]
            turns = np.nan_to_num(spectrum / np.abs(spectrum), posinf=0, neginf=0) / np.sqrt(max(spectrum.shape[1], 1))
        row[:, 0, : turns.shape[1]], row[:, 1, : turns.shape[1]] = turns.real, turns.imag
    return Signature(recording.info.name, onsets, phases.reshape(len(onsets), len(columns), 2 * _WIDTH))


def shared_onsets(earlier: Signature, later: Signature) -> list[float]:
    """The onsets, in `later`, of the trials that `earlier` has too."""
    is_narrower = later.phases.shape[1] < earlier.phases.shape[1]
    probes, whole = (later.probes(), earlier) if is_narrower else (earlier.probes(), later)
    if not (probes.phases.size and whole.phases.size):
        return []
    likeness = np.concatenate(
        [
            np.tensordot(probes.phases[start : start + _BLOCK], whole.phases, (2, 2)).max(axis=3).min(axis=1)
            for start in range(0, len(probes.onsets), _BLOCK)
        ]
    )
    likeness = likeness if is_narrower else likeness.T  # (later, earlier)
    best, partners = likeness.max(axis=1), likeness.argmax(axis=1)
    alike = np.flatnonzero(best > _ALIKE)
    lags = later.onsets[alike] - earlier.onsets[partners[alike]]
    in_step = (np.abs(lags[:, None] - lags) < _SAME_LAG_SECONDS).sum(axis=1) > 1
    return later.onsets[alike[in_step | (best[alike] > _SAME)]].tolist()


def require_new(new: Signature, known: Sequence[Signature]) -> Signature:
    for other in known:
        if shared := shared_onsets(other, new):
            raise CalibrationError(
                f"'{new.name}' holds the same trials as '{other.name}' ({len(shared)} of its {len(new.onsets)}). "
                "Counted twice, they would make the accuracy look far better than it is. Give each recording once."
            )
    return new


def refuse_twins(recordings: Sequence[Recording], paradigm: Paradigm, held: Sequence[Signature] = ()) -> None:
    """Refuse recordings that repeat trials of each other, or of those that are `held` already."""
    known = list(held)
    for recording in recordings if len(recordings) + len(held) > 1 else ():
        known.append(require_new(signature(recording, paradigm), known))


def counted_once(recordings: Sequence[Recording], paradigm: Paradigm) -> tuple[list[Recording], list[str]]:
    """The recordings without the markers of trials that an earlier one has, and a warning for each that had any."""
    kept: list[Recording] = []
    seen: list[Signature] = []
    warnings = []
    for recording in recordings if len(recordings) > 1 else ():
        own = signature(recording, paradigm)
        repeated = {onset: other.name for other in reversed(seen) for onset in shared_onsets(other, own)}
        seen.append(own)
        if repeated:
            first = next(iter(repeated.values()))
            warnings.append(f"'{own.name}' repeats {len(repeated)} trials of '{first}'. Each is counted once.")
        if len(repeated) < len(own.onsets) or not repeated:
            kept.append(replace(recording, markers=tuple(m for m in recording.markers if m.time not in repeated)))
    return kept or list(recordings), warnings


def fingerprint(recordings: Sequence[Recording], paradigm: Paradigm, earlier: Any = None) -> dict[str, Any]:
    """JSON by which a model knows its calibration again: a few trials of each recording, and `earlier`'s."""
    entries = [_entry(signature(each, paradigm, _KEPT_OF_A_RECORDING).probes()) for each in recordings]
    entries += map(_entry, remembered(earlier))
    return {"version": _VERSION, "recordings": [entry for entry in entries if entry["phases"]][:_KEPT_IN_ALL]}


def _entry(kept: Signature) -> dict[str, Any]:
    content = np.rint(kept.phases * np.sqrt(_WIDTH) * 127).clip(-127, 127).astype(np.int8).tobytes()
    return {"name": kept.name, "onsets": kept.onsets.tolist(), "phases": base64.b64encode(content).decode()}


def remembered(stored: Any) -> list[Signature]:
    """What `fingerprint` kept. Nothing, for a model that has none or a damaged one."""
    try:
        return [
            Signature(str(entry["name"]), onsets, content.reshape(len(onsets), -1, 2 * _WIDTH) / 127 / np.sqrt(_WIDTH))
            for entry in stored["recordings"][: _KEPT_IN_ALL * (stored["version"] == _VERSION)]
            for onsets in [np.array(entry["onsets"][:_KEPT_OF_A_RECORDING], float).ravel()]
            for content in [np.frombuffer(base64.b64decode(entry["phases"]), np.int8)]
        ]
    except (KeyError, TypeError, ValueError):
        return []


def seen_in_training(stored: Any, recording: Recording, paradigm: Paradigm) -> str | None:
    """A warning, if the recording has trials of the calibration whose `fingerprint` this is."""
    known = remembered(stored)
    own = signature(recording, paradigm) if known else None
    twin = next((each for each in known if own and shared_onsets(each, own)), None)
    if twin is None:
        return None
    return (
        f"'{recording.info.name}' holds trials that the model was trained on (from '{twin.name}'), so its accuracy "
        "here is far too good. Evaluate on a recording that was not used for training."
    )
