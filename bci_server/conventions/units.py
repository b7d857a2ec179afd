"""Units of voltage, and what the size of a signal says about its unit."""

from typing import NamedTuple

import numpy as np

from bci_server.core.arrays import FloatArray

_MICROVOLTS = {
    **dict.fromkeys(("uv", "μv", "microvolt", "microvolts"), 1.0),
    **dict.fromkeys(("âμv", "î¼v", "ƒêv", "æv", "?v", "\ufffdv"), 1.0),  # µV after a wrong code page
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1e3),
    **dict.fromkeys(("v", "volt", "volts"), 1e6),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-3),
}
_NO_UNIT = {"", "n/a", "na", "none", "unknown", "?", "-"}
# EEG moves by some 0.1 to 300 µV from one sample to the next. A unit that is off by a million cannot hide in that
# range, but one that is off by a thousand can.
_STEP_IN_VOLTS = 5e-4
_SMALLEST_STEP = 0.02
_LARGEST_STEP = 1e5


class Size(NamedTuple):
    """`factor` takes the values to microvolts, and `note` tells the user."""

    factor: float
    note: str | None


def microvolts_per(unit: str) -> float | None:
    """The microvolts in one `unit`, or None if it is no unit of voltage."""
    return _MICROVOLTS.get(unit.strip().casefold())  # casefold turns the micro sign into mu


def is_unstated(unit: str) -> bool:
    return unit.strip().lower() in _NO_UNIT


def judge_size(values: FloatArray, stated: float | None) -> Size | None:
    """Check (samples, channels) of EEG that are thought to be microvolts. None while they do not move.

    `stated` is the microvolts in the unit that came with them, if one did.
    """
    steps = np.abs(np.diff(values, axis=0))
    if not (steps > 0).any():
        return None
    step = float(np.median(steps[steps > 0]))
    if step < _STEP_IN_VOLTS and np.nanmedian(np.abs(values)) < 1 and stated in (None, 1.0):
        found = "names no unit of voltage" if stated is None else "says microvolts, but is far too small for that"
        return Size(1e6, f"The signal {found}. By their size, its samples are taken for volts.")
    if step > _LARGEST_STEP and stated == 1e6:
        return Size(1e-6, "The signal says volts, but is far too large for that. Its samples are taken for microvolts.")
    if step < _SMALLEST_STEP:
        return Size(
            1.0,
            f"The signal moves by only {step:.1g} µV a sample, too little for EEG. If its values are in another unit, "
            "such as mV, say so with the setting 'unit'.",
        )
    return Size(1.0, None)
