"""The spatiotemporal beamformer, plain and with four kinds of shrinkage."""

from typing import ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import OptionError
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.heads import fit_head, head_scores
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import frequency_indices
from bci_server.decoders.ssvep.beamformer.weights import (
    Shrinkage,
    lcmv_weights,
    roc_threshold,
    segment_indices,
    shrunk_covariance,
)
from bci_server.decoders.ssvep.phase_locked import PhaseLockedDecoder
from bci_server.decoders.ssvep.shared.harmonics import frequencies
from bci_server.decoders.ssvep.shared.reduction import response_components
from bci_server.dsp.filters import Band

_SEGMENT_RATE = 128.0
_MOST_POINTS = 32  # in a segment, however slow the flicker


class Lcmv(PhaseLockedDecoder):
    name: ClassVar[str] = "lcmv"
    summary: ClassVar[str] = "A spatiotemporal beamformer for each target, on segments one period long."
    shrinkage: ClassVar[Shrinkage] = "none"

    head: str = option(
        "max", "What picks the target: the largest output, an SVM or nearest neighbours.", choices=("max", "svm", "knn")
    )
    neighbours: int = option(5, "How many trials vote in the head knn.", bounds=(1, 50))
    thresholds: bool = option(False, "Give no decision where every output is under its threshold from the ROC curve.")

    def bands(self) -> tuple[Band, ...]:
        known = frequencies(self.task)
        return (Band(min(5.0, 0.7 * known[0]), max(20.0, 1.25 * known[-1])),)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        if self.thresholds and self.head != "max":
            raise OptionError(f"The thresholds are for the head 'max', and the head is '{self.head}'. Drop one option.")
        if self.thresholds or self.head != "max":
            outputs = self._held_out_outputs(trials, labels)
        self._learn_filters(trials, labels)
        if self.thresholds:
            targets = np.eye(self.task.class_count)[labels]
            self.thresholds_ = np.array([roc_threshold(*each) for each in zip(outputs.T, targets.T, strict=True)])
        elif self.head != "max":
            self.head_ = fit_head(self.head, outputs, labels, self.task.class_count, self.neighbours)

    def _learn_filters(self, trials: FloatArray, labels: IntArray) -> None:
        # The study cuts its training trials to the window too, which is what starves the covariance.
        windows = trials[:, 0, :, : self.task.window_samples]
        self.components_ = response_components(self.task, windows, labels)
        windows = self.components_ @ windows
        self.filters_: list[FloatArray] = []  # for each frequency, (its targets, components, points)
        for frequency, targets in self._groups:
            segments = windows[..., self._indices(frequency, windows.shape[-1])].swapaxes(1, 2)
            flat = segments.reshape(*segments.shape[:2], -1)
            patterns = np.array([flat[labels == target].mean(axis=(0, 1)) for target in targets])
            covariance = shrunk_covariance(flat.reshape(-1, flat.shape[-1]), self.shrinkage)
            self.filters_.append(lcmv_weights(covariance, patterns).reshape(-1, *segments.shape[2:]))

    def _held_out_outputs(self, trials: FloatArray, labels: IntArray) -> FloatArray:
        """A trial that is its class's only one cannot be held out, and keeps the output of filters that saw it."""
        windows = trials[..., : self.task.window_samples]
        outputs = np.zeros((len(labels), self.task.class_count))
        everything = np.arange(len(labels))
        for train, test in [(everything, everything), *trial_folds(labels)]:
            self._learn_filters(trials[train], labels[train])
            outputs[test] = self.outputs(windows[test])
        return outputs

    @property
    def _groups(self) -> list[tuple[float, IntArray]]:
        indices = frequency_indices(self.task)
        return [(hz, np.flatnonzero(indices == place)) for place, hz in enumerate(frequencies(self.task))]

    def _indices(self, frequency: float, samples: int) -> IntArray:
        period = self.task.sample_rate / frequency
        stride = round(self.task.sample_rate / max(_SEGMENT_RATE, 4 * frequency))
        return segment_indices(period, samples, max(stride, int(np.ceil(period / _MOST_POINTS))))

    def outputs(self, windows: FloatArray) -> FloatArray:
        """(windows, targets): each filter on the window's mean segment. Near 1 for the target looked at, else 0."""
        signals = self.components_ @ windows[:, 0]
        outputs = np.zeros((len(windows), self.task.class_count))
        for (frequency, targets), filters in zip(self._groups, self.filters_, strict=True):
            segment = signals[..., self._indices(frequency, signals.shape[-1])].mean(axis=2)
            outputs[:, targets] = np.einsum("wcp,tcp->wt", segment, filters[..., : segment.shape[-1]])
        return outputs

    def scores(self, windows: FloatArray) -> FloatArray:
        outputs = self.outputs(windows)
        return outputs if self.head == "max" else head_scores(self.head_, outputs)

    def refusal(self, scores: FloatArray) -> str | None:
        if self.thresholds and (scores < self.thresholds_).all():
            return "no target's output reached its threshold"
        return None


class LcmvCc(Lcmv):
    name: ClassVar[str] = "lcmv-cc"
    summary: ClassVar[str] = "The beamformer, its covariance shrunk by a convex combination with the identity."
    shrinkage: ClassVar[Shrinkage] = "cc"


class LcmvGlc(Lcmv):
    name: ClassVar[str] = "lcmv-glc"
    summary: ClassVar[str] = "The beamformer, its covariance shrunk by a general linear combination with the identity."
    shrinkage: ClassVar[Shrinkage] = "glc"


class LcmvMcc(Lcmv):
    name: ClassVar[str] = "lcmv-mcc"
    summary: ClassVar[str] = "The beamformer, with a convex combination for each row of its covariance."
    shrinkage: ClassVar[Shrinkage] = "mcc"


class LcmvMglc(Lcmv):
    name: ClassVar[str] = "lcmv-mglc"
    summary: ClassVar[str] = "The beamformer, with a general linear combination for each row of its covariance."
    shrinkage: ClassVar[Shrinkage] = "mglc"
