"""The usual signal, against which artefacts stand out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import sosfreqz

from bci_server.control.artefacts import UsualSignal, slopes
from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.imagery.shared.covariance import mean_power, normalise, sample_covariances, shrink
from bci_server.decoders.task import Task
from bci_server.fitting.examples import Examples, Source

_MOST_TRIALS = 40
_SHRINKAGE = 0.05
_LIMITS = (5.0, 20.0)  # a restless calibration raises the limit, but its own artefacts do not become usual
_MARGIN = 2.0  # over nine trials in ten
_PEAK_OVER_SPECTRUM = 2.0  # a window's strongest piece, over a median spectrum's power
_LIMIT_FROM_SPECTRUM = 10.0


def fit_usual(decoder: Decoder, examples: Examples, channels: Sequence[str] | None = None) -> UsualSignal | None:
    """From the calibration's trials, or from those learned where there was none. `channels` names the examples' own,
    if they are not the decoder's."""
    task, calibrated = decoder.task, np.flatnonzero(examples.sources == Source.CALIBRATION)
    chosen = calibrated if len(calibrated) else np.arange(len(examples))
    return _usual_of(task, examples[_few_of(chosen)].windows(decoder, channels or task.channels))


def calm_trials(task: Task, trials: FloatArray) -> BoolArray:
    """Which of (trials, bands, channels, samples) hold no artefact, going by the others."""
    usual = _usual_of(task, trials[_few_of(np.arange(len(trials)))]) if len(trials) else None
    return np.array([not usual or usual.powers(each, task.sample_rate).max() <= usual.limit for each in trials], bool)


def _few_of(trials: IntArray) -> IntArray:
    return np.random.default_rng(0).choice(trials, min(len(trials), _MOST_TRIALS), replace=False)


def _usual_of(task: Task, trials: FloatArray) -> UsualSignal | None:
    """Each trial counts alike, however strong it is."""
    centred = task.average_reference and len(task.channels) > 1
    covariances = np.array([sample_covariances(slopes(trial, centred)) for trial in trials])
    shape = np.median(mean_power(covariances)) * normalise(covariances).mean(axis=0)
    rough = UsualSignal(shrink(shape, _SHRINKAGE), _LIMITS[0], centred)
    peaks = [rough.powers(trial[..., -task.window_samples :], task.sample_rate).max() for trial in trials]
    typical, high = np.quantile(peaks, [0.5, 0.9])
    if not typical > 0:
        return None
    limit = float(np.clip(_MARGIN * high / typical, *_LIMITS))
    return replace(rough, covariance=typical * rough.covariance, limit=limit)


def usual_from_report(decoder: Decoder, notches: Sequence[float], report: Mapping[str, Any]) -> UsualSignal | None:
    """For a model that keeps no usual signal, from the spectra that its report draws. They tell the power but not how
    it spreads over the electrodes, so only stronger artefacts stand out."""
    task = decoder.task
    hz = np.linspace(0, task.sample_rate / 2, 512)
    gain = sum(
        sosfreqz(band.sections(task.sample_rate, notches), hz, fs=task.sample_rate)[1] for band in decoder.bands()
    )
    try:
        decibels = np.interp(hz, report["spectra"]["x"], np.mean(list(report["spectra"]["curves"].values()), axis=0))
    except (KeyError, TypeError, ValueError, AttributeError):
        return None
    sloped = np.abs(2 * np.sin(np.pi * hz / task.sample_rate) * gain) ** 2
    power = _PEAK_OVER_SPECTRUM * hz[1] * sloped @ 10 ** (decibels / 10)
    return UsualSignal(power * np.eye(len(task.channels)), _LIMIT_FROM_SPECTRUM, False) if 0 < power < np.inf else None
