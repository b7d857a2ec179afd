"""What the speed benchmarks share: amplifier-shaped outlets that log their pushes, and models to run on them."""

import multiprocessing
import time
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import SignalOutlet
from bci_server.core.paradigms import load_paradigm
from bci_server.simulation.offline import simulate_recording
from tests.support.server import unique

SPAWN = multiprocessing.get_context("spawn")
CHUNKS_A_SECOND = 64
_LOGGED_CHUNKS = 1 << 14


@dataclass
class Amplifier:
    """BioSemi-shaped: Trig1, the electrodes, EX1 to EX8. It plays noise, which costs a decoder as much as EEG."""

    electrodes: int = 64
    rate: int = 2048
    name: str = field(default_factory=lambda: unique("BioSemi"))

    def __post_init__(self) -> None:
        self.size = round(self.rate / CHUNKS_A_SECOND)
        self.origin, self.sent = SPAWN.RawValue("d", 0.0), SPAWN.RawValue("q", 0)
        self._pushed_at = SPAWN.RawArray("d", _LOGGED_CHUNKS)

    def pushed_at(self, stamp: float) -> float:
        """When the chunk was pushed that holds the sample with this timestamp."""
        return self._pushed_at[round((stamp - self.origin.value) * self.rate) // self.size % _LOGGED_CHUNKS]

    def open(self) -> None:
        pins = [f"{'ABCDEFGHI'[at // 32]}{at % 32 + 1}" for at in range(self.electrodes)]
        labels = ["Trig1", *pins, *(f"EX{number}" for number in range(1, 9))]
        fields = [[("label", label), ("type", "EEG"), ("unit", "microvolts")] for label in labels]
        self._outlet = SignalOutlet(self.name, self.name, self.rate, fields, {})
        random = np.random.default_rng(0)
        noise = random.normal(0, 20, (3 * CHUNKS_A_SECOND, self.size, len(labels)))
        self._chunks = (noise + random.uniform(-20_000, 20_000, len(labels))).astype(np.float32)
        self._chunks[..., 0], self._chunks[..., -8:] = -8_192_000, 259_000

    @property
    def due(self) -> float:
        return self.origin.value + ((self.sent.value + 1) * self.size - 1) / self.rate

    def push(self) -> None:
        number, stamp = self.sent.value, self.due
        self._pushed_at[number % _LOGGED_CHUNKS] = clock()
        self._outlet.push(self._chunks[number % len(self._chunks)], stamp)
        self.sent.value += 1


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


def simulated(paradigm: str, trials: int, electrodes: int = 64):
    return simulate_recording(
        load_paradigm(paradigm), trials_per_class=trials, amplifier="biosemi", channels=electrodes, sample_rate=256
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
