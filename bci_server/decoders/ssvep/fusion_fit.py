"""What `fusion` learns: each flicker's true frequency, and each harmonic's response and background.

Signals are equalised, so that a Fourier coefficient's covariance is near I wherever nothing stands out.
"""

import numpy as np
from scipy.special import softmax

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.fusion_evidence import ComplexArray, coefficients, waves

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


def harmonic_filters(
    segments: FloatArray, owners: IntArray, hertz: FloatArray, sample_rate: float, independence: float
) -> tuple[ComplexArray, FloatArray]:
    """Filters (targets, harmonics, outputs, channels), and their outputs' signal-to-noise ratios, strongest first.

    `segments` is (segments, channels, samples), `owners` the target of each or −1, and `hertz` (targets, harmonics),
    with 0 for a harmonic out of reach. Overlap makes a segment worth only `independence` of one.
    """
    targets, (channels, samples) = len(hertz), segments.shape[1:]
    found = coefficients(segments, waves(hertz, samples, sample_rate)).T / np.sqrt(samples)
    noise = _background(segments, found, owners, hertz, sample_rate, independence).reshape(*hertz.shape, channels, -1)
    found = found.reshape(*hertz.shape, channels, -1)
    counts = np.bincount(owners[owners >= 0], minlength=targets)
    total = np.array([_products(found[target][..., owners == target]) / counts[target] for target in range(targets)])
    reached = (hertz > 0)[..., None, None]
    response = _shared_response((total - noise) * reached, independence * counts.mean())
    white = np.linalg.inv(np.linalg.cholesky(noise))
    ratios, directions = np.linalg.eigh(
        white @ ((response + _LEAST_RATIO * np.eye(channels)) * reached) @ _adjoint(white)
    )
    ratios, directions = ratios[..., ::-1][..., :_OUTPUTS], directions[..., ::-1][..., :_OUTPUTS]
    return _adjoint(directions) @ white, np.maximum(ratios, 0)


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


def _shared_response(excess: ComplexArray, segments: float) -> ComplexArray:
    """S for (targets, harmonics): each one's excess over the background, drawn towards that of the other targets."""
    power = np.trace(_above(excess, _CLEAR_RATIO), axis1=2, axis2=3).real
    shape = _above(excess.mean(axis=0), _CHANCE_RATIO) + 0.1 * _above(excess.mean(axis=0).sum(axis=0), _CHANCE_RATIO)
    shape /= np.maximum(np.trace(shape, axis1=1, axis2=2).real, 1e-12)[:, None, None]
    share = _SHARED_SEGMENTS / (_SHARED_SEGMENTS + segments)
    expected = (power + power.mean(axis=0))[..., None, None] / 2 * shape
    return _above((1 - share) * excess + share * expected, _CHANCE_RATIO)


def _above(matrices: ComplexArray, level: float) -> ComplexArray:
    """Hermitian matrices with each eigenvalue lowered by `level`, down to 0 at most."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values - level, 0)[..., None, :] @ _adjoint(vectors)


def _products(columns: ComplexArray) -> ComplexArray:
    columns = np.ascontiguousarray(columns)
    return columns @ _adjoint(columns)


def _adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().mT
