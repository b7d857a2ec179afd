"""SSVEP with no known phase, with or without an idle class."""

from collections import Counter
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.autoregression import fit_innovations, innovations, sphering
from bci_server.decoders.ssvep.base import SsvepDecoder, frequency_indices
from bci_server.decoders.ssvep.fusion_evidence import (
    ComplexArray,
    coefficients,
    equalised,
    evidence_at_end,
    stretch_evidence,
    waves,
)
from bci_server.decoders.ssvep.fusion_fit import harmonic_filters, tuned_frequency
from bci_server.decoders.ssvep.harmonics import frequencies, harmonic_bases, harmonic_count, top_frequency
from bci_server.decoders.ssvep.reduction import MOST_COMPONENTS, leading_filters, pooled_products
from bci_server.dsp.filters import Band

_ORDER = 6
_RIDGE = 1e-4
_POWER_SECONDS = 0.25
_SEGMENT_SECONDS = 2.0  # shorter ones blur a harmonic with its neighbours, and longer ones are too few
_MOST_SEGMENTS = 8  # of one trial


class Fusion(SsvepDecoder):
    """Adds up the log-likelihood ratios of a target's harmonics, each seen through spatial filters of its own.

    The idle class is the absence of any response. Nothing else about rest is learned, such as its alpha or its muscle
    tone, since that changes from one run to the next.
    """

    name: ClassVar[str] = "fusion"
    summary: ClassVar[str] = "Weighs each harmonic against its background. Needs no phase: for continuous control."

    harmonics: int = option(5, "How many harmonics of each target to weigh.", bounds=(1, 10))

    @classmethod
    def check(cls, paradigm: Paradigm) -> None:
        frequency, count = Counter(each.frequency for each in paradigm.classes).most_common(1)[0]
        if count > 1:
            raise CalibrationError(
                f"{count} targets flicker at {frequency:g} Hz and differ by phase alone, which 'fusion' does not see. "
                "Use 'auto' or 'lcmv-ar', or give each target a frequency of its own."
            )

    def bands(self) -> tuple[Band, ...]:
        return (Band(min(3.0, frequencies(self.task)[0] / 2), 1.2 * top_frequency(self.task), 2),)

    @property
    def lead(self) -> int:
        return _ORDER

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        self.__dict__.pop("_waves", None)
        owners, rate = frequency_indices(self.task)[labels], self.task.sample_rate
        # Each trial counts alike, however loud an artefact makes it.
        even = trials[:, 0] / (np.diff(trials[:, 0]).std(axis=(1, 2), keepdims=True) + 1e-300)
        components = self._responsive_components(even, owners)
        self.components_ = sphering(components @ even) @ components
        self.taps_ = fit_innovations(self.components_ @ even, _ORDER)
        white = self._innovations(even)
        whole = self._equalised(white)
        self.frequencies_ = self._tuned_frequencies(whole, owners)

        span = white.shape[-1]
        length = min(span, self.task.samples(_SEGMENT_SECONDS))
        count = min(_MOST_SEGMENTS, 1 + 4 * (span - length) // length)
        starts = np.linspace(span - length, 0, count).round().astype(int)
        segments = np.concatenate([self._equalised(white[..., start : start + length]) for start in starts])
        self.filters_, ratios = harmonic_filters(
            segments, np.tile(owners, count), self._hertz(), rate, min(1.0, span / length / count)
        )
        self.gains_ = ratios / length
        self.pattern_ = self._response_pattern(even[..., self.lead :], whole, owners)

    def scores(self, windows: FloatArray) -> FloatArray:
        signals = self._equalised(self._innovations(windows[:, 0]))
        stretches = stretch_evidence(signals, self._waves, self.filters_, self.gains_)
        return evidence_at_end(stretches)[:, self._columns]

    def findings(self) -> dict[str, Any]:
        targets = [(each.label, column) for each, column in zip(self.task.paradigm.classes, self._columns, strict=True)]
        found = {label: round(float(self.frequencies_[column]), 3) for label, column in targets if column >= 0}
        return {"chosen": {"frequencies": found}, "spatial_patterns": {"response": self.pattern_.tolist()}}

    @cached_property
    def _columns(self) -> IntArray:
        return frequency_indices(self.task)

    @cached_property
    def _waves(self) -> ComplexArray:
        return waves(self._hertz(), self.task.span_samples, self.task.sample_rate)

    def _hertz(self) -> FloatArray:
        """(targets, harmonics), with 0 for those that the sample rate does not carry."""
        counts = np.array([harmonic_count(self.task, each, self.harmonics) for each in frequencies(self.task)])
        orders = np.arange(1, counts.max() + 1)
        return self.frequencies_.reshape(len(counts), 1) * orders * (orders <= counts[:, None])

    def _innovations(self, signals: FloatArray) -> FloatArray:
        """What a vector autoregression cannot foresee: the background comes out white, and the harmonics stay."""
        return np.ascontiguousarray(innovations(signals.mT @ self.components_.T, self.taps_).mT)

    def _equalised(self, white: FloatArray) -> FloatArray:
        return equalised(white, max(1, self.task.samples(_POWER_SECONDS)))

    def _responsive_components(self, signals: FloatArray, owners: IntArray) -> FloatArray:
        """(components, channels): of many channels, the mixtures in which each trial's own harmonics stand out most."""
        if signals.shape[1] <= MOST_COMPONENTS:
            return np.eye(signals.shape[1])
        slopes = np.diff(signals)
        bases = harmonic_bases(self.task, slopes.shape[-1], min(self.harmonics, 3))
        own = slopes[owners >= 0] @ bases[owners[owners >= 0]].mT
        return leading_filters(pooled_products(own), pooled_products(slopes), MOST_COMPONENTS, _RIDGE)

    def _tuned_frequencies(self, signals: FloatArray, owners: IntArray) -> FloatArray:
        nominal, rate = np.array(frequencies(self.task)), self.task.sample_rate
        gaps = np.diff(nominal, prepend=0, append=np.inf)
        return np.array(
            [
                tuned_frequency(
                    signals[owners == target],
                    hz,
                    harmonic_count(self.task, hz, 3),
                    min(gaps[target : target + 2]),
                    rate,
                )
                for target, hz in enumerate(nominal)
            ]
        )

    def _response_pattern(self, signals: FloatArray, white: FloatArray, owners: IntArray) -> FloatArray:
        """How strongly each channel follows the output of each target's best filter, with 1 for the strongest."""
        power = np.zeros(signals.shape[1])
        for target, hertz in enumerate(self._hertz()):
            best = int(self.gains_[target, :, 0].argmax())
            table = waves(hertz[best], signals.shape[-1], self.task.sample_rate)
            output = coefficients(white[owners == target], table)[..., 0] @ self.filters_[target, best, 0]
            power += np.abs(output.conj() @ coefficients(signals[owners == target], table)[..., 0]) ** 2
        return np.sqrt(power / (power.max() or 1.0))
