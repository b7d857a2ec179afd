"""Simulated recordings and models that many tests share, and ways to put them on LSL."""

import threading
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np

from bci_server.acquisition.replay import Replay
from bci_server.calibration.training import train
from bci_server.core.markers import Marker
from bci_server.core.paradigms import load_paradigm
from bci_server.recordings import XdfWriter
from bci_server.simulation.amplifier import SimulatedAmplifier
from bci_server.simulation.offline import simulate_recording
from tests.support.server import unique


def _shortened(name, end):
    paradigm = load_paradigm(name)
    return replace(paradigm, task_seconds=(paradigm.task_seconds[0], end), name=None)


PARADIGMS = {
    "ssvep": _shortened("ssvep-4", 1.14),
    "drive": _shortened("drive-ssvep", 2.5),
    "imagery": _shortened("drive-imagery", 2.5),
}
_RECIPES = {"ssvep": ("lcmv-ar", 1.0), "drive": ("auto", 1.0), "imagery": ("tsm", 1.5)}
PERSON = {"channels": 16, "sample_rate": 250.0, "strength": 2.0}


@cache
def recording(name, trials=6, seed=0, **changes):
    return simulate_recording(PARADIGMS[name], trials_per_class=trials, seed=seed, **PERSON | changes)


@cache
def model(name):
    return train([recording(name, 10)], PARADIGMS[name], *_RECIPES[name])


class Stuck(Executor):
    """Its calls are never done, unless a test settles `future`."""

    def submit(self, call):
        self.future = Future()
        return self.future


def unlabelled(source, paradigm):
    markers = (Marker(each.time, "trial") for each in source.markers if paradigm.starts_trial(each.text))
    return replace(source, markers=tuple(markers))


def joined(parts, pause=2.0):
    """One recording, with a gap before each later part."""
    starts = np.cumsum([0, *(part.times[-1] + pause for part in parts[:-1])])
    return replace(
        parts[0],
        samples=np.concatenate([part.samples for part in parts]),
        times=np.concatenate([part.times + start for part, start in zip(parts, starts, strict=True)]),
        markers=tuple(Marker(m.time + t, m.text) for part, t in zip(parts, starts, strict=True) for m in part.markers),
        gaps=tuple(np.cumsum([len(part.times) for part in parts[:-1]]).tolist()),
    )


def write_xdf(source, path):
    writer = XdfWriter(path, source.info)
    for chunk in source.chunks(1000):
        writer.write_chunk(chunk)
    for marker in source.markers:
        writer.write_marker(marker)
    writer.close()
    return path


@contextmanager
def running(device):
    stop = threading.Event()
    thread = threading.Thread(target=device.run, args=(stop,), daemon=True)
    thread.start()
    try:
        yield device
    finally:
        stop.set()
        thread.join()


def amplifier(paradigm="drive", name=None, **changes):
    """A context in which the simulated person is live."""
    settings = PERSON | {"chunk_seconds": 0.02, "seed": 7} | changes
    return running(SimulatedAmplifier(PARADIGMS[paradigm], "brainamp", name=name or unique(), **settings))


@contextmanager
def live_headset(server, model_file=None, **changes):
    """The simulated amplifier, and the path of a headset on it that decodes continuously."""
    with amplifier(**changes) as device:
        headset = server.connect(device.name)
        if model_file:
            server.decode(headset, model_file)
        yield device, headset
        server.call("DELETE", headset)


def player(server, source, speed=10.0, loop=False):
    """A replay that has not begun, and the path of a headset on it."""
    replay = Replay(source, unique(), speed, loop)
    made = server.post("/v1/headsets", {"stream": replay.name, "markers": f"{replay.name}-Markers"})
    assert replay.wait_for_consumer(30)
    return replay, f"/v1/headsets/{made['id']}"
