"""Whether a window is unlike anything in the calibration, as it is when a muscle moves.

The window's slopes are whitened by the calibration's covariance. Slopes bring out muscle and let blinks pass, and
whitening brings out whatever does not spread over the electrodes as the EEG does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_server.core.arrays import FloatArray

TOO_STRONG = "the signal is far stronger than in the calibration, as when the jaw, brow or head moves"
TOO_WEAK = "the signal is far weaker than in the calibration"

_PIECE_SECONDS = 0.25
_WEAKEST = 0.01
_HIGHEST_LEVEL = 4.0
_LEVEL_DOUBLING_SECONDS = 300.0


def slopes(windows: FloatArray, centred: bool) -> FloatArray:
    """(..., channels, samples − 1) of (..., bands, channels, samples), over all the bands at once."""
    signals = windows.sum(axis=-3) if windows.shape[-3] > 1 else windows[..., 0, :, :]
    steps = signals[..., 1:] - signals[..., :-1]
    return steps - steps.mean(axis=-2, keepdims=True) if centred else steps


@dataclass(frozen=True, eq=False)
class UsualSignal:
    """Whitened by `covariance`, the strongest piece of a usual window has a power of 1, and an artefact's passes
    `limit`. A `centred` signal is taken less its channels' mean, as the reference may average other electrodes."""

    covariance: FloatArray
    limit: float
    centred: bool

    @cached_property
    def _whitener(self) -> FloatArray:
        """For samples in rows, as the front end keeps them. It does the centring too."""
        whitener = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        return np.ascontiguousarray(whitener - whitener.mean(axis=0) * self.centred)

    def powers(self, windows: FloatArray, sample_rate: float) -> FloatArray:
        """(..., pieces) of (..., bands, channels, samples): the whitened power of each quarter of a second or so."""
        white = slopes(windows, centred=False).swapaxes(-1, -2) @ self._whitener
        samples, channels = white.shape[-2:]
        count = max(round(samples / (_PIECE_SECONDS * sample_rate)), 1)
        length = samples // count
        pieces = white[..., samples - count * length :, :].reshape(*white.shape[:-2], count, 1, length * channels)
        return (pieces @ pieces.swapaxes(-1, -2))[..., 0, 0] / (channels * length)


class ArtefactDetector:
    """Judges the windows or trials of one signal, in time order. With no `usual` signal it passes them all.

    A day on which even the quietest signal is stronger than the calibration's raises the limit, up to fourfold. That
    level falls at once and rises over minutes, so a held clench does not become usual.
    """

    def __init__(self, usual: UsualSignal | None, sample_rate: float) -> None:
        self._usual, self._rate = usual, sample_rate
        self._level, self._start = _HIGHEST_LEVEL, 0

    def judge(self, window: FloatArray, start: int) -> str | None:
        """Why (bands, channels, samples) is an artefact, or None. `start` counts the signal's samples before it."""
        if self._usual is None:
            return None
        powers = sorted(self._usual.powers(window, self._rate).tolist())
        if powers[-1] < _WEAKEST:
            return TOO_WEAK
        doublings = min(max(start - self._start, 0) / self._rate / _LEVEL_DOUBLING_SECONDS, 1)
        self._level, self._start = min(self._level * 2**doublings, powers[len(powers) // 2], _HIGHEST_LEVEL), start
        self._level = max(self._level, 1.0)
        return TOO_STRONG if powers[-1] > self._level * self._usual.limit else None
