"""The likelihood of each target's template in whitened signal, as sums that can be kept up sample by sample."""

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.decoders.base import Decoder, Scorer
from bci_server.decoders.ssvep.matched.latency import delayed
from bci_server.decoders.ssvep.shared.autoregression import power_kernel, precision_of

_LAGS = np.linspace(-1.6, 1.6, 5)  # in units of the jitter
_LAG_PRIOR = -0.5 * _LAGS[:, None] ** 2
_AMPLITUDE_PRECISION = 1 / 0.4**2
_LEAST_AMPLITUDE = 0.4  # a response free to vanish could never be told from rest
_MOST_OPEN_TRIALS = 16
# What `likelihoods` gives an empty template: the constant by which it exceeds a ratio against no response.
NO_RESPONSE = float((_AMPLITUDE_PRECISION - np.log(_AMPLITUDE_PRECISION)) / 2 + np.logaddexp.reduce(_LAG_PRIOR[:, 0]))


class MatchedFilter:
    """With w the noise's precision at each sample, the sums are c = Σ w⟨signal, template⟩ and e = Σ w‖template‖².

    A trial whose response has amplitude a has the log-likelihood ac − a²e/2. Trials differ in amplitude and in
    latency, so both are integrated out.
    """

    def __init__(self, templates: FloatArray, jitter: float, sample_rate: float, noise_level: float) -> None:
        """`templates` is (classes, samples, channels). The noise's variance is `noise_level` over a sample's weight."""
        classes, samples, self._channels = templates.shape
        shifted = np.stack([delayed(templates, np.full(classes, lag * jitter), sample_rate) for lag in _LAGS])
        self._bank = np.ascontiguousarray(shifted.reshape(len(_LAGS) * classes, -1).T) / noise_level
        self._energies = np.ascontiguousarray((shifted**2).sum(axis=-1).reshape(-1, samples).T) / noise_level

    def sums(self, white: FloatArray, weights: FloatArray, first: int = 0) -> tuple[FloatArray, FloatArray]:
        """c and e, (..., lags × classes), of signal (..., samples, channels) from a window's sample `first` on."""
        stop = first + weights.shape[-1]
        weighted = (white * weights[..., None]).reshape(*weights.shape[:-1], -1)
        bank = self._bank[first * self._channels : stop * self._channels]
        return weighted @ bank, weights @ self._energies[first:stop]

    def likelihoods(self, products: FloatArray, energies: FloatArray) -> FloatArray:
        """(..., classes)."""
        pull, stiffness = products + _AMPLITUDE_PRECISION, energies + _AMPLITUDE_PRECISION
        amplitude = np.maximum(pull / stiffness, _LEAST_AMPLITUDE)
        each = amplitude * (pull - 0.5 * amplitude * stiffness) - 0.5 * np.log(stiffness)
        return np.logaddexp.reduce(each.reshape(*each.shape[:-1], len(_LAGS), -1) + _LAG_PRIOR, axis=-2)


class RunningScorer(Scorer):
    """Adds only the new samples to a trial's sums, so a look costs the same however long the window is."""

    def __init__(self, decoder: Decoder, taps: FloatArray, matched: MatchedFilter) -> None:
        """`taps` is (order + 1, channels, components), and the rest of the decoder's lead is the power's memory."""
        super().__init__(decoder)
        self._lead, self._matched = decoder.lead, matched
        self._taps = taps.reshape(-1, taps.shape[-1])
        self._memory = self._lead - len(taps) + 1
        self._kernel = power_kernel(self._memory) / taps.shape[-1]
        self._open: dict[int, tuple[int, FloatArray, FloatArray]] = {}

    def score(self, window: FloatArray, start: int) -> FloatArray:
        length = window.shape[-1] - self._lead
        earlier = self._open.pop(start, None)
        done = earlier[0] if earlier and earlier[0] < length else 0
        series = np.ascontiguousarray(window[0, :, done:].T, dtype=np.float64)
        # Overlapping rows of one buffer: each is a sample with those before it.
        shape = (self._memory + length - done, len(self._taps))
        white = np.ndarray(shape, series.dtype, series.data, strides=(series[0].nbytes, 8)).copy() @ self._taps
        weights = precision_of(np.correlate(np.einsum("tc,tc->t", white, white), self._kernel))
        products, energies = self._matched.sums(white[self._memory :], weights, done)
        if earlier and done:
            products, energies = products + earlier[1], energies + earlier[2]
        self._open[start] = length, products, energies
        if len(self._open) > _MOST_OPEN_TRIALS:
            del self._open[next(iter(self._open))]
        return self._matched.likelihoods(products, energies)
