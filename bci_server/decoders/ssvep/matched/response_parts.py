"""The prior on the responses to all targets: a sum of Gaussian processes, some shared and some each target's own.

Each part gives a shape only. How large it is, and where on the scalp, is left to the person's trials. No part holds
hum: a template that had learned some would draw to itself the trials of any day with more.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.shared.flicker import DISPLAYS, Display, brightness_steps, frequencies_and_phases
from bci_server.decoders.ssvep.shared.harmonics import without_mains
from bci_server.decoders.task import Task

_EDGE_RESPONSE_SECONDS = 0.32
_USUAL_DELAY_SECONDS = 0.1
_FREE_FORM_SECONDS = 2.0  # later the response is steady, and the cost would grow with the cube of the length
_SMOOTH_OVER_HZ = 3.0
_EVEN_SHARE = 0.6  # the response to any change, against that to its direction
_HARMONIC_GROUPS = ((1,), (2, 3), (4, 5))


@dataclass(frozen=True)
class Part:
    """Orthonormal waveforms and their prior variances, whose mean is 1.

    A shared part's `basis` is (1, classes × samples, waveforms). An own part's is (classes, samples, waveforms), or
    (1, samples, waveforms) if all have the same to choose from. `variances` is (1 or classes, waveforms).
    """

    basis: FloatArray
    variances: FloatArray

    def project(self, signals: FloatArray) -> FloatArray:
        """The coefficients (1 or classes, waveforms, channels) of (classes, samples, channels)."""
        return self.basis.mT @ signals.reshape(-1, self.basis.shape[1], signals.shape[-1])

    def expand(self, coefficients: FloatArray, classes: int) -> FloatArray:
        return (self.basis @ coefficients).reshape(classes, -1, coefficients.shape[-1])


def _process(features: FloatArray) -> Part:
    """The process features × N(0, I), drawn anew for each of (draws, samples, features)."""
    variances, directions = np.linalg.eigh(features.mT @ features)
    strong = variances > max(2e-3 * variances.max(), 1e-12)
    scales = strong / np.sqrt(np.where(strong, variances, 1.0))
    kept = strong.any(axis=0)
    level = variances[strong].mean() if kept.any() else 1.0
    return Part(features @ (directions * scales[:, None])[..., kept], (strong * variances / level)[:, kept])


def _root(kernel: FloatArray) -> FloatArray:
    """A thin F with FFᵀ close to the kernel."""
    variances, directions = np.linalg.eigh(kernel)
    kept = variances > 1e-2 * variances[-1]
    return directions[:, kept] * np.sqrt(variances[kept])


def _bell(distances: FloatArray, width: float) -> FloatArray:
    return np.exp(-0.5 * (distances / width) ** 2)


class ResponsePrior:
    """The parts for the first `samples` of a task's span."""

    def __init__(self, task: Task, samples: int) -> None:
        self._task = task
        self._seconds = (task.start_samples + np.arange(samples)) / task.sample_rate
        self._hz, self._phases = frequencies_and_phases(task)
        self._fading = np.exp(-(self._seconds - self._seconds[0]) / 0.25)
        self._by_display: dict[Display, tuple[list[Part], list[Part]]] = {}

    @cached_property
    def onset(self) -> Part:
        """What the start of a trial evokes, whichever the target."""
        waves = self._slow_waves(35.0, self._fading**2 + 0.05)
        return self._shared(np.tile(waves, (len(self._hz), 1, 1)))

    @cached_property
    def candidates(self) -> dict[Display, Part]:
        """One broad response to each display's steps, by which to tell the displays apart."""
        return {display: self._edges(display, (0, 65), 0.09, 0.055) for display in DISPLAYS}

    def parts(self, display: Display) -> tuple[list[Part], list[Part]]:
        """The shared parts, and the own ones."""
        if display not in self._by_display:
            shared = [
                self.onset,
                self._edges(display, (0, 25), 0.13, 0.08),
                self._edges(display, (25, 70), 0.07, 0.035),
                self._edges(display, (0, 60), 0.08, 0.05, first_only=True),
            ]
            own = []
            if display.refresh_hz:
                sidebands = [self._lines(group, display.refresh_hz) for group in ((-1,), (-2, 1))]
                shared += [self._shared(self._smooth(lines)) for lines in sidebands]
                own = [self._own(np.concatenate(list(lines.values()), axis=-1)) for lines in sidebands]
            harmonic_shared, harmonic_own = self._harmonic_parts
            shared, own = (
                [p for p in each if p.variances.size] for each in (shared + harmonic_shared, harmonic_own + own)
            )
            self._by_display[display] = shared, own
        return self._by_display[display]

    @cached_property
    def _harmonic_parts(self) -> tuple[list[Part], list[Part]]:
        groups = [self._lines(group) for group in _HARMONIC_GROUPS]
        settling = (self._fading - self._fading.mean())[:, None]
        shared = [self._shared(self._smooth(lines)) for lines in groups]
        shared += [self._shared(settling * self._smooth(lines)) for lines in groups[:2]]
        steady = [np.concatenate(list(lines.values()), axis=-1) for lines in groups]
        own = [self._own(each) for each in steady]
        own.append(self._own(settling * np.concatenate(steady[:2], axis=-1)))
        own.append(self._own(self._slow_waves(60.0, self._fading + 0.5)[None]))
        return shared, own

    def _own(self, features: FloatArray) -> Part:
        """Of (classes, samples, features), drawn anew for each class."""
        return _process(without_mains(self._task, features))

    def _shared(self, features: FloatArray) -> Part:
        """The same, drawn once for all classes."""
        return _process(without_mains(self._task, features).reshape(1, -1, features.shape[-1]))

    def _slow_waves(self, highest_hz: float, envelope: FloatArray) -> FloatArray:
        """(samples, waves): cosines up to a frequency, weaker toward it, under an envelope, for the first seconds."""
        samples = min(len(self._seconds), self._task.samples(_FREE_FORM_SECONDS))
        hz = np.arange(samples) * self._task.sample_rate / (2 * samples)
        hz = hz[hz < highest_hz]
        waves = np.cos(2 * np.pi * np.outer(np.arange(samples) + 0.5, hz) / self._task.sample_rate)
        return envelope[:, None] * np.pad(waves, ((0, len(envelope) - samples), (0, 0))) * _bell(hz, 0.7 * highest_hz)

    def _edges(
        self, display: Display, band: tuple[float, float], peak: float, width: float, first_only: bool = False
    ) -> Part:
        """Every step in brightness evokes one wave, within a band, about `peak` ± `width` seconds later.
        `first_only` is for what the steps just after the onset evoke besides, before the eye has adapted."""
        task, taps = self._task, self._task.samples(_EDGE_RESPONSE_SECONDS)
        first = task.start_samples - taps + 1
        steps = brightness_steps(task, display, first, len(self._seconds) + taps - 1)
        if first_only:
            steps = steps * np.exp(-np.maximum(first + np.arange(steps.shape[-1]), 0) / task.samples(0.12))
        delays = np.arange(taps)[::-1] / task.sample_rate
        apart, envelope = delays[:, None] - delays, _bell(delays - peak, width)
        low, high = (edge * np.sinc(2 * edge * apart) for edge in np.minimum(band, task.sample_rate / 2))
        odd, even = np.ascontiguousarray(sliding_window_view(steps, taps, axis=-1)) @ _root(
            np.outer(envelope, envelope) * (high - low)
        )
        features = np.concatenate([odd, _EVEN_SHARE * even], axis=-1)
        return self._shared(features if first_only else features - features.mean(axis=1, keepdims=True))

    def _lines(self, harmonics: tuple[int, ...], carrier: float = 0.0) -> dict[int, FloatArray]:
        """For each h, the cosine and sine (classes, samples, 2) at carrier + h × frequency, turned by h × phase."""
        lines = {}
        begun = np.clip((self._seconds - 0.04) / 0.06, 0, 1)
        for harmonic in harmonics:
            hz = (carrier + harmonic * self._hz)[:, None]
            angles = 2 * np.pi * hz * (self._seconds - _USUAL_DELAY_SECONDS) + harmonic * self._phases[:, None]
            present = (self._hz[:, None] > 0) & (np.abs(hz) < self._task.sample_rate / 2)
            lines[harmonic] = np.stack([np.cos(angles), np.sin(angles)], axis=-1) * (present * begun)[..., None]
        return lines

    def _smooth(self, lines: dict[int, FloatArray]) -> FloatArray:
        """Features under which each line's amplitude and phase change smoothly from one frequency to the next."""
        features = []
        for harmonic, waves in lines.items():
            across = _root(_bell(harmonic * (self._hz[:, None] - self._hz), _SMOOTH_OVER_HZ))
            features.append((waves[..., None] * across[:, None, None]).reshape(*waves.shape[:2], -1))
        return np.concatenate(features, axis=-1)


@lru_cache(maxsize=2)
def response_prior(task: Task, samples: int) -> ResponsePrior:
    """It depends on no trial, so all folds share one."""
    return ResponsePrior(task, samples)
