"""The simulated amplifiers' caps, and what their electronics add to the EEG."""

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, channel_key
from bci_server.core.electrodes import MONTAGES, apply_montage
from bci_server.core.errors import OptionError, listing, suggestion
from bci_server.core.limits import SAMPLE_RATE
from bci_server.core.paradigm import Paradigm

USUAL_RATES = {"biosemi": 2048.0, "brainamp": 500.0}

_LOWEST_RATE = 50.0
_EXTERNAL_INPUTS = 8
_OPEN_INPUT_MICROVOLTS = 259_000.0
_OFFSET_MICROVOLTS = 22_000.0
_MAINS_HZ = 50.0
_NOISE_PER_ROOT_HZ = 0.04

_MOST_NEEDED = {"ssvep": "Oz O1 O2 C3 C4 Cz", "imagery": "C3 C4 Cz Oz O1 O2"}
# In the order in which a growing cap gains them.
_ELECTRODES = """
    Pz Fz P3 P4 F3 F4 T7 T8 PO3 PO4 POz Fp1 Fp2 P7 P8 FC1 FC2 CP1 CP2 FC5 FC6 CP5 CP6 F7 F8 CPz
    PO7 PO8 C1 C2 C5 C6 FC3 FC4 CP3 CP4 P1 P2 P5 P6 F1 F2 F5 F6 AF3 AF4 AF7 AF8 FT7 FT8 TP7 TP8 TP9 TP10 FCz AFz Fpz Iz
    FT9 FT10 PO9 PO10 P9 P10 F9 F10 I1 I2 OI1h OI2h POO1 POO2 PPO1h PPO2h PPO5h PPO6h POO9h POO10h PPO9h PPO10h
    FCC1h FCC2h FCC3h FCC4h FCC5h FCC6h CCP1h CCP2h CCP3h CCP4h CCP5h CCP6h CPP1h CPP2h CPP3h CPP4h CPP5h CPP6h
    FFC1h FFC2h FFC3h FFC4h FFC5h FFC6h FTT7h FTT8h TTP7h TTP8h TPP7h TPP8h FFT7h FFT8h AFF1h AFF2h AFF5h AFF6h
    AFp1 AFp2 FTT9h FTT10h TPP9h TPP10h FFT9h FFT10h FCC1 FCC2 FCC3 FCC4 FCC5 FCC6 CCP1 CCP2 CCP3 CCP4 CCP5 CCP6
    CPP1 CPP2 CPP3 CPP4 CPP5 CPP6 FFC1 FFC2 FFC3 FFC4 FFC5 FFC6 PO1 PO2 PO5 PO6
"""


def _brainamp_cap(paradigm: Paradigm, count: int) -> tuple[Channel, ...]:
    names: dict[str, str] = {}
    for name in (*(paradigm.channels or ()), *f"{_MOST_NEEDED[paradigm.kind]} {_ELECTRODES}".split()):
        names.setdefault(channel_key(name), name)
    if not 1 <= count <= len(names):
        raise OptionError(f"A simulated BrainAmp has 1 to {len(names)} channels, not {count}.")
    return tuple(Channel(name) for name in list(names.values())[:count])


def _biosemi_cap(count: int) -> tuple[Channel, ...]:
    if f"biosemi{count}" not in MONTAGES:
        sizes = listing(montage.removeprefix("biosemi") for montage in MONTAGES)
        raise OptionError(f"BioSemi has no cap of {count} electrodes. Its caps have {sizes}.")
    pins = [Channel(f"{chr(ord('A') + index // 32)}{index % 32 + 1}") for index in range(count)]
    external = [Channel(f"EX{index + 1}", "aux") for index in range(_EXTERNAL_INPUTS)]
    return apply_montage(pins + external, f"biosemi{count}")


class Hardware:
    """`channels` are named after their electrodes, and `montage` is the one that a BioSemi's stream needs for that."""

    def __init__(self, amplifier: str, paradigm: Paradigm, electrodes: int, sample_rate: float | None, seed: int):
        if amplifier not in USUAL_RATES:
            raise OptionError(f"There is no simulated amplifier '{amplifier}'. {suggestion(amplifier, USUAL_RATES)}")
        self.sample_rate = USUAL_RATES[amplifier] if sample_rate is None else float(sample_rate)
        if not _LOWEST_RATE <= self.sample_rate <= SAMPLE_RATE:
            raise OptionError(f"The sample rate is {self.sample_rate:g} Hz. Give {_LOWEST_RATE:g} to {SAMPLE_RATE:g}.")
        self.unreferenced = amplifier == "biosemi"
        self.montage = f"biosemi{electrodes}" if self.unreferenced else None
        self.channels = _biosemi_cap(electrodes) if self.unreferenced else _brainamp_cap(paradigm, electrodes)
        self.electrodes = [channel.name for channel in self.channels[:electrodes]]
        self._random = random = np.random.default_rng([abs(seed), 3])
        self._phases = random.uniform(0, 2 * np.pi, 4)
        # How much each channel gets of the mains' sine and cosine, of the common mode, and of a constant.
        self._pickup = np.zeros((4, len(self.channels)), np.float32)
        self._pickup[:2, :electrodes] = random.normal([[3.0], [0.0]], 1.0, (2, electrodes))
        if self.unreferenced:
            self._pickup[2, :electrodes] = 1
            self._pickup[3, :electrodes] = random.uniform(-_OFFSET_MICROVOLTS, _OFFSET_MICROVOLTS, electrodes)
            self._pickup[3, electrodes:] = random.normal(_OPEN_INPUT_MICROVOLTS, 200, _EXTERNAL_INPUTS)

    def measure(self, eeg: FloatArray, seconds: FloatArray) -> FloatArray:
        """(samples, channels) as the amplifier reports them."""
        samples = self._random.random((len(seconds), len(self.channels)), np.float32) - np.float32(0.5)
        samples *= _NOISE_PER_ROOT_HZ * (12 * self.sample_rate / 2) ** 0.5
        samples[:, : eeg.shape[1]] += eeg
        mains = 2 * np.pi * _MAINS_HZ * seconds + self._phases[0]
        hum = np.sin(mains)
        sway = np.sin(2 * np.pi * seconds[:, None] * [0.11, 0.73, 6.1] + self._phases[1:]) @ [120.0, 30.0, 6.0]
        waves = np.array([hum, np.cos(mains), 60 * hum + sway, np.ones(len(seconds))], np.float32)
        samples += waves.T @ self._pickup
        return samples
