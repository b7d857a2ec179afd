"""Which electrodes see the visual cortex."""

import numpy as np

from bci_server.core.electrodes import positions

_FEW = 12
_MOST = 16
_FEWEST_NEAR = 3
_CENTRE = np.array([0.0, -0.97, 0.24])  # between Oz and POz, on the unit head
_REACH = np.cos(np.radians(62))


def occipital_channels(names: tuple[str, ...]) -> tuple[str, ...]:
    """Of a large cap, those near the visual cortex. All, if they are few."""
    return names if len(names) <= _FEW else near_the_visual_cortex(names)


def near_the_visual_cortex(names: tuple[str, ...]) -> tuple[str, ...]:
    """Up to 16 occipital and parietal electrodes. All, if too few are known to lie there."""
    nearness = np.nan_to_num(positions(names) @ _CENTRE, nan=-1.0)
    near = [index for index in np.argsort(-nearness, kind="stable")[:_MOST] if nearness[index] > _REACH]
    return tuple(names[index] for index in sorted(near)) if len(near) >= _FEWEST_NEAR else names
