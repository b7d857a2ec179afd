"""Markers from a trigger channel."""

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.markers import Marker

CODE_MASK = 0xFFFF  # BioSemi keeps status bits above the code
NO_CHANGE = -1  # Brain Products' connectors send this between changes, so whatever follows it is a change


class TriggerEdges:
    """Finds each change to a non-zero code, across chunks. The level at the very start is no change."""

    def __init__(self) -> None:
        self._code: int | None = None

    def feed(self, levels: FloatArray, times: FloatArray) -> list[Marker]:
        known = np.abs(levels) < 2**53  # neither NaN nor beyond an integer
        if not known.all():
            levels, times = levels[known], times[known]
        if not len(levels):
            return []
        whole = np.rint(levels).astype(np.int64)
        codes = np.where(whole == NO_CHANGE, 0, whole & CODE_MASK)
        previous = codes[0] if self._code is None else self._code
        self._code = int(codes[-1])
        edges = np.flatnonzero((np.diff(codes, prepend=previous) != 0) & (codes != 0))
        return [Marker(float(times[edge]), str(codes[edge])) for edge in edges]
