"""What the speed benchmarks share: amplifier-shaped outlets that log their pushes, and models to run on them."""

import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
from scipy.signal import resample

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import SignalOutlet
from bci_server.core.paradigms import load_paradigm
from bci_server.simulation.offline import simulate_recording
from tests.support.server import unique

SPAWN = multiprocessing.get_context("spawn")
CHUNKS_A_SECOND = 64
_LOGGED_CHUNKS = 1 << 14
_LOOP_SECONDS = 20


@dataclass
class Amplifier:
    """BioSemi-shaped: Trig1, the electrodes, EX1 to EX8. It plays the simulated person in a paradigm, over and over."""

    electrodes: int = 64
    rate: int = 2048
    paradigm: str = "drive-imagery"
    name: str = field(default_factory=lambda: unique("BioSemi"))

    def __post_init__(self) -> None:
        self.size = round(self.rate / CHUNKS_A_SECOND)
        self.origin, self.sent = SPAWN.RawValue("d", 0.0), SPAWN.RawValue("q", 0)
        self.flat = SPAWN.RawValue("i", 0)  # an electrode to hold still, counted from 1
        self._pushed_at = SPAWN.RawArray("d", _LOGGED_CHUNKS)

    def pushed_at(self, stamp: float) -> float:
        """When the chunk was pushed that holds the sample with this timestamp."""
        return self._pushed_at[round((stamp - self.origin.value) * self.rate) // self.size % _LOGGED_CHUNKS]

    def onsets(self) -> Iterator[float]:
        """When its trials begin, from now on."""
        times = [marker.time for marker in _performance(self.paradigm).markers if 1 < marker.time < _LOOP_SECONDS - 2]
        every = (self.origin.value + turn * _LOOP_SECONDS + each for turn in count() for each in times)
        return (onset for onset in every if onset > clock())

    def open(self) -> None:
        pins = [f"{'ABCDEFGHI'[at // 32]}{at % 32 + 1}" for at in range(self.electrodes)]
        labels = ["Trig1", *pins, *(f"EX{number}" for number in range(1, 9))]
        fields = [[("label", label), ("type", "EEG"), ("unit", "microvolts")] for label in labels]
        self._outlet = SignalOutlet(self.name, self.name, self.rate, fields, {})
        self._chunks = _looping_chunks(self.paradigm, self.electrodes, self.size)

    @property
    def due(self) -> float:
        return self.origin.value + ((self.sent.value + 1) * self.size - 1) / self.rate

    def push(self) -> None:
        number, stamp = self.sent.value, self.due
        chunk = self._chunks[number % len(self._chunks)]
        if self.flat.value:
            chunk = chunk.copy()
            chunk[:, self.flat.value] = self._chunks[0, 0, self.flat.value]
        self._pushed_at[number % _LOGGED_CHUNKS] = clock()
        self._outlet.push(chunk, stamp)
        self.sent.value += 1


@cache
def _performance(paradigm: str):
    return simulated(paradigm, 2 if paradigm == "drive-imagery" else 1, seed=1)


@cache
def _looping_chunks(paradigm: str, electrodes: int, size: int) -> np.ndarray:
    """(chunks, samples, channels). On noise, the electrode watch and the test for artefacts would refuse to decode."""
    recording, length = _performance(paradigm), _LOOP_SECONDS * 256
    eeg = recording.samples[: length + 256, np.arange(electrodes) % 64].astype(np.float64)
    fade = np.linspace(0, 1, 256)[:, None]
    eeg[:256] = fade * eeg[:256] + (1 - fade) * eeg[length:]
    rows = np.empty((_LOOP_SECONDS * CHUNKS_A_SECOND * size, electrodes + 9), np.float32)
    rows[:, 0], rows[:, 1:-8], rows[:, -8:] = -8_192_000, resample(eeg[:length], len(rows)), 259_000
    return rows.reshape(-1, size, electrodes + 9)


def _play(amplifiers: list[Amplifier]) -> None:
    for amplifier in amplifiers:
        amplifier.open()
    for at, amplifier in enumerate(amplifiers):
        amplifier.origin.value = clock() + at / len(amplifiers) / CHUNKS_A_SECOND  # real ones share no clock
    while True:
        amplifier = min(amplifiers, key=lambda each: each.due)
        time.sleep(max(amplifier.due - clock(), 0))
        amplifier.push()


@contextmanager
def process(target, *arguments):
    child = SPAWN.Process(target=target, args=arguments, daemon=True)
    child.start()
    try:
        yield child
    finally:
        child.kill()
        child.join()


@contextmanager
def playing(*amplifiers: Amplifier):
    with process(_play, list(amplifiers)) as child:
        while not amplifiers[-1].sent.value and child.is_alive():
            time.sleep(0.05)
        yield


def simulated(paradigm: str, trials: int, electrodes: int = 64, seed: int = 0):
    return simulate_recording(
        load_paradigm(paradigm),
        trials_per_class=trials,
        amplifier="biosemi",
        channels=electrodes,
        sample_rate=256,
        seed=seed,
    )


def trained(folder: Path, paradigm: str, decoder: str, trials: int = 4, pins: bool = False) -> Path:
    """A model with a window of 1 s, for a 64-electrode cap. With `pins`, its channels keep the amplifier's names."""
    from bci_server.calibration.training import train
    from bci_server.storage.model_file import save_model

    path = folder / f"{decoder}.bci"
    recording = simulated(paradigm, trials)
    if pins:
        channels = tuple(replace(each, name=each.alias or each.name) for each in recording.info.channels)
        recording = replace(recording, info=replace(recording.info, channels=channels))
    save_model(train([recording], load_paradigm(paradigm), decoder, 1.0), path)
    return path


def percentiles(milliseconds: list[float]) -> tuple[float, float]:
    return float(np.median(milliseconds)), float(np.percentile(milliseconds, 99))
