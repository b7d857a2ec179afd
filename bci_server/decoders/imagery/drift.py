"""A running mean of unlabelled covariances, which a view's reference follows during use."""

from copy import copy

import numpy as np
from scipy.linalg import orth

from bci_server.core.arrays import FloatArray
from bci_server.decoders.imagery.tangent import moved
from bci_server.decoders.imagery.views import without_power

_MEMORY_SECONDS = 180.0
_USUAL_SHARE = 0.2  # of a window's squared distance from the reference that is drift, until two windows can be compared
_OUTLIER = 1.5  # times the usual distance
_MOST_POWER_STEP = 2.0


class Drift:
    """Where a reference has got to. `after` gives the next state and leaves this one as it is.

    Each window moves it along the geodesic by seconds / (head start + seconds seen), and at least by seconds / memory.
    The stored reference's head start is caution × ((1 − f) / f)² windows, where f is the share of their distance from it
    that the windows have in common, other than along the classes' offsets. So it gives way within seconds under a new
    cap, and over minutes where a held command could be all that has changed.
    """

    def __init__(self, reference: FloatArray, scatter: float, offsets: FloatArray, caution: float) -> None:
        """`offsets` are the classes' tangent matrices, and `scatter` a window's usual distance from the reference."""
        self.reference, self._scatter, self._offsets, self._caution = reference, scatter, offsets, caution
        self._class_axes = orth(offsets.reshape(len(offsets), -1).T, rcond=1e-2)
        self._travelled = self._sum = np.zeros(reference.size)
        self._squares, self._windows, self._seconds = 0.0, 0, 0.0

    def after(self, tangent: FloatArray, probabilities: FloatArray, seconds: float, window_seconds: float) -> "Drift":
        """Having seen `seconds` of signal with this tangent matrix. What its likely class accounts for is no drift."""
        step = tangent - np.tensordot(probabilities, self._offsets, 1)
        distance, limit = float(np.linalg.norm(without_power(step))), _OUTLIER * self._scatter
        trust = 1.0 if distance <= limit else (limit / distance) ** 2
        power, unit = float(np.trace(step)) / len(step), np.eye(len(step))
        tamed = trust * (step - power * unit) + np.clip(power, -_MOST_POWER_STEP, _MOST_POWER_STEP) * unit

        following = copy(self)
        shape = without_power(tamed).ravel()
        following._note(self._travelled + shape)
        share = following._shared()
        head_start = max(self._caution * ((1 - share) / share) ** 2, 1) * window_seconds
        rate = seconds / (seconds + min(head_start + self._seconds, _MEMORY_SECONDS))
        following.reference = moved(self.reference, rate * tamed)
        following._travelled = self._travelled + rate * shape
        following._scatter += rate * (min(distance, 2 * limit) - self._scatter)
        following._seconds += seconds * trust
        return following

    def _note(self, place: FloatArray) -> None:
        """Count a window at this place in the tangent space of the stored reference."""
        place = place - self._class_axes @ (place @ self._class_axes)
        self._sum = self._sum + place
        self._squares += float(place @ place)
        self._windows += 1

    def _shared(self) -> float:
        """The mean product of two windows' places, over their mean square."""
        if self._windows < 2:
            return _USUAL_SHARE
        products = float(self._sum @ self._sum) - self._squares
        return max(products / ((self._windows - 1) * self._squares + 1e-6), 1e-3)
