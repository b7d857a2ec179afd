"""How good each electrode's signal is."""

from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.dsp.faults import railed
from bci_server.dsp.filters import MAINS_HZ

_MAINS_MICROVOLTS = 30.0
_NOISY_MICROVOLTS = 100.0
_FAINTEST_MICROVOLTS = 0.05  # below any amplifier's own noise
_EEG_FROM_HZ = 3.0
_EEG_TO_HZ = 45.0
_STUCK_MICROVOLTS = 3000.0  # constant so far from zero is an amplifier's limit


def assess(samples: FloatArray, sample_rate: float, rereference: bool = False) -> list[dict[str, Any]]:
    """For each of (samples, channels): its `state`, and the `rms` of its EEG band and of its `mains`, in microvolts."""
    missing = ~np.isfinite(samples).all(axis=0)
    signal = np.where(missing, 0.0, samples).astype(np.float64)
    size = np.abs(signal).max(axis=0)
    still = np.ptp(signal[len(signal) // 2 :], axis=0) == 0
    at_limit = railed(size[None])[0] | (still & (size >= _STUCK_MICROVOLTS))
    sound = ~(missing | still | at_limit)
    signal -= signal.mean(axis=0)
    if rereference and sound.sum() > 2:
        signal -= signal[:, sound].mean(axis=1, keepdims=True)
    taper = np.hanning(len(signal))
    power = (
        np.abs(np.fft.rfft(signal * taper[:, None], axis=0)) ** 2 * 2 / (len(signal) * max(float(taper @ taper), 1.0))
    )
    hz = np.fft.rfftfreq(len(signal), 1 / sample_rate)
    rms = np.sqrt(power[(hz >= _EEG_FROM_HZ) & (hz <= _EEG_TO_HZ)].sum(axis=0)) * sound
    mains = np.sqrt(np.max([power[np.abs(hz - line) <= 3].sum(axis=0) for line in MAINS_HZ], axis=0)) * sound
    states = np.select(
        [
            missing,
            at_limit,
            still | (rms < _FAINTEST_MICROVOLTS),
            mains > np.maximum(_MAINS_MICROVOLTS, rms),
            rms > _NOISY_MICROVOLTS,
        ],
        ["missing", "railed", "flat", "mains", "noisy"],
        "good",
    )
    rows = zip(states.tolist(), rms.round(1).tolist(), mains.round(1).tolist(), strict=True)
    return [{"state": state, "rms": level, "mains": hum} for state, level, hum in rows]
