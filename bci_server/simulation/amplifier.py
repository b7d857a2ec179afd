"""A simulated person on a simulated amplifier, as real LSL outlets shaped like the connector's."""

import math
import threading
from collections.abc import Callable

import numpy as np

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import Fields, MarkerOutlet, SignalOutlet
from bci_server.conventions.triggers import CODE_MASK
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import OptionError
from bci_server.core.paradigm import Paradigm, TaskClass
from bci_server.simulation.cues import SIMULATED
from bci_server.simulation.disturbances import Disturbances, Disturber
from bci_server.simulation.hardware import Hardware
from bci_server.simulation.person import Person, shuffled_classes

_NAMES = {"biosemi": "BioSemi", "brainamp": "BrainAmpSeries"}
_ELECTRODES = {"biosemi": 64, "brainamp": 32}
_CHUNK_SECONDS = {"biosemi": 1 / 64, "brainamp": 0.1}
_MAKERS: dict[str, Fields] = {
    "biosemi": [("manufacturer", "BioSemi"), ("model", "simulated")],
    "brainamp": [("manufacturer", "Brain Products"), ("model", "BrainAmp, simulated")],
}
_STATUS_BITS = -8_192_000
_PULSE_SECONDS = 0.008
_HEAD_START_SECONDS = 0.004
_CUE_SECONDS = 0.1


def _trigger_code(text: str) -> int | None:
    is_number = text.isascii() and text.isdigit() and len(text) <= 5 and text[0] != "0"
    return int(text) if is_number and int(text) <= CODE_MASK else None


class SimulatedAmplifier:
    """Its outlets are listed from now until `run` ends or `close` is called. Any thread may call its methods.

    A BioSemi's stream names its inputs, so it is connected with `montage`. Times are on the LSL clock.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        amplifier: str = "biosemi",
        *,
        name: str | None = None,
        channels: int | None = None,
        sample_rate: float | None = None,
        chunk_seconds: float | None = None,
        seed: int = 0,
        person: int = 0,
        strength: float = 1.0,
    ) -> None:
        electrodes = _ELECTRODES.get(amplifier, 0) if channels is None else channels
        self._hardware = hardware = Hardware(amplifier, paradigm, electrodes, sample_rate, seed)
        chunk_seconds = _CHUNK_SECONDS[amplifier] if chunk_seconds is None else chunk_seconds
        if not 0 < chunk_seconds <= 1:
            raise OptionError(f"The chunks are to last {chunk_seconds:g} s. Give more than 0 and at most 1.")
        self.paradigm, self.amplifier = paradigm, amplifier
        self.name = _NAMES[amplifier] if name is None else name
        self.montage, self.sample_rate = hardware.montage, hardware.sample_rate
        self.source_id = f"{SIMULATED}{self.name}-{person}"
        self._person = Person(hardware.electrodes, self.sample_rate, person=person, seed=seed, strength=strength)
        self._disturber = Disturber(hardware.electrodes, self.sample_rate, seed)
        self._size = max(1, round(chunk_seconds * self.sample_rate))
        self._pulse = max(2, round(_PULSE_SECONDS * self.sample_rate))
        self._pulses: dict[int, int] = {}  # the first sample of each, and its code
        self._next = 0  # the first sample that is not sent yet
        self._lock = threading.Lock()
        self._markers = MarkerOutlet(f"{self.name}-Markers", f"{self.source_id}_markers")
        sections = {"acquisition": _MAKERS[amplifier]}
        self._signal = SignalOutlet(self.name, self.source_id, self.sample_rate, self._channel_fields(), sections)
        self._origin = clock()

    def _channel_fields(self) -> list[Fields]:
        labels = [channel.alias or channel.name for channel in self._hardware.channels]
        labels = ["Trig1", *labels] if self.amplifier == "biosemi" else labels
        return [[("label", label), ("type", "EEG"), ("unit", "microvolts")] for label in labels]

    def attend(
        self,
        label: str | None,
        onset: float | None = None,
        seconds: float | None = None,
        paradigm: Paradigm | None = None,
    ) -> None:
        """Have the person do one thing from `onset` (now by default), for `seconds` or until told otherwise.

        `onset` also sets the flicker's phase. `paradigm` switches the person to another task, and stays in force.
        """
        start = (clock() if onset is None else onset) - self._origin
        if not math.isfinite(start) or not (seconds is None or seconds >= 0):
            raise OptionError(f"The onset is {onset} and the length {seconds}. Give a time, and seconds from 0 up.")
        with self._lock:
            self._person.attend(paradigm or self.paradigm, label, start, seconds)
            self.paradigm = paradigm or self.paradigm

    @property
    def disturbances(self) -> Disturbances:
        return self._disturber.disturbances

    def disturb(self, disturbances: Disturbances) -> None:
        """From now on, and in place of those before."""
        with self._lock:
            self._disturber.set(disturbances)

    def send_marker(self, text: str, time: float | None = None) -> None:
        """A BioSemi puts a number on `Trig1` if that sample is yet to be sent. All else goes on the marker stream."""
        code = _trigger_code(text)
        with self._lock:
            time = clock() if time is None else time
            if not math.isfinite(time):
                raise OptionError(f"The marker's time is {time}. Give seconds on the LSL clock.")
            time += self.disturbances.lag_ms / 1000
            first = round((time - self._origin) * self.sample_rate)
            line_is_free = all(abs(first - other) > self._pulse for other in self._pulses)
            if code and self.amplifier == "biosemi" and first >= self._next and line_is_free:
                self._pulses[first] = code
                return
        is_brainamp = self.amplifier == "brainamp"
        # On a BrainAmp a bare 0 is the trigger port's return to rest.
        self._markers.push("0.0" if is_brainamp and text == "0" else text, time)
        if code and is_brainamp:
            self._markers.push("0", time + _PULSE_SECONDS)

    def wait_for_consumer(self, timeout: float) -> bool:
        return self._signal.wait_for_consumer(timeout)

    def run(self, stop: threading.Event) -> None:
        """Stream in real time until `stop` is set."""
        try:
            with self._lock:
                self._next = int((clock() - self._origin) * self.sample_rate)
            while True:
                seconds = np.arange(self._next, self._next + self._size) / self.sample_rate
                due = self._origin + float(seconds[-1])
                # The chunk is made just ahead of its time, so that the making is not counted as latency.
                if stop.wait(max(due - _HEAD_START_SECONDS - clock(), 0.0)):
                    return
                with self._lock:
                    samples = self._hardware.measure(self._disturber.apply(self._person.eeg(seconds), seconds), seconds)
                stop.wait(max(due - clock(), 0.0))
                self._signal.push(self._with_triggers(samples), due)
        finally:
            self.close()

    def close(self) -> None:
        self._signal.close()
        self._markers.close()

    def _with_triggers(self, samples: FloatArray) -> FloatArray:
        with self._lock:
            start, self._next = self._next, self._next + len(samples)
            if self.amplifier != "biosemi":
                return samples
            self._pulses = {first: code for first, code in self._pulses.items() if first + self._pulse >= start}
            levels = np.full((len(samples), 1), _STATUS_BITS, np.float32)
            for first, code in self._pulses.items():
                levels[max(first - start, 0) : first + self._pulse - start] += code
        return np.hstack([levels, samples])


def run_trials(
    amplifier: SimulatedAmplifier,
    stop: threading.Event,
    on_cue: Callable[[TaskClass, float], None] | None = None,
    *,
    rest_seconds: float = 1.0,
    seed: int = 0,
    guided: threading.Event | None = None,
) -> None:
    """Cue shuffled trials with their markers until `stop` is set. `on_cue` gets each one's class and onset.

    The amplifier's `run` goes on in another thread. While `guided` is set, somebody else gives the cues; the trials
    then go on in the paradigm that they used.
    """
    if not 0 <= rest_seconds < math.inf:
        raise OptionError(f"The rest is {rest_seconds:g} s. Give seconds from 0 up.")
    paradigm, random = amplifier.paradigm, np.random.default_rng(abs(seed))
    tasks, onset = shuffled_classes(paradigm, random), clock() + rest_seconds
    while not stop.wait(max(onset - _CUE_SECONDS - clock(), 0.0)):
        if guided and guided.is_set():
            onset = clock() + max(rest_seconds, 2 * _CUE_SECONDS)
            continue
        if amplifier.paradigm != paradigm:
            paradigm = amplifier.paradigm
            tasks = shuffled_classes(paradigm, random)
        task, seconds = next(tasks), paradigm.task_seconds[1]
        onset = max(onset, clock() + _CUE_SECONDS / 2)
        amplifier.attend(task.label, onset, seconds, paradigm)
        amplifier.send_marker(task.marker, onset)
        if on_cue:
            on_cue(task, onset)
        onset += seconds + rest_seconds + random.uniform(0, 0.05)
