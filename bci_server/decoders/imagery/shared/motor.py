"""The electrodes over the motor cortex, by their names."""

from collections.abc import Sequence

import numpy as np

from bci_server.core.electrodes import positions

_FEWEST = 6


def motor_channels(names: Sequence[str]) -> list[int]:
    """The indices of those within the rows FC to CP and the columns 5 to 6. All, where too few are known to be."""
    places = positions(names)
    inside = np.flatnonzero((np.abs(places[:, 1]) < 0.5) & (places[:, 2] > 0.25))
    return inside.tolist() if len(inside) >= _FEWEST else list(range(len(names)))
