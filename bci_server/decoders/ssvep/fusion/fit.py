"""What `fusion` learns: each flicker's true frequency, and each harmonic's response and background.

Signals are equalised, so that a Fourier coefficient's covariance is near I wherever nothing stands out.
"""

import numpy as np
from scipy.special import softmax

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.fusion.evidence import ComplexArray, coefficients, waves

_TUNING_STEPS = np.linspace(-3, 3, 25)
_USUAL_DETUNING = 0.003  # of the frequency: timers, refresh rates and rounded figures are this far off
_NEIGHBOUR_BINS = 6
# Each estimate is worth its count of independent segments, and these many stand behind what it is shrunk towards.
_WHITE_SEGMENTS = 20.0
_SHARED_SEGMENTS = 12.0
_MOST_EXACT_SHARE = 0.4
_CHANCE_RATIO = 0.1
_CLEAR_RATIO = 0.6
_LEAST_RATIO = 0.05
_OUTPUTS = 6


def tuned_frequency(signals: FloatArray, nominal: float, harmonics: int, gap: float, sample_rate: float) -> float:
    """The posterior mean of a flicker's frequency, from its own (trials, channels, samples).

    It stays well within the `gap` to the nearest other target. A harmonic whose strongest spatial direction has the
    mean power λ adds λ − 1 − log λ to each trial's log-likelihood.
    """
    candidates = nominal + _TUNING_STEPS * min(_USUAL_DETUNING * nominal, gap / 10)
    count, _, samples = signals.shape
    found = coefficients(signals, waves(np.outer(np.arange(1, harmonics + 1), candidates), samples, sample_rate)).T
    strongest = np.maximum(np.linalg.eigvalsh(_products(found))[:, -1] / (count * samples), 1)
    fit = count * (strongest - 1 - np.log(strongest)).reshape(harmonics, -1).sum(axis=0)
    return float(softmax(fit / 2 - _TUNING_STEPS**2 / 2) @ candidates)


def harmonic_covariances(
    segments: FloatArray, owners: IntArray, hertz: FloatArray, sample_rate: float, independence: float
) -> tuple[ComplexArray, ComplexArray]:
    """The background, and what looking at the target adds to it: each (targets, harmonics, channels, channels).

    `segments` is (segments, channels, samples), `owners` the target of each or −1, and `hertz` (targets, harmonics),
    with 0 for a harmonic out of reach. Overlap makes a segment worth only `independence` of one.
    """
    channels, samples = segments.shape[1:]
    found = coefficients(segments, waves(hertz, samples, sample_rate)).T / np.sqrt(samples)
    noise = _background(segments, found, owners, hertz, sample_rate, independence).reshape(*hertz.shape, channels, -1)
    own = (each[..., owners == target] for target, each in enumerate(found.reshape(*hertz.shape, channels, -1)))
    total = np.array([_products(each) / each.shape[-1] for each in own])
    return noise, (total - noise) * (hertz > 0)[..., None, None]


def clear_power(excess: ComplexArray) -> FloatArray:
    """(...): of (..., channels, channels), the power that stands clear of chance."""
    return np.maximum(np.linalg.eigvalsh(excess) - _CLEAR_RATIO, 0).sum(axis=-1)


def expected_responses(mean_excess: ComplexArray, power: FloatArray, mean_power: FloatArray) -> ComplexArray:
    """(..., harmonics, channels, channels): the pattern that all targets share at each harmonic, at a strength midway
    between a target's own `power` (..., harmonics) and that of all."""
    shape = _above(mean_excess, _CHANCE_RATIO) + 0.1 * _above(mean_excess.sum(axis=0), _CHANCE_RATIO)
    shape /= np.maximum(np.trace(shape, axis1=1, axis2=2).real, 1e-12)[:, None, None]
    return ((power + mean_power)[..., None, None] / 2 * shape).astype(np.complex128)


def harmonic_filters(
    noise: ComplexArray, excess: ComplexArray, expected: ComplexArray, segments: float
) -> tuple[ComplexArray, FloatArray]:
    """Filters (..., outputs, channels) and their outputs' signal-to-noise ratios, strongest first.

    The response S is the `excess` seen in so many independent `segments`, drawn towards the `expected` one.
    """
    share = _SHARED_SEGMENTS / (_SHARED_SEGMENTS + segments)
    response = _above((1 - share) * excess + share * expected, _CHANCE_RATIO) + _LEAST_RATIO * np.eye(noise.shape[-1])
    white = np.linalg.inv(np.linalg.cholesky(noise))
    ratios, directions = np.linalg.eigh(white @ response @ _adjoint(white))
    return _adjoint(directions[..., ::-1][..., :_OUTPUTS]) @ white, ratios[..., ::-1][..., :_OUTPUTS]


def _background(
    segments: FloatArray, found: ComplexArray, owners: IntArray, hertz: FloatArray, sample_rate: float, worth: float
) -> ComplexArray:
    """N for each harmonic, from the segments in which no attended flicker has a harmonic there.

    The neighbouring frequencies give plenty of data. The exact one adds what a flicker evokes from the corner of the
    eye, which must not count as a command.
    """
    channels, samples = segments.shape[1:]
    width, centres = sample_rate / samples, hertz.ravel()

    def free(probes: FloatArray) -> FloatArray:
        taken = (np.abs(probes[:, None, None] - hertz) < width).any(axis=2)
        return np.column_stack([~taken, np.ones(len(probes))])[:, None, owners]

    bins = np.fft.rfftfreq(samples, 1 / sample_rate)
    distance = np.abs(centres[:, None] - bins) / width
    near = (distance > 1.5) & (distance < _NEIGHBOUR_BINS + 0.5)
    used = near.any(axis=0)
    usable, weights = free(bins[used]), near[:, used].astype(np.float64)
    sums = _products(np.fft.rfft(segments, norm="ortho")[..., used].T * usable)
    prior = _WHITE_SEGMENTS / worth
    around = np.tensordot(weights, sums, 1) + prior * np.eye(channels)
    around /= (weights @ usable.sum(axis=(1, 2)) + prior)[:, None, None]
    around = (2 * around + np.eye(channels)) / 3
    usable = free(centres)
    counts = usable.sum(axis=2, keepdims=True)
    share = _MOST_EXACT_SHARE * counts / (counts + channels / worth)
    return (1 - share) * around + share * _products(found * usable) / np.maximum(counts, 1)


def _above(matrices: ComplexArray, level: float) -> ComplexArray:
    """Hermitian matrices with each eigenvalue lowered by `level`, down to 0 at most."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values - level, 0)[..., None, :] @ _adjoint(vectors)


def _products(columns: ComplexArray) -> ComplexArray:
    columns = np.ascontiguousarray(columns)
    return columns @ _adjoint(columns)


def _adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().mT
