"""What the trials look like: spectra, time courses, scalp maps and the response's delay. Decoding uses none of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, ndimage, signal

from bci_server.calibration.trials import cut_trials
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.signal import Recording
from bci_server.decoders.base import Decoder
from bci_server.decoders.task import Task
from bci_server.dsp.filters import Band
from bci_server.pipeline.model import Model

_MOST_CURVES = 6
_HIGHEST_HZ = 65.0
_LEAST_DELAY_FIT = 0.5


class _Broadband(Decoder):
    """Only asks the front end for a wide band."""

    def bands(self) -> tuple[Band, ...]:
        return (Band(1.0, 100.0, 2),)


def rounded(values: FloatArray) -> list[float]:
    return [float(f"{value:.4g}") for value in np.nan_to_num(values)]


def patterns(model: Model, recordings: Sequence[Recording]) -> dict[str, Any]:
    task = model.decoder.task
    trials = cut_trials(recordings, _Broadband(task), model.notches, model.reference)
    if not len(trials.labels):
        return {}
    windows, labels, names = trials.windows[:, 0], trials.labels, task.paradigm.labels
    present = np.unique(labels)
    shown = present[np.unique(np.linspace(0, len(present) - 1, _MOST_CURVES).round().astype(int))]
    hz, power = signal.welch(windows, task.sample_rate, nperseg=min(windows.shape[-1], task.samples(2.0)))
    inside = (hz >= 2) & (hz <= _HIGHEST_HZ)
    decibels = {names[k]: 10 * np.log10(np.median(power[labels == k], axis=0).mean(axis=0) + 1e-20) for k in shown}
    courses, scalp = (_evoked if task.paradigm.phase_locked else _induced)(task, windows, labels, shown)
    stride = max(1, windows.shape[-1] // 300)
    seconds = (task.start_samples + np.arange(0, windows.shape[-1], stride)) / task.sample_rate
    return {
        "spectra": {"x": rounded(hz[inside]), "curves": {k: rounded(v[inside]) for k, v in decibels.items()}},
        "courses": {
            "x": rounded(seconds),
            "curves": {names[k]: rounded(v[::stride]) for k, v in zip(shown, courses, strict=True)},
        },
        "scalp": {title: rounded(values) for title, values in scalp.items()},
        "delay_seconds": response_delay(task, windows, labels) if task.paradigm.phase_locked else None,
    }


def _band_passed(task: Task, windows: FloatArray, low: float, high: float) -> FloatArray:
    sections = Band(min(low, task.sample_rate / 4), high, 2).sections(task.sample_rate)
    return signal.sosfiltfilt(sections, windows, padlen=windows.shape[-1] - 1)


def _regular(covariance: FloatArray) -> FloatArray:
    return covariance + (1e-3 * np.trace(covariance) / len(covariance) + 1e-30) * np.eye(len(covariance))


def _evoked(task: Task, windows: FloatArray, labels: IntArray, shown: IntArray) -> tuple[FloatArray, dict[str, Any]]:
    """Each class's mean trial, in the spatial direction where the means stand out most."""
    windows = _band_passed(task, windows, 5.0, 45.0)
    means = {k: windows[labels == k].mean(axis=0) for k in np.unique(labels)}
    total = _regular(np.tensordot(windows, windows, ((0, 2), (0, 2))))
    direction = linalg.eigh(sum(mean @ mean.T for mean in means.values()), total)[1][:, -1]
    pattern = total @ direction
    peak = pattern[np.abs(pattern).argmax()]
    return np.array([peak * direction @ means[k] for k in shown]), {"response": pattern / peak}


def _induced(task: Task, windows: FloatArray, labels: IntArray, shown: IntArray) -> tuple[FloatArray, dict[str, Any]]:
    """Each class's band power against that of all trials, in dB, at the electrode where it differs most."""
    courses, scalp = [], {}
    for k in shown:
        hz = task.paradigm.classes[k].frequency
        power = _band_passed(task, windows, *((hz - 1, hz + 1) if hz else (8.0, 30.0))) ** 2 + 1e-20
        ratio = ndimage.uniform_filter1d(power[labels == k].mean(axis=0), task.samples(0.4) | 1)
        change = 10 * np.log10(np.maximum(ratio, 1e-20) / power.mean(axis=(0, 2))[:, None])
        scalp[task.paradigm.labels[k]] = change.mean(axis=1)
        courses.append(change[np.abs(change.mean(axis=1)).argmax()])
    return np.array(courses), scalp


def response_delay(task: Task, windows: FloatArray, labels: IntArray) -> float | None:
    """The delay after the marker that best lines up the phases of all targets, or None if none does."""
    targets = [(k, each) for k, each in enumerate(task.paradigm.classes) if each.frequency and (labels == k).any()]
    hz = np.array([each.frequency for _, each in targets])
    if len(np.unique(hz)) < 2:
        return None
    seconds = (task.start_samples + np.arange(windows.shape[-1])) / task.sample_rate
    narrow = _band_passed(task, windows, max(hz.min() - 2, 0.5), hz.max() + 2)
    whitener = linalg.inv(linalg.cholesky(_regular(np.tensordot(narrow, narrow, ((0, 2), (0, 2)))), lower=True))
    waves = np.exp(-1j * (2 * np.pi * hz[:, None] * seconds + np.array([each.phase for _, each in targets])[:, None]))
    responses = np.array(
        [whitener @ windows[labels == k].mean(axis=0) @ wave for (k, _), wave in zip(targets, waves, strict=True)]
    )
    # Delays that differ by the inverse of the frequencies' spacing look the same.
    delays = np.arange(-0.05, min(0.6, 1 / np.diff(np.unique(hz)).min() - 0.05), 0.002)
    fits = np.linalg.norm(np.exp(2j * np.pi * delays[:, None] * hz) @ responses, axis=1)
    clear = fits.max() > _LEAST_DELAY_FIT * np.linalg.norm(responses, axis=1).sum()
    return round(float(delays[fits.argmax()]), 3) if clear else None
