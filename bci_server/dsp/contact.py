"""What the other channels say of one: whether it has come loose, and what it would show if it had not.

Both rest on the covariance of the channels' steps from sample to sample, in which slow drifts and blinks count little.
"""

from collections.abc import Collection

import numpy as np

from bci_server.core.arrays import FloatArray

REFERENCE = -1  # stands for the reference electrode, whose noise reaches all channels alike

_RIDGE = 1e-3
_FREE_REFERENCE = 100.0  # times the channels' variance
_MOST_AT_ONCE = 4
# How many times its usual surprise a channel must hold. Muscle and a cap put on anew give up to 20 or so.
_SURPRISE_OF_NOISE = 40.0
_SURPRISE_WITHOUT_EEG = 8.0
_UNEXPLAINED_WITHOUT_EEG = 0.9  # of a channel's power, once its neighbours have explained what they can
_SHARED = 0.3  # of the other channels' surprise
_CROSSTALK = 3e-4  # of a loose channel's surprise, which may reach each of the others


def regular(covariance: FloatArray, average_reference: bool) -> FloatArray:
    """Made invertible. An average reference shifts when a channel leaves it, so what all share must tell nothing."""
    level = float(np.trace(covariance)) / len(covariance) or 1.0
    return covariance + level * (_RIDGE * np.eye(len(covariance)) + _FREE_REFERENCE * average_reference)


def substitution(covariance: FloatArray, dropped: Collection[int]) -> FloatArray:
    """(channels, channels): leaves the sound channels as they are, and predicts the dropped ones from them."""
    lost = sorted(dropped)
    kept = [column for column in range(len(covariance)) if column not in dropped]
    matrix = np.eye(len(covariance))
    matrix[lost] = 0
    matrix[np.ix_(lost, kept)] = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[np.ix_(kept, lost)]).T
    return matrix


class ContactTest:
    """Finds the channels that the others no longer predict, in a short stretch.

    A channel's surprise is the power of its prediction's error over the usual one. It counts against the surprise that
    is left in the other channels, so a clenched jaw, which reaches them all, blames none.
    """

    def __init__(self, covariance: FloatArray, to_scale: bool, with_reference: bool) -> None:
        """`to_scale` says that the covariance has the signal's own size, and is not only a shape."""
        self._precision, self._to_scale = np.linalg.inv(covariance), to_scale
        self._with_reference = with_reference and len(covariance) > 1

    def suspects(self, steps: FloatArray, ignored: Collection[int] = (), strictness: float = 1.0) -> list[int]:
        """The columns of (samples, channels) that look loose. A `strictness` over 1 suspects more readily."""
        precision, left = self._precision, len(self._precision) - len(ignored)
        for column in ignored:
            precision = _without(precision, np.eye(len(precision))[column])
        worst: list[int] = []
        guilty, of_the_rest, guilty_surprise = 0, precision, 0.0
        while len(worst) < _MOST_AT_ONCE and left > 1:
            column, surprise, total, unexplained = self._worst(steps, precision)
            if self._to_scale and surprise * strictness < _SURPRISE_WITHOUT_EEG:
                break
            worst.append(column)
            left -= 1
            ratio = strictness * surprise / max((total - surprise) / left, 1.0 if self._to_scale else 1e-300)
            no_eeg = self._to_scale and unexplained > _UNEXPLAINED_WITHOUT_EEG
            direction = np.ones(len(precision)) if column == REFERENCE else np.eye(len(precision))[column]
            precision = _without(precision, direction)
            if ratio > (_SURPRISE_WITHOUT_EEG if no_eeg else _SURPRISE_OF_NOISE):
                # A second loose one hides the first among "the others".
                guilty, of_the_rest, guilty_surprise = len(worst), precision, surprise * left
        return [column for column in worst[:guilty] if not _is_shared(steps, column, of_the_rest, guilty_surprise)]

    def _worst(self, steps: FloatArray, precision: FloatArray) -> tuple[int, float, float, float]:
        """The most surprising column, its surprise, that of all, and its error's power over its own."""
        errors, diagonal = steps @ precision, precision.diagonal()
        usable = diagonal > 1e-9 * self._precision.diagonal()
        surprises = np.einsum("tc,tc->c", errors, errors) / np.where(usable, diagonal, np.inf) / len(steps)
        column, total = int(surprises.argmax()), float(np.vdot(errors, steps)) / len(steps)
        if self._with_reference and (weight := precision.sum()) > 1e-9 * self._precision.sum():
            common = float(np.mean(errors.sum(axis=1) ** 2) / weight)
            if common > surprises[column]:
                return REFERENCE, common, total, 1.0
        own = float(steps[:, column] @ steps[:, column]) / len(steps) * diagonal[column]
        return column, float(surprises[column]), total, float(surprises[column]) / max(own, 1e-300)


def _is_shared(steps: FloatArray, column: int, of_the_rest: FloatArray, surprise: float) -> bool:
    """Whether this column's waveform is much of what surprises the sound channels too. A muscle reaches several
    electrodes, however unevenly, and a loose electrode's noise is its own."""
    own = steps.mean(axis=1) if column == REFERENCE else steps[:, column]
    spread = own @ steps
    explained = float(spread @ of_the_rest @ spread) / max(float(own @ own), 1e-300)
    most = _SHARED * float(np.vdot(steps @ of_the_rest, steps))
    return explained > max(most, _CROSSTALK * surprise * len(steps))


def _without(precision: FloatArray, direction: FloatArray) -> FloatArray:
    """The precision when the signal along a direction is unknown."""
    pulled = precision @ direction
    return precision - np.outer(pulled, pulled) / (pulled @ direction)
