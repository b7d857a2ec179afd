"""What a head gives off whatever the person does: 1/f noise, alpha, blinks, and the idling mu and beta rhythms."""

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz, zpk2sos

from bci_server.core.arrays import FloatArray
from bci_server.simulation.head import ALPHA_SITES, BACKGROUND_SOURCES, RHYTHM_SITES, Head

# It is made at one rate and read at any, so that a person is the same on every amplifier.
_RATE = 400.0
_BLOCK = 200
_WARM_UP_BLOCKS = 4

_SOURCE_MICROVOLTS = 9.0
_ELECTRODE_MICROVOLTS = 2.5
_ALPHA_MICROVOLTS = 5.0
_MU_MICROVOLTS = 4.0
_BETA_MICROVOLTS = 2.2
_BLINK_MICROVOLTS = 110.0
_BLINKS_PER_SECOND = 0.2
_BLINK_RISE_SECONDS = 0.09


class _Noise:
    """Gaussian noise of a given size, coloured by a filter."""

    def __init__(self, sections: FloatArray, sources: int, microvolts: float) -> None:
        self._sections, self._state = sections, np.zeros((len(sections), sources, 2))
        self._gain = microvolts / np.sqrt(np.mean(np.abs(sosfreqz(sections, 4096)[1]) ** 2))

    def next(self, random: np.random.Generator) -> FloatArray:
        return self.shape(random.standard_normal((self._state.shape[1], _BLOCK))) * self._gain

    def shape(self, drive: FloatArray) -> FloatArray:
        shaped, self._state = sosfilt(self._sections, drive, zi=self._state)
        return shaped.T


def _pink(sources: int, microvolts: float) -> _Noise:
    """Poles and zeros that alternate along the frequency axis give a power of about 1/f."""
    poles, zeros = (np.exp(-2 * np.pi * np.array(hz) / _RATE) for hz in ([0.3, 1.9, 12, 60], [0.75, 4.8, 30, 400]))
    return _Noise(zpk2sos(zeros, poles, 1.0), sources, microvolts)


def _rhythm(hz: float, width: float, sources: int, microvolts: float) -> _Noise:
    return _Noise(butter(2, [hz - width / 2, hz + width / 2], "bandpass", fs=_RATE, output="sos"), sources, microvolts)


class Background:
    def __init__(self, head: Head, random: np.random.Generator) -> None:
        self._head, self._random = head, random
        self._channels, sites = head.background.shape[1], len(RHYTHM_SITES)
        self._sources = _pink(BACKGROUND_SOURCES, _SOURCE_MICROVOLTS)
        self._electrodes = _pink(self._channels, _ELECTRODE_MICROVOLTS)
        self._alpha = _rhythm(head.alpha_hz, 2.0, len(ALPHA_SITES), _ALPHA_MICROVOLTS)
        self._mu = _rhythm(head.mu_hz, 3.0, sites, _MU_MICROVOLTS)
        self._beta = _rhythm(head.beta_hz, 7.0, sites, _BETA_MICROVOLTS)
        decay = np.exp(-1 / (_BLINK_RISE_SECONDS * _RATE))
        self._lids = _Noise(zpk2sos([], [decay, decay], np.e / (_BLINK_RISE_SECONDS * _RATE)), 1, 1.0)
        for _ in range(_WARM_UP_BLOCKS):
            self._kept = self._block()
        self._first = 0

    def _block(self) -> FloatArray:
        head, random = self._head, self._random
        blinks = (random.random((1, _BLOCK)) < _BLINKS_PER_SECOND / _RATE) * _BLINK_MICROVOLTS
        scalp = (
            self._sources.next(random) @ head.background
            + self._electrodes.next(random)
            + self._alpha.next(random) @ head.alpha
            + self._lids.shape(blinks) @ head.eyes
        )
        return np.hstack([scalp, self._mu.next(random) + self._beta.next(random)], dtype=np.float32)

    def at(self, seconds: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The scalp's signal (samples, electrodes) and the rhythms (samples, sites). Time only goes forward."""
        places = seconds * _RATE - self._first
        before = places.astype(np.int64)
        if (missing := before[-1] + 2 - len(self._kept)) > 0:
            self._kept = np.vstack([self._kept, *(self._block() for _ in range(-(-missing // _BLOCK)))])
        both = self._kept[before]
        both += (self._kept[before + 1] - both) * (places - before).astype(np.float32)[:, None]
        self._kept, self._first = self._kept[before[-1] :], self._first + int(before[-1])
        return both[:, : self._channels], both[:, self._channels :]
