"""An XDF stream's timestamps: those left out are filled in, and all are brought to the recorder's clock."""

from itertools import pairwise

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.recordings.assembly import damaged
from bci_server.recordings.xdf_streams import Stream

_MOST_RESETS = 1000
_OTHER_EPOCH_SECONDS = 1e8
_JUMP_SECONDS = 1.0  # a clock offset that changes by more tells of a reset
_MEASURED_EVERY = 10.0  # seconds; LabRecorder measures the offset twice as often


def filled(stamps: FloatArray, rate: float) -> FloatArray:
    """A sample with no timestamp comes one period after the one before."""
    missing = np.isnan(stamps)
    if not missing.any():
        return stamps
    places = np.arange(len(stamps))
    latest = np.maximum.accumulate(np.where(missing, np.argmin(missing), places))
    return np.nan_to_num(stamps[latest]) + (places - latest) * (1 / rate if rate > 0 else 0.0)


def synchronised(stamps: FloatArray, stream: Stream, starts: IntArray, firsts: IntArray) -> FloatArray:
    """Stamps plus the clock's offset. The chunk at byte `starts[k]` begins with stamp number `firsts[k]`."""
    if not stream.offsets or not len(stamps):
        return stamps
    measured = np.array(stream.offsets)
    if np.abs(measured[:, 1] - stamps[0]).min() > _OTHER_EPOCH_SECONDS:
        return stamps  # they are not on the clock that was measured
    resets = (np.diff(measured[:, 1]) < 0) | (np.abs(np.diff(measured[:, 2])) > _JUMP_SECONDS)
    if resets.sum() > _MOST_RESETS:
        raise damaged(f"the clock of stream {stream.name!r} is reset more than {_MOST_RESETS} times")
    runs = np.split(measured, np.flatnonzero(resets) + 1)
    lines = [_line(run[:, 1], run[:, 2]) for run in runs]
    lows, highs = np.array([run[0, :2] for run in runs]), np.array([run[-1, :2] for run in runs])
    jumps: list[int] = (np.flatnonzero(np.abs(np.diff(stamps)) > _JUMP_SECONDS) + 1).tolist() if len(runs) > 1 else []
    corrected = np.empty_like(stamps)
    for first, last in pairwise((0, *jumps, len(stamps))):
        middle = (first + last) // 2
        here = np.array([starts[np.searchsorted(firsts, middle, "right") - 1], stamps[middle]])
        in_file, in_time = np.maximum(lows - here, here - highs).clip(0).T
        centre, offset, drift = lines[np.lexsort((in_file, in_time.clip(_MEASURED_EVERY)))[0]]
        corrected[first:last] = stamps[first:last] + offset + drift * (stamps[first:last] - centre)
    return corrected


def _line(times: FloatArray, offsets: FloatArray) -> tuple[float, float, float]:
    """A time, the offset then, and its drift. Medians, as a busy network spoils some measurements."""
    half = len(times) // 2
    spans = times[len(times) - half :] - times[:half]
    rises = offsets[len(times) - half :] - offsets[:half]
    drift = float(np.median(rises / spans)) if half and spans.all() else 0.0
    centre = float(times[half])
    return centre, float(np.median(offsets - drift * (times - centre))), drift
