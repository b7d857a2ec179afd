"""Markers from a trigger channel."""

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker

CODE_MASK = 0xFFFF  # BioSemi keeps status bits above the code


class TriggerEdges:
    """Finds each change to a non-zero code, across chunks. The level at the very start is no change.

    With `hold`, that value means "as before": BrainAmp's `triggerStream` sends −1 between changes.
    """

    def __init__(self, hold: float | None = None) -> None:
        self._hold = hold
        self._code: int | None = None if hold is None else 0

    def feed(self, levels: FloatArray, times: FloatArray) -> list[Marker]:
        known = np.abs(levels) < 2**53  # neither NaN nor beyond an integer
        if self._hold is not None:
            known &= levels != self._hold
        if not known.all():
            levels, times = levels[known], times[known]
        if not len(levels):
            return []
        codes = levels.astype(np.int64) & CODE_MASK
        previous = codes[0] if self._code is None else self._code
        self._code = int(codes[-1])
        if (codes == previous).all():
            return []
        edges = np.flatnonzero((np.diff(codes, prepend=previous) != 0) & (codes != 0))
        return [Marker(float(times[edge]), str(codes[edge])) for edge in edges]
