"""A simulated person, whose intent shows in the EEG and nowhere else."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.errors import OptionError, suggestion
from bci_server.core.paradigm import Paradigm, TaskClass
from bci_server.simulation.background import Background
from bci_server.simulation.head import RHYTHM_SITES, Head, sites_of

MOST_STRENGTH = 100.0

_SSVEP_MICROVOLTS = 3.0
_VISUAL_SHARES = np.array([1.0, 0.45, 0.45])
_HARMONIC_SHARES = (1.0, 0.55, 0.3, 0.15)
_SSVEP_RISE_SECONDS = 0.04
_TRANSIENT_MICROVOLTS = 4.0
_QUIETENING = 0.85  # imagery leaves exp(-this) of a rhythm's amplitude
_IMAGERY_DELAY_SECONDS = 0.2
_IMAGERY_RISE_SECONDS = 0.3
_FADED_SECONDS = 1.0


@dataclass(slots=True)
class _Episode:
    start: float
    end: float
    effort: float
    frequency: float | None
    phase: float
    sites: list[int]

    def envelope(self, seconds: FloatArray, rise: float) -> FloatArray:
        return np.clip((seconds - self.start) / rise, 0, 1) - np.clip((seconds - self.end) / rise, 0, 1)


def shuffled_classes(paradigm: Paradigm, random: np.random.Generator) -> Iterator[TaskClass]:
    """Endless rounds, each with every class once."""
    while True:
        yield from (paradigm.classes[index] for index in random.permutation(len(paradigm.classes)))


class Person:
    """`person` fixes the anatomy and the response, and `seed` the noise. Times count from the first sample."""

    def __init__(
        self, electrodes: Sequence[str], sample_rate: float, *, person: int = 0, seed: int = 0, strength: float = 1.0
    ) -> None:
        if not 0 <= strength <= MOST_STRENGTH:
            raise OptionError(f"The strength is {strength:g}. Give 0 (no response) to {MOST_STRENGTH:g}; 1 is usual.")
        if min(person, seed) < 0:
            raise OptionError(f"The person is {person} and the seed {seed}. Give whole numbers from 0 up.")
        self._head = Head(person, electrodes)
        self._background = Background(self._head, np.random.default_rng([person, seed, 1]))
        self._random = np.random.default_rng([person, seed, 2])
        self._nyquist, self._strength = sample_rate / 2, strength
        self._episodes: list[_Episode] = []

    def attend(self, paradigm: Paradigm, label: str | None, onset: float, seconds: float | None = None) -> None:
        """From `onset` on, do this and nothing else. None, like an idle class, is doing nothing."""
        if label is not None and label not in paradigm.labels:
            raise OptionError(f"The paradigm has no class '{label}'. {suggestion(label, paradigm.labels)}")
        self._episodes = [episode for episode in self._episodes if episode.start < onset]
        for episode in self._episodes:
            episode.end = min(episode.end, onset)
        task = next((each for each in paradigm.classes if each.label == label and not each.idle), None)
        if task is None:
            return
        active = [each.label for each in paradigm.classes if not each.idle]
        self._episodes.append(
            _Episode(
                onset,
                math.inf if seconds is None else onset + seconds,
                self._strength * self._random.lognormal(0, 0.15),
                task.frequency,
                task.phase if paradigm.phase_locked else self._random.uniform(0, 2 * np.pi),
                [] if task.frequency else list(sites_of(task.label, active)),
            )
        )

    def eeg(self, seconds: FloatArray) -> FloatArray:
        """Microvolts, (samples, electrodes), at rising times that follow those of the last call."""
        scalp, rhythms = self._background.at(seconds)
        self._episodes = [episode for episode in self._episodes if episode.end + _FADED_SECONDS > seconds[0]]
        quietening = np.zeros((len(seconds), len(RHYTHM_SITES)))
        visual = np.zeros((len(seconds), len(_VISUAL_SHARES)))
        for episode in self._episodes:
            if episode.start > seconds[-1]:
                break
            if episode.frequency:
                visual += self._flicker_response(episode, episode.frequency, seconds)
            else:
                envelope = episode.envelope(seconds - _IMAGERY_DELAY_SECONDS, _IMAGERY_RISE_SECONDS)
                quietening[:, episode.sites] += _QUIETENING * episode.effort * envelope[:, None]
        sources = np.hstack([rhythms * np.exp(-quietening), visual], dtype=np.float32)
        return scalp + sources @ np.vstack([self._head.rhythms, self._head.visual], dtype=np.float32)

    def _flicker_response(self, episode: _Episode, frequency: float, seconds: FloatArray) -> FloatArray:
        """(samples, visual sources): the harmonics of the flicker, and the wave that any onset evokes."""
        seen = seconds[:, None] - self._head.visual_latencies
        since = seen - episode.start
        angle = 2 * np.pi * frequency * since + episode.phase
        steady = np.zeros(angle.shape)
        for order, (share, shift) in enumerate(zip(_HARMONIC_SHARES, self._head.harmonic_phases, strict=True), 1):
            if order * frequency < self._nyquist:
                steady += share * np.sin(order * angle + shift)
        steady *= _SSVEP_MICROVOLTS * min(1.0, (15 / frequency) ** 0.5) * episode.envelope(seen, _SSVEP_RISE_SECONDS)
        transient = _TRANSIENT_MICROVOLTS * np.exp(-(((since - 0.04) / 0.06) ** 2)) * np.cos(2 * np.pi * 7 * since)
        return (steady + transient) * episode.effort * _VISUAL_SHARES
