"""The trials that a model keeps, so that it can be fitted again: without an electrode, or with more trials."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.signal import sosfilt

from bci_server.core.arrays import BoolArray, FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.task import Task

RUN_IN_SECONDS = 1.0  # kept before each task span, for the filters to settle in
_MOST_BYTES = 32 * 2**20
_LOUDEST_TRIAL = 2.0  # times the median power: louder ones count no more in the covariance


class Source(IntEnum):
    """Where a trial's label came from."""

    CALIBRATION = 0
    TAUGHT = 1
    GUESSED = 2


def run_in(task: Task) -> int:
    return task.samples(RUN_IN_SECONDS)


def _as_steps(signals: FloatArray) -> tuple[FloatArray, FloatArray]:
    steps = np.diff(signals, prepend=signals[..., :1])
    scales = 2.0 ** (np.frexp(np.abs(steps).max(axis=(1, 2), initial=0))[1] - 14.0)
    return (steps / scales[:, None, None]).astype(np.float16), scales


def rounded(signal: FloatArray) -> FloatArray:
    """(channels, samples) as they would be kept. That also removes the last digits, which depend on how the signal was
    split into chunks, and which a fit on few trials can blow up."""
    steps, scales = _as_steps(signal[None])
    return np.cumsum(steps[0], axis=-1, dtype=np.float64) * scales[0]


@dataclass(frozen=True, eq=False)
class Examples:
    """Referenced and notched trials in time order, each a task span behind its run-in.

    They are kept as steps from sample to sample, in half precision times a scale for each trial. Steps are free of the
    electrodes' offsets, so the rounding lies 66 dB under the signal.
    """

    steps: FloatArray  # (trials, channels, samples)
    scales: FloatArray
    labels: IntArray
    sessions: IntArray
    lengths: IntArray  # how many samples of its span hold each one's response: fewer, if its flicker stopped early
    sources: IntArray
    serials: IntArray  # of those learned in one sitting, so that a later label can replace an earlier one

    @classmethod
    def of(
        cls,
        signals: FloatArray,
        labels: IntArray,
        sessions: IntArray,
        lengths: IntArray,
        sources: IntArray | None = None,
        serials: IntArray | None = None,
    ) -> "Examples":
        return cls(
            *_as_steps(signals),
            labels,
            sessions,
            lengths,
            np.full(len(labels), Source.CALIBRATION) if sources is None else sources,
            np.zeros_like(labels) if serials is None else serials,
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: IntArray | BoolArray) -> "Examples":
        return Examples(**{name: each[which] for name, each in self.arrays().items()})

    def __add__(self, later: "Examples") -> "Examples":
        return Examples(**{name: np.concatenate([each, getattr(later, name)]) for name, each in self.arrays().items()})

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def learned(self) -> int:
        """How many were learned during use."""
        return int(np.count_nonzero(self.sources != Source.CALIBRATION))

    def on(self, columns: Sequence[int]) -> "Examples":
        return replace(self, steps=self.steps[:, list(columns)])

    def delayed(self, samples: int) -> "Examples":
        """Each trial later by so many samples. It stands still where nothing is known."""
        reach, length = abs(samples), self.steps.shape[-1]
        steps = np.pad(self.steps, ((0, 0), (0, 0), (reach, reach)))
        return replace(self, steps=steps[..., reach - samples :][..., :length])

    def newest(self, each_class: int, among: BoolArray | None = None) -> "Examples":
        """Less the oldest of those `among`, where a class has more of them than `each_class`."""
        among = np.ones(len(self), bool) if among is None else among
        kept = ~among
        for label in np.unique(self.labels[among]):
            kept[np.flatnonzero(among & (self.labels == label))[-each_class:]] = True
        return self[kept]

    def within_size(self, among: BoolArray | None = None) -> "Examples":
        if self.steps.nbytes <= _MOST_BYTES:
            return self
        return self.newest(max(_MOST_BYTES // self.steps[0].nbytes // len(np.unique(self.labels)), 1), among)

    def windows(self, decoder: Decoder, channels: Sequence[str]) -> FloatArray:
        """As the decoder is fitted on them. `channels` names the examples' own."""
        steps = self.steps[:, [channels.index(name) for name in decoder.task.channels]]
        return filtered(np.cumsum(steps, axis=-1, dtype=np.float64) * self.scales[:, None, None], decoder)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of the steps, between the channels."""
        each = np.array([steps @ steps.T for steps in (trial.astype(np.float64) for trial in self.steps)])
        each *= self.scales[:, None, None] ** 2 / self.steps.shape[-1]
        power = np.einsum("tii->t", each) + 1e-300
        return np.tensordot(np.minimum(1, _LOUDEST_TRIAL * np.median(power) / power), each, 1) / len(each)

    def check(self, task: Task) -> None:
        """Raise a ValueError unless these are trials of the task."""
        shape = (len(self), len(task.channels), run_in(task) + task.span_samples)
        whole = all(
            each.dtype.kind == "i" for each in (self.labels, self.sessions, self.lengths, self.sources, self.serials)
        )
        rows = all(each.shape == shape[:1] for name, each in self.arrays().items() if name != "steps")
        if not (len(self) and whole and rows and self.steps.shape == shape):
            raise ValueError("its kept trials do not fit its task")
        known = 0 <= self.labels.min() <= self.labels.max() < task.class_count and self.lengths.min() > 0
        if not (known and all(each.dtype.kind != "c" and np.isfinite(each).all() for each in self.arrays().values())):
            raise ValueError("its kept trials are damaged")


def filtered(signals: FloatArray, decoder: Decoder) -> FloatArray:
    """(trials, bands, channels, lead + samples) of notched (trials, channels, run-in + samples)."""
    task = decoder.task
    signals = np.pad(signals - signals[..., :1], ((0, 0), (0, 0), (max(decoder.lead - run_in(task), 0), 0)))
    first = max(run_in(task) - decoder.lead, 0)
    return np.stack([sosfilt(band.sections(task.sample_rate), signals)[..., first:] for band in decoder.bands()], 1)
