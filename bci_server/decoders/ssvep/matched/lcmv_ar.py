"""The beamformer over the whole window, with the noise modelled as a vector autoregression."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Scorer
from bci_server.decoders.options import option
from bci_server.decoders.ssvep.base import frequency_indices
from bci_server.decoders.ssvep.matched.blind import blind_scores
from bci_server.decoders.ssvep.matched.latency import JITTERS_SECONDS, delayed, trial_jitter
from bci_server.decoders.ssvep.matched.matched_filter import NO_RESPONSE, MatchedFilter, RunningScorer
from bci_server.decoders.ssvep.matched.response import Response, fit_response
from bci_server.decoders.ssvep.phase_locked import PhaseLockedDecoder
from bci_server.decoders.ssvep.shared.autoregression import (
    fit_innovations,
    innovation_covariance,
    innovations,
    precisions,
    sphering,
)
from bci_server.decoders.ssvep.shared.flicker import Display
from bci_server.decoders.ssvep.shared.harmonics import frequencies, harmonic_bases
from bci_server.decoders.ssvep.shared.reduction import class_means, response_components
from bci_server.dsp.filters import Band

UNLABELLED = -1

_POWER_MEMORY_SECONDS = 0.076
_LEARNED_SECONDS = 2.0  # of a span that is longer than the window
_SAMPLES_PER_TAP = 30
_NOISE_BAND_HZ = (5.0, 55.0)


class LcmvAr(PhaseLockedDecoder):
    name: ClassVar[str] = "lcmv-ar"
    summary: ClassVar[str] = "A beamformer over the whole window, with autoregressive noise and a shared response."
    knows_idle: ClassVar[bool] = True
    quick_cuts: ClassVar[bool] = True

    noise_memory: float = option(0.064, "How many seconds back the noise is predicted from.", bounds=(0.01, 0.15))

    def bands(self) -> tuple[Band, ...]:
        # Wide and gentle: the noise model does the filtering, and would spend its taps on undoing steep edges.
        known = frequencies(self.task)
        return (Band(min(2.0, known[0] / 2), max(117.0, 1.3 * known[-1]), 2),)

    @property
    def lead(self) -> int:
        return self.task.samples(self.noise_memory) + self._power_memory

    @property
    def _power_memory(self) -> int:
        return self.task.samples(_POWER_MEMORY_SECONDS)

    @property
    def guesses_unseen(self) -> bool:
        return True

    @property
    def rest_score(self) -> float:
        return NO_RESPONSE

    def spatial_covariance(self) -> FloatArray | None:
        return innovation_covariance(self.taps_[-1])

    def blind_scores(self, trials: FloatArray) -> FloatArray:
        """The scores of trials that have no labels, on the scale of `scores`. Only the noise is learned."""
        self._learn_noise(trials[:, 0], np.full(len(trials), UNLABELLED))
        white, weights = self._whitened(trials)
        return blind_scores(self.task, white * np.sqrt(weights)[..., None]) + NO_RESPONSE

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        self.learn_as(trials, labels)

    def learn_as(
        self,
        trials: FloatArray,
        labels: IntArray,
        shares: FloatArray | None = None,
        displays: Sequence[Display] = (),
        lengths: IntArray | None = None,
    ) -> None:
        """A trial that is `UNLABELLED` teaches only the noise. Where labels are guesses, `shares` is (trials, classes):
        each trial then counts toward each class by its probability. For `displays`, see `fit_response`. Where a
        response ends after a trial's entry of `lengths`, the others' response stands in for the rest."""
        task = self.task
        self.__dict__.pop("_matched", None)
        trials = trials[..., : self.lead + max(task.window_samples, task.samples(_LEARNED_SECONDS))]
        self._learn_noise(trials[:, 0], labels)
        known = labels != UNLABELLED
        trials, labels = trials[known], labels[known]
        shares = np.eye(task.class_count)[labels] if shares is None else shares[known]
        white, weights = self._whitened(trials)
        level = self._noise_level(white, weights)
        weights = weights / level
        if lengths is not None and (ended := np.arange(white.shape[1]) >= lengths[known, None]).any():
            whole = ~ended.any(axis=1) if not ended.any(axis=1).all() else slice(None)
            expected = self._response(white[whole], weights[whole], shares[whole], () if displays[1:] else displays)
            white = np.where(ended[..., None], np.tensordot(shares, expected.templates, 1), white)
        response = self._response(white, weights, shares, displays)
        displays = [response.display] if displays else ()
        for _ in range(2):
            weighted = white * weights[..., None]
            self.jitter_, lags = trial_jitter(weighted, response.templates[labels], task.sample_rate)
            if self.jitter_ == JITTERS_SECONDS[0]:
                break
            response = self._response(delayed(white, -lags, task.sample_rate), weights, shares, displays)
        self.templates_ = response.templates[:, : task.window_samples].astype(np.float32)
        self.noise_level_, self.display_, self.latencies_ = level, str(response.display), response.latencies

    def _learn_noise(self, signals: FloatArray, labels: IntArray) -> None:
        known = labels != UNLABELLED
        labels = labels[known]
        components = response_components(self.task, signals[known], labels) if known.any() else np.eye(signals.shape[1])
        components = sphering(components @ signals) @ components
        sources = components @ signals
        # The harmonics of the class mean stand for the response: less the whole mean, a lone trial would be nothing.
        bases = harmonic_bases(self.task, sources.shape[-1])[frequency_indices(self.task)]
        noise = sources.copy()
        noise[known] -= (class_means(sources[known], labels, self.task.class_count) @ bases.mT @ bases)[labels]
        full = self.lead - self._power_memory
        order = int(np.clip(noise[:, 0].size // (_SAMPLES_PER_TAP * len(components)), 1, full))
        sizes = np.diff(noise).std(axis=(1, 2), keepdims=True)
        taps = fit_innovations(noise / np.where(sizes > 0, sizes, 1.0), order) / (np.median(sizes) or 1.0)
        self.taps_ = np.pad(components.T @ taps, ((full - order, 0), (0, 0), (0, 0)))

    def _noise_level(self, white: FloatArray, weights: FloatArray) -> float:
        """The weighted innovations' variance between the response's lines, which the weights bring only near to 1."""
        power = (np.abs(np.fft.rfft(white * np.sqrt(weights)[..., None], axis=1)) ** 2).mean(axis=(0, 2))
        hz = np.fft.rfftfreq(white.shape[1], 1 / self.task.sample_rate)
        return float(np.median(power[(hz > _NOISE_BAND_HZ[0]) & (hz < _NOISE_BAND_HZ[1])])) / white.shape[1] or 1.0

    def _response(
        self, white: FloatArray, weights: FloatArray, shares: FloatArray, displays: Sequence[Display]
    ) -> Response:
        totals = shares.T @ weights
        means = np.tensordot(shares.T, white * weights[..., None], 1) / np.maximum(totals, 1e-300)[..., None]
        return fit_response(self.task, means, totals.mean(axis=1), displays)

    def _whitened(self, windows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The innovations, (windows, samples, components), and their precisions, (windows, samples)."""
        white = innovations(np.ascontiguousarray(windows[:, 0].mT), self.taps_)
        return white[:, self._power_memory :], precisions(white, self._power_memory)

    @cached_property
    def _matched(self) -> MatchedFilter:
        return MatchedFilter(self.templates_.astype(np.float64), self.jitter_, self.task.sample_rate, self.noise_level_)

    def scores(self, windows: FloatArray) -> FloatArray:
        return self._matched.likelihoods(*self._matched.sums(*self._whitened(windows)))

    def scores_of_cuts(self, trials: FloatArray, cuts: Sequence[tuple[int, int]]) -> FloatArray:
        white, weights = self._whitened(trials[..., : self.lead + max(stop for _, stop in cuts)])
        sums = (self._matched.sums(white[:, start:stop], weights[:, start:stop]) for start, stop in cuts)
        return np.stack([self._matched.likelihoods(*each) for each in sums], axis=1)

    def scorer(self) -> Scorer:
        return RunningScorer(self, self.taps_, self._matched)

    def findings(self) -> dict[str, Any]:
        chosen = {
            "flicker": self.display_,
            "latency_spread_ms": round(1000 * float(np.ptp(self.latencies_)), 1),
            "marker_jitter_ms": round(1000 * self.jitter_, 1),
        }
        return super().findings() | {"chosen": chosen}
