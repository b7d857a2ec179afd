"""Epochs from MNE or an array, and the recording that they make when laid end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording, Reference, SignalInfo
from bci_server.library.arrays import InputError, checked_rate, microvolts_in, named_channels, real_array
from bci_server.library.run_up import run_up
from bci_server.library.sources import is_mne

_BEFORE_SECONDS = 1.0  # for the filters to settle, and the decoder's lead
_AFTER_SECONDS = 0.15  # for the resampler's reach
_SHAPE = "Give MNE Epochs, or an array of (trials, channels, samples)."


@dataclass(frozen=True)
class Epochs:
    """`signal` is (trials, channels, samples) in microvolts. `tmin` is its first sample's time after the cue."""

    signal: FloatArray
    rate: float
    channels: tuple[Channel, ...]
    tmin: float | None = None
    named: bool = False  # whether the input itself named the channels
    events: list[tuple[int, str]] = field(default_factory=list)  # from MNE: each trial's code, and that code's name

    @property
    def seconds(self) -> float:
        return self.signal.shape[2] / self.rate

    def only(self, index: int) -> "Epochs":
        return replace(self, signal=self.signal[index : index + 1])

    def laid_out(self, markers: Sequence[str], task_seconds: tuple[float, float], reference: Reference) -> Recording:
        """A recording with a gap between epochs, so that none is filtered with another's samples.

        What the filters would have heard before an epoch is predicted from the epoch itself.
        """
        first = round((self.tmin or 0.0) * self.rate)
        before = max(first, 0) + ceil(_BEFORE_SECONDS * self.rate)
        after = ceil(_AFTER_SECONDS * self.rate)
        signal = self.signal[..., : ceil(task_seconds[1] * self.rate) - first + after]
        padded = np.array([np.hstack([run_up(each, before, self.rate), each]) for each in signal])
        padded = np.pad(padded, ((0, 0), (0, 0), (0, after)), "reflect", reflect_type="odd")
        trials, channels, length = padded.shape
        starts = np.arange(trials) * (length + ceil(self.rate))
        return Recording(
            SignalInfo("X", self.rate, self.channels, reference=reference),
            padded.transpose(0, 2, 1).reshape(-1, channels),
            (starts[:, None] + np.arange(length)).ravel() / self.rate,
            tuple(
                Marker(float(at + before - first) / self.rate, text) for at, text in zip(starts, markers, strict=True)
            ),
            tuple(range(length, trials * length, length)),
        )


def as_epochs(
    X: Any,
    sample_rate: float | None,
    channels: Sequence[str] | None,
    tmin: float | None,
    unit: str,
    usual_rate: float | None = None,
) -> Epochs:
    """The arguments describe an array, as Epochs describe themselves. `usual_rate` serves where no rate is given."""
    # scikit-learn's cross-validation hands on a list of Epochs with one trial in each.
    parts = X if isinstance(X, list | tuple) and len(X) else [X]
    if all(is_mne(part, "BaseEpochs") for part in parts):
        epochs = _from_mne(parts, sample_rate)
    elif is_mne(X, "io.BaseRaw"):
        raise InputError("X is a Raw. Cut it into Epochs, or use bci_server.train.")
    else:
        signal = real_array(X, "X")
        if signal.ndim != 3 or not signal.size or signal.shape[2] < 2:
            raise InputError(f"X has the shape {signal.shape}. {_SHAPE}")
        factors = np.array([microvolts_in(unit, each) for each in signal])
        names = named_channels(channels, signal.shape[1])
        epochs = Epochs(signal * factors[:, None, None], checked_rate(sample_rate or usual_rate), names, tmin)
    if not np.isfinite(epochs.signal).all():
        raise InputError("X contains NaN or infinity. Leave out those trials or channels.")
    return epochs


def _from_mne(parts: Sequence[Any], sample_rate: float | None) -> Epochs:
    first = parts[0]
    rate, bad = float(first.info["sfreq"]), set(first.info["bads"])
    if sample_rate is not None and not np.isclose(checked_rate(sample_rate), rate, rtol=1e-4):
        raise InputError(f"sample_rate is {sample_rate:g}, and the Epochs have {rate:g}. Leave sample_rate out.")
    kinds = zip(first.ch_names, first.get_channel_types(), strict=True)
    names = [name for name, kind in kinds if kind == "eeg" and name not in bad]
    if not names:
        raise InputError("The Epochs have no good channel of type 'eeg'. Set the types with set_channel_types.")
    if any(part.ch_names != first.ch_names or not np.array_equal(part.times, first.times) for part in parts):
        raise InputError("The Epochs in X differ in their channels or times. Join them with mne.concatenate_epochs.")
    signal = np.concatenate([part.get_data(names, verbose="error") for part in parts])
    if not signal.size:
        raise InputError(f"The Epochs are empty. {_SHAPE}")
    # MNE keeps volts, but does not stop anybody from putting microvolts into an EpochsArray.
    factors = np.array([microvolts_in("auto", each) for each in signal])
    meanings = {code: name for part in parts for name, code in part.event_id.items()}
    events = [(int(code), str(meanings.get(code, code))) for part in parts for code in part.events[:, 2]]
    channels = named_channels(names, len(names))
    return Epochs(signal * factors[:, None, None], rate, channels, float(first.tmin), True, events)
