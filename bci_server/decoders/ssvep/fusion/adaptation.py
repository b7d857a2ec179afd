"""How `fusion` learns during use: expectation maximisation, one window at a time.

A window adds to a target's response as far as it seems to hold that flicker, and to its background as far as it does
not. What was learned in use is bounded and fades, and the calibration never does, so the model cannot wander off.
"""

import numpy as np
from scipy.special import softmax

from bci_server.core.arrays import FloatArray
from bci_server.decoders.ssvep.fusion.evidence import ComplexArray
from bci_server.decoders.ssvep.fusion.fit import clear_power, expected_responses, harmonic_filters

_DOUBT = 1.5  # the log odds against a flicker, before the window is seen
_RESPONSE_MEMORY = 40.0  # independent windows
_NOISE_MEMORY = 100.0
_CALIBRATED_NOISE = 100.0  # the windows that the calibration's background counts for


class _FadingSum:
    """For each target, a weighted sum of matrices, whose older terms shrink to keep the weights within `memory`."""

    def __init__(self, like: ComplexArray, memory: float) -> None:
        self.total, self.weight, self._memory = np.zeros_like(like), np.zeros((len(like), 1, 1, 1)), memory

    def add(self, matrices: ComplexArray, weights: FloatArray) -> None:
        weights = weights[:, None, None, None]
        kept = self._memory / np.maximum(self.weight + weights, self._memory)
        self.total, self.weight = kept * (self.total + weights * matrices), kept * (self.weight + weights)


class AdaptingModel:
    """Starts from a calibration's covariances, seen in so many `segments` of `segment_samples`, and its filters."""

    def __init__(
        self,
        noise: ComplexArray,
        excess: ComplexArray,
        segments: float,
        segment_samples: int,
        filters: ComplexArray,
        gains: FloatArray,
    ) -> None:
        self.filters, self.gains = filters.copy(), gains.copy()
        self._noise, self._excess, self._segments, self._segment_samples = noise, excess, segments, segment_samples
        self._reached = gains[..., :1] > 0
        self._present_excess, self._power = excess.copy(), clear_power(excess)
        self._attended, self._ignored = _FadingSum(noise, _RESPONSE_MEMORY), _FadingSum(noise, _NOISE_MEMORY)
        self._turn = 0

    def learn(self, found: ComplexArray, samples: int, evidence: FloatArray, worth: float) -> None:
        """From a window's Fourier coefficients (targets, harmonics, channels) and each target's log-likelihood ratio.

        The targets' filters are renewed in turn, which keeps each call short.
        """
        products = found[..., :, None] * found[..., None, :].conj()
        length = samples / self._segment_samples
        self._attended.add(products, worth * min(length, 1.0) ** 2 * softmax(np.append(evidence, _DOUBT))[:-1])
        self._ignored.add(products, worth * (1 - softmax(np.append(evidence, 0.0))[:-1]))
        self._turn = (self._turn + 1) % len(evidence)
        self._renew(self._turn, length)

    def _renew(self, target: int, length: float) -> None:
        ignored, attended, reached = self._ignored, self._attended, self._reached[target]
        noise = _CALIBRATED_NOISE * self._noise[target] + ignored.total[target]
        noise /= _CALIBRATED_NOISE + ignored.weight[target]
        seen = (attended.total[target] - attended.weight[target] * noise) / length
        segments = self._segments + attended.weight[target].item()
        excess = (self._segments * self._excess[target] + seen) / segments * reached[..., None]
        self._present_excess[target], self._power[target] = excess, clear_power(excess)
        expected = expected_responses(self._present_excess.mean(axis=0), self._power[target], self._power.mean(axis=0))
        self.filters[target], ratios = harmonic_filters(noise, excess, expected, segments)
        self.gains[target] = ratios * reached / self._segment_samples
