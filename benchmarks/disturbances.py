"""What goes wrong on an ordinary day, applied to a recording. The same `seed` gives the same disturbance.

A `channel` is a name or a column. Without one, the seed picks an EEG channel.
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfiltfilt
from scipy.signal.windows import tukey

from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Recording
from benchmarks.tasks import data_folder

MOVEMENTS = ("jaw_cln", "jaw_mov", "eyebrow", "head")
_MOVEMENT_RATE = 1000
_MOVEMENTS_PER_REST = 3


def flat(recording: Recording, channel: str | int | None = None, seed: int = 0, start: float = 0.0) -> Recording:
    """One channel keeps its last value, from the share `start` of the run on."""
    column, first = _column(recording, channel, np.random.default_rng(seed)), round(start * len(recording.times))
    samples = recording.samples.copy()
    samples[first:, column] = samples[first, column]
    return replace(recording, samples=samples)


def loose(
    recording: Recording,
    channel: str | int | None = None,
    seed: int = 0,
    start: float | None = None,
    stop: float = 1.0,
    size: float | None = None,
    mains_hz: float | None = None,
) -> Recording:
    """One channel holds mains, white noise, a random walk and pops in place of EEG, between two shares of the run.

    Unless they are given, the seed picks a `start` near a fifth, a `size` from 0.7 to 1.4, and 50 or 60 Hz. At size 1
    the mains has an amplitude of 100 µV, the noise 25 µV, and a pop some 400 µV.
    """
    rng, rate = np.random.default_rng(seed), recording.info.sample_rate
    drawn_start, drawn_size, drawn_hz = rng.uniform(0.15, 0.25), 2 ** rng.uniform(-0.5, 0.5), rng.choice([50.0, 60.0])
    column = _column(recording, channel, rng)
    first, last = (round(share * len(recording.times)) for share in (drawn_start if start is None else start, stop))
    count = last - first
    mains = 100 * np.sin(2 * np.pi * (mains_hz or drawn_hz) * np.arange(count) / rate + rng.uniform(0, 2 * np.pi))
    walk = np.cumsum(rng.normal(0, 30 / np.sqrt(rate), count))
    kicks = (rng.random(count) < 1 / (3 * rate)) * rng.choice([-400.0, 400.0], count) * rng.uniform(0.5, 1.5, count)
    pops = lfilter([1.0], [1.0, -np.exp(-1 / (0.2 * rate))], kicks)
    noise = (drawn_size if size is None else size) * (mains + rng.normal(0, 25, count) + walk + pops)
    samples = recording.samples.copy()
    samples[first:last, column] = samples[first, column] + noise
    return replace(recording, samples=samples)


def lag(recording: Recording, milliseconds: float) -> Recording:
    """Every marker comes so much later, or earlier if negative."""
    markers = tuple(Marker(each.time + milliseconds / 1000, each.text) for each in recording.markers)
    return replace(recording, markers=markers)


def fidgeting(recording: Recording, paradigm: Paradigm, seed: int = 0, size: float = 1.0) -> Recording:
    """Three recorded movements of the jaw, brow or head through each trial of the idle class.

    A movement is in units of its person's quiet background. On each channel it is scaled by that channel's own
    background, and by a gain drawn from a normal distribution of width `size`.
    """
    rng, rate = np.random.default_rng(seed), recording.info.sample_rate
    movements, samples = _movements(rate), recording.samples.astype(np.float64)
    columns = _eeg_columns(recording)
    quick = sosfiltfilt(butter(2, (1, min(45, 0.4 * rate)), "bandpass", fs=rate, output="sos"), samples, axis=0)
    background = 1.4826 * np.median(np.abs(quick[:, columns]), axis=0)
    borders = np.linspace(*paradigm.task_seconds, _MOVEMENTS_PER_REST + 1)
    for onset, label in paradigm.labelled_trials(recording.markers):
        if label != paradigm.idle:
            continue
        for middle in onset + rng.uniform(borders[:-1], borders[1:]):
            first = int(np.searchsorted(recording.times, middle - 0.5))
            movement = movements[rng.integers(len(movements))][: len(samples) - first]
            gains = size * background * rng.standard_normal(len(columns))
            samples[first : first + len(movement), columns] += np.outer(movement, gains)
    return replace(recording, samples=samples)


@lru_cache
def _movements(sample_rate: float) -> FloatArray:
    """(movements, one second of samples), each faded in and out."""
    with np.load(data_folder() / "artefacts.npz") as kinds:
        epochs = np.concatenate([kinds[name] for name in MOVEMENTS]).astype(np.float64)
    ratio = Fraction(sample_rate / _MOVEMENT_RATE).limit_denominator(1000)
    resampled = resample_poly(epochs - epochs.mean(axis=1, keepdims=True), ratio.numerator, ratio.denominator, axis=1)
    return resampled * tukey(resampled.shape[1], 0.2)


def _eeg_columns(recording: Recording) -> list[int]:
    return [column for column, channel in enumerate(recording.info.channels) if channel.type == "eeg"]


def _column(recording: Recording, channel: str | int | None, rng: np.random.Generator) -> int:
    if channel is None:
        return int(rng.choice(_eeg_columns(recording)))
    return recording.info.bind([channel], "The disturbance")[0] if isinstance(channel, str) else channel
