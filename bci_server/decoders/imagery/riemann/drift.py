"""A running mean of unlabelled covariances, which a view's reference follows during use."""

from copy import copy

import numpy as np
from scipy.linalg import expm, orth

from bci_server.core.arrays import FloatArray
from bci_server.decoders.imagery.riemann.views import View, without_power
from bci_server.decoders.imagery.shared.tangent import inverse_root

_MEMORY_SECONDS = 180.0
_SETTLED_SECONDS = 60.0
_LEAST_HEAD_START_SECONDS = 1.0
_USUAL_SHARE = 0.2  # of a window's squared distance from the reference that is drift, until two windows can be compared
_OUTLIER = 1.5  # times the usual distance
_MOST_POWER_STEP = 2.0


class Drift:
    """Where a reference has got to. `after` gives the next state and leaves this one as it is.

    Each window moves it along the geodesic by seconds / (head start + seconds seen), and at least by seconds / memory.
    The stored reference's head start is patience × ((1 − f) / f)² seconds, where f is the share of the windows'
    distance from it that they have in common, other than along the classes' offsets. So it gives way within seconds
    under a new cap, and over minutes where a held command could be all that has changed.
    """

    def __init__(self, view: View, offsets: FloatArray, expected: FloatArray, patience: float) -> None:
        """`offsets` are the classes' tangent matrices, and `expected` their shares of the time."""
        self.reference, self._scatter = view["reference"], view["scatter"]
        self.whitener = inverse_root(self.reference)
        self._offsets, self._expected, self._patience = offsets, expected, patience
        self._class_axes = orth(offsets.reshape(len(offsets), -1).T, rcond=1e-2)
        self._travelled = self._sum = np.zeros(self.reference.size)
        self._squares, self._windows, self._seconds = 0.0, 0, 0.0

    def after(self, tangent: FloatArray, probabilities: FloatArray, seconds: float) -> "Drift":
        """Having seen `seconds` of signal with this tangent matrix.

        What its likely class accounts for is no drift. But a reference that has not settled gives wrong classes, which
        would confirm themselves, so until then the expected shares stand in for the probabilities.
        """
        belief = min(self._weight() / _SETTLED_SECONDS, 1) ** 2
        step = tangent - np.tensordot(belief * probabilities + (1 - belief) * self._expected, self._offsets, 1)
        distance, limit = float(np.linalg.norm(without_power(step))), _OUTLIER * self._scatter
        trust = 1.0 if distance <= limit else (limit / distance) ** 2
        power, unit = float(np.trace(step)) / len(step), np.eye(len(step))
        tamed = trust * (step - power * unit) + np.clip(power, -_MOST_POWER_STEP, _MOST_POWER_STEP) * unit

        following, shape = copy(self), without_power(tamed).ravel()
        following._note(self._travelled + shape)
        rate = seconds / (seconds + following._weight())
        half = self.reference @ self.whitener @ expm(rate / 2 * tamed)
        following.reference = half @ half.T
        following.whitener = inverse_root(following.reference)
        following._travelled = self._travelled + rate * shape
        following._scatter += rate * (min(distance, 2 * limit) - self._scatter)
        following._seconds += seconds * trust
        return following

    def _weight(self) -> float:
        """How many seconds of signal the reference counts for."""
        share = self._shared()
        head_start = max(self._patience * ((1 - share) / share) ** 2, _LEAST_HEAD_START_SECONDS)
        return min(head_start + self._seconds, _MEMORY_SECONDS)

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
