"""The information transfer rate."""

from math import log2

GAZE_SHIFT_SECONDS = 0.5


def bits_per_minute(accuracy: float, classes: int, signal_seconds: float, start_seconds: float) -> float:
    """Wolpaw's rate, where a selection takes the task's start, the signal used and a shift of the gaze."""
    if accuracy <= 1 / classes:
        return 0.0
    bits = log2(classes) + accuracy * log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * log2((1 - accuracy) / (classes - 1))
    return 60 * bits / (start_seconds + signal_seconds + GAZE_SHIFT_SECONDS)
