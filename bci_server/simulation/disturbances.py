"""What goes wrong on an ordinary day: an electrode comes loose, the markers lag, the person fidgets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, locate
from bci_server.core.errors import OptionError, suggestion

MOST_LAG_MS = 200.0

_MAINS_HZ, _MAINS_MICROVOLTS = 50.0, 100.0
_HISS_PER_ROOT_HZ = 2.2  # 25 µV at 250 samples a second
_POP_MICROVOLTS, _POP_SECONDS, _POPS_PER_SECOND = 400.0, 0.2, 0.3
_FIDGET_EVERY_SECONDS, _FIDGET_SECONDS = 2.5, 0.8
_MUSCLE_PER_ROOT_HZ, _SWAY_MICROVOLTS, _SWAY_HZ = 4.0, 60.0, 2.0


@dataclass(frozen=True)
class Disturbances:
    loose: str | None = None  # an electrode, which then holds mains, noise and pops in place of EEG
    lag_ms: float = 0.0  # by how much every marker is late
    fidgeting: bool = False  # the jaw and the head move every few seconds

    def __post_init__(self) -> None:
        if not abs(self.lag_ms) <= MOST_LAG_MS:
            raise OptionError(f"The lag is {self.lag_ms:g} ms. Give -{MOST_LAG_MS:g} to {MOST_LAG_MS:g}.")


class Disturber:
    """Does to the EEG what `disturbances` say."""

    def __init__(self, electrodes: Sequence[str], sample_rate: float, seed: int) -> None:
        self._electrodes, self._rate, self._seed = electrodes, sample_rate, abs(seed)
        self._random = np.random.default_rng([self._seed, 5])
        self._pop = np.zeros(1)
        self._column: int | None = None
        self.disturbances = Disturbances()

    def set(self, disturbances: Disturbances) -> None:
        name = disturbances.loose
        column = None if name is None else locate([name], [Channel(each) for each in self._electrodes])[0]
        if name is not None and column is None:
            raise OptionError(f"The simulated cap has no electrode '{name:.60}'. {suggestion(name, self._electrodes)}")
        self._column, self.disturbances = column, disturbances

    def apply(self, eeg: FloatArray, seconds: FloatArray) -> FloatArray:
        """Changes (samples, electrodes) in place."""
        if self.disturbances.fidgeting:
            turns = (seconds // _FIDGET_EVERY_SECONDS).astype(int)
            for turn in np.unique(turns).tolist():
                eeg[turns == turn] += self._fidget(turn, seconds[turns == turn] % _FIDGET_EVERY_SECONDS)
        if self._column is not None:
            eeg[:, self._column] = self._loose(seconds)
        return eeg

    def _hiss(self, count: int) -> FloatArray:
        """White noise of 1 µV for each root hertz."""
        return self._random.normal(0, (self._rate / 2) ** 0.5, count)

    def _loose(self, seconds: FloatArray) -> FloatArray:
        kicks = self._random.random(len(seconds)) < _POPS_PER_SECOND / self._rate
        fading = np.exp(-1 / (_POP_SECONDS * self._rate))
        pops, self._pop = lfilter([_POP_MICROVOLTS], [1, -fading], 1.0 * kicks, zi=self._pop)
        mains = _MAINS_MICROVOLTS * np.sin(2 * np.pi * _MAINS_HZ * seconds)
        return mains + _HISS_PER_ROOT_HZ * self._hiss(len(seconds)) + pops

    def _fidget(self, turn: int, since: FloatArray) -> FloatArray:
        """A burst of muscle and a sway of the cables, each with its own share on every electrode."""
        shares = np.random.default_rng([self._seed, 6, abs(turn)]).standard_normal((2, len(self._electrodes)))
        envelope = np.sin(np.pi * np.minimum(since / _FIDGET_SECONDS, 1)) ** 2
        muscle = _MUSCLE_PER_ROOT_HZ * self._hiss(len(since))
        sway = _SWAY_MICROVOLTS * np.sin(2 * np.pi * _SWAY_HZ * since)
        return (envelope * np.array([muscle, sway])).T @ shares
