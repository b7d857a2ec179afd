"""Trials whose response is known exactly: a damped wave after each flash, in coloured noise."""

import numpy as np
from scipy.signal import lfilter, sosfilt

from bci_server.core.paradigms import parse_paradigm
from bci_server.decoders.task import Task

RATE = 250.0
START = 35


def make_task(targets=((8, 0), (10, 0), (13, 0), (15, 0)), *, channels=4, window=1.0, idle=False, phase_locked=True):
    classes = [{"label": f"t{i}", "frequency": hz, "phase": phase} for i, (hz, phase) in enumerate(targets)]
    classes += [{"label": "rest", "idle": True}] * idle
    paradigm = {"kind": "ssvep", "task_seconds": [0.14, 1.14], "phase_locked": phase_locked, "classes": classes}
    return Task(parse_paradigm(paradigm), RATE, tuple(f"Ch{i + 1}" for i in range(channels)), window)


def response(target, delay=0.0, refresh=None):
    """From a second before the onset to the task's end."""
    seconds = np.arange(-1000, 1140) / 1000 - delay
    shown = np.floor(seconds * refresh + 1e-9) / refresh if refresh else seconds
    lit = (np.sin(2 * np.pi * (target.frequency or 0) * shown + target.phase + 1e-4) > 0) & (seconds >= 0)
    after = np.arange(200) / 1000 - 0.08
    wave = np.exp(-((after / 0.03) ** 2)) * np.sin(2 * np.pi * 13 * after) + np.exp(-((after / 0.004) ** 2))
    return lfilter(wave, 1, np.diff(1.0 * lit, prepend=0) > 0)[::4] * (not target.idle)


def make_trials(decoder, per_class, *, strength=1.0, seed=0, delays=None, jitter=0.0, refresh=None):
    """(trials, labels), filtered as the decoder asks."""
    task, random = decoder.task, np.random.default_rng(seed)
    labels, channels = np.tile(np.arange(task.class_count), per_class), len(task.channels)
    anatomy = np.random.default_rng(99)
    pattern, mixing = anatomy.normal(size=(channels, 1)), np.eye(channels) + anatomy.normal(0, 0.2, (channels,) * 2)
    lags = random.normal(0, jitter, len(labels)) + (0 if delays is None else np.asarray(delays)[labels])
    sources = np.array([response(task.paradigm.classes[k], lag, refresh) for k, lag in zip(labels, lags, strict=True)])
    noise = mixing @ lfilter([1], [1, -0.8], random.normal(size=(len(labels), channels, sources.shape[1])))
    raw = noise + 2 * strength * pattern / np.linalg.norm(pattern) * sources[:, None]
    filtered = np.stack([sosfilt(band.sections(RATE), raw) for band in decoder.bands()], axis=1)
    return filtered[..., 250 + START - decoder.lead :], labels


def held_out_accuracy(decoder, per_class, tested=10, **signal):
    decoder.fit(*make_trials(decoder, per_class, seed=1, **signal))
    return decoder.score(*make_trials(decoder, tested, seed=2, **signal))
