"""Names for array types, and a cheap way to pick columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]


def column_index(columns: list[int]) -> slice | IntArray:
    """A slice where the columns are in a row, so that picking them copies nothing."""
    in_a_row = range(columns[0], columns[0] + len(columns))
    return slice(in_a_row.start, in_a_row.stop) if columns == list(in_a_row) else np.array(columns)
