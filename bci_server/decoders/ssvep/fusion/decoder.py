"""SSVEP with no known phase, with or without an idle class."""

from collections import Counter
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.decoders.base import Scorer
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import SsvepDecoder, frequency_indices
from bci_server.decoders.ssvep.fusion.adaptation import AdaptingModel
from bci_server.decoders.ssvep.fusion.evidence import (
    ComplexArray,
    coefficients,
    equalised,
    evidence_at_end,
    stretch_evidence,
    waves,
)
from bci_server.decoders.ssvep.fusion.fit import (
    clear_power,
    expected_responses,
    harmonic_covariances,
    harmonic_filters,
    tuned_frequency,
)
from bci_server.decoders.ssvep.shared.autoregression import fit_innovations, innovations, sphering
from bci_server.decoders.ssvep.shared.harmonics import frequencies, harmonic_bases, harmonic_count, top_frequency
from bci_server.decoders.ssvep.shared.reduction import MOST_COMPONENTS, leading_filters, pooled_products
from bci_server.dsp.filters import Band

_ORDER = 6
_RIDGE = 1e-4
_POWER_SECONDS = 0.25
_SEGMENT_SECONDS = 2.0  # shorter ones blur a harmonic with its neighbours, and longer ones are too few
_MOST_SEGMENTS = 8  # of one trial
_CHANGE_ODDS = -5.0  # the log odds that the gaze moves in a given quarter of a window
_LEAST_NEW_SHARE = 0.25  # of a window, for it to be learned from


class Fusion(SsvepDecoder):
    """Adds up the log-likelihood ratios of a target's harmonics, each seen through spatial filters of its own.

    The idle class is the absence of any response. Nothing else about rest is learned, such as its alpha or its muscle
    tone, since that changes from one run to the next.
    """

    name: ClassVar[str] = "fusion"
    summary: ClassVar[str] = "Weighs each harmonic against its background. Needs no phase: for continuous control."
    change_odds_ = -6.0  # for a model that stores none, whose thresholds were set with this

    harmonics: int = option(5, "How many harmonics of each target to weigh.", bounds=(1, 10))
    adapt: bool = option(True, "Go on learning the response and the background during use, without labels.")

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
        self.change_odds_ = _CHANGE_ODDS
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
        length = min(span, self._segment_samples)
        count = min(_MOST_SEGMENTS, 1 + 4 * (span - length) // length)
        starts = np.linspace(span - length, 0, count).round().astype(int)
        segments = np.concatenate([self._equalised(white[..., start : start + length]) for start in starts])
        independence, hertz = min(1.0, span / length / count), self._hertz()
        self.noise_, self.excess_ = harmonic_covariances(segments, np.tile(owners, count), hertz, rate, independence)
        self.segments_ = independence * count * np.count_nonzero(owners >= 0) / len(hertz)
        power = clear_power(self.excess_)
        expected = expected_responses(self.excess_.mean(axis=0), power, power.mean(axis=0))
        self.filters_, ratios = harmonic_filters(self.noise_, self.excess_, expected, self.segments_)
        self.gains_ = ratios * (hertz > 0)[..., None] / length
        self.pattern_ = self._response_pattern(even[..., self.lead :], whole, owners)

    def scores(self, windows: FloatArray) -> FloatArray:
        stretches = stretch_evidence(self._prepared(windows), self._waves, self.filters_, self.gains_)
        return evidence_at_end(stretches, self.change_odds_)[:, self._columns]

    def scorer(self) -> Scorer:
        # A much shorter window shows too little of a response to learn from.
        long_enough = 2 * self.task.window_samples >= self._segment_samples
        return _AdaptingScorer(self) if self.adapt and long_enough else Scorer(self)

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

    @property
    def _segment_samples(self) -> int:
        return min(self.task.span_samples, self.task.samples(_SEGMENT_SECONDS))

    def _hertz(self) -> FloatArray:
        """(targets, harmonics), with 0 for those that the sample rate does not carry."""
        counts = np.array([harmonic_count(self.task, each, self.harmonics) for each in frequencies(self.task)])
        orders = np.arange(1, counts.max() + 1)
        return self.frequencies_.reshape(len(counts), 1) * orders * (orders <= counts[:, None])

    def _prepared(self, windows: FloatArray) -> FloatArray:
        return self._equalised(self._innovations(windows[:, 0]))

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


class _AdaptingScorer(Scorer):
    """Goes on learning from its own verdicts, since the response moves with the cap and with the day."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self._samples = fusion, fusion.task.window_samples
        self._model = AdaptingModel(
            fusion.noise_, fusion.excess_, fusion.segments_, fusion._segment_samples, fusion.filters_, fusion.gains_
        )
        self._learned_from = -self._samples
        self._lesson: tuple[FloatArray, FloatArray, float] | None = None

    def score(self, window: FloatArray, start: int) -> FloatArray:
        signal = self._fusion._prepared(window[None])
        stretches = stretch_evidence(signal, self._fusion._waves, self._model.filters, self._model.gains)
        new_share = min(1.0, (start - self._learned_from) / self._samples)
        if signal.shape[-1] == self._samples and new_share >= _LEAST_NEW_SHARE and np.isfinite(stretches).all():
            self._learned_from, self._lesson = start, (signal[0], stretches[0, 0], new_share)
        return evidence_at_end(stretches, self._fusion.change_odds_)[0, self._fusion._columns]

    def catch_up(self) -> None:
        if self._lesson:
            (signal, evidence, new_share), self._lesson = self._lesson, None
            found = coefficients(signal, self._fusion._waves[: self._samples]).T / np.sqrt(self._samples)
            self._model.learn(found.reshape(len(evidence), -1, len(signal)), self._samples, evidence, new_share)
