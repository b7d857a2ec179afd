"""A simulated calibration run, as a recording."""

from itertools import islice

import numpy as np

from bci_server.core.errors import OptionError
from bci_server.core.markers import Marker
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Recording, SignalInfo
from bci_server.simulation.disturbances import Disturbances, Disturber
from bci_server.simulation.hardware import Hardware
from bci_server.simulation.person import Person, shuffled_classes

_MARGIN_SECONDS = 2.0
_BLOCK = 2048


def simulate_recording(
    paradigm: Paradigm,
    *,
    trials_per_class: int,
    amplifier: str = "brainamp",
    channels: int = 32,
    sample_rate: float | None = None,
    seed: int = 0,
    person: int = 0,
    strength: float = 1.0,
    rest_seconds: float = 0.75,
    disturbances: Disturbances | None = None,
) -> Recording:
    """Cued trials in shuffled rounds. `person` fixes the anatomy and the response, and `seed` the noise and order."""
    if trials_per_class < 0 or not rest_seconds >= 0:
        raise OptionError(f"{trials_per_class} trials a class with {rest_seconds:g} s of rest: neither may be below 0.")
    hardware = Hardware(amplifier, paradigm, channels, sample_rate, seed)
    rate, task_seconds = hardware.sample_rate, paradigm.task_seconds[1]
    subject = Person(hardware.electrodes, rate, person=person, seed=seed, strength=strength)
    disturber = Disturber(hardware.electrodes, rate, seed)
    disturber.set(disturbances or Disturbances())
    random = np.random.default_rng([seed, 4])
    markers, now = [], _MARGIN_SECONDS
    for task in islice(shuffled_classes(paradigm, random), trials_per_class * len(paradigm.classes)):
        onset = round(now * rate) / rate
        subject.attend(paradigm, task.label, onset, task_seconds)
        markers.append(Marker(onset + disturber.disturbances.lag_ms / 1000, task.marker))
        now += task_seconds + rest_seconds + random.uniform(0, 0.05)  # so that the mains is not locked to the trials
    times = np.arange(round((now + _MARGIN_SECONDS) * rate)) / rate
    samples = np.empty((len(times), len(hardware.channels)), np.float32)
    for start in range(0, len(times), _BLOCK):
        seconds = times[start : start + _BLOCK]
        samples[start : start + _BLOCK] = hardware.measure(disturber.apply(subject.eeg(seconds), seconds), seconds)
    info = SignalInfo(f"simulated {amplifier}", rate, hardware.channels, hardware.unreferenced)
    return Recording(info, samples, times, tuple(markers))
