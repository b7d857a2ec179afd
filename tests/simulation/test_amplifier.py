import threading
import time
import uuid
from contextlib import ExitStack

import numpy as np
import pytest

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.source import Source, SourceSettings
from bci_server.core.errors import OptionError
from bci_server.core.paradigms import load_paradigm
from bci_server.simulation.amplifier import SimulatedAmplifier, run_trials
from bci_server.simulation.offline import simulate_recording

SSVEP = load_paradigm("ssvep-4")


@pytest.fixture
def background():
    stop = threading.Event()
    with ExitStack() as cleanup:

        def start(work):
            thread = threading.Thread(target=work, args=(stop,))
            thread.start()
            cleanup.callback(thread.join)

        yield start
        stop.set()


@pytest.fixture
def connected(background):
    with ExitStack() as cleanup:

        def start(paradigm, kind, **options):
            amplifier = SimulatedAmplifier(paradigm, kind, name=f"test-{uuid.uuid4().hex[:12]}", **options)
            background(amplifier.run)
            source = Source(SourceSettings(amplifier.name, montage=amplifier.montage))
            cleanup.callback(source.close)
            source.connect(20)
            return amplifier, source

        yield start


def read(source, until=0.0, markers=0):
    chunks, found, deadline = [], [], time.monotonic() + 20
    while not chunks or chunks[-1].times[-1] < until or len(found) < markers:
        assert time.monotonic() < deadline
        if chunk := source.read():
            chunks.append(chunk)
        found += source.markers()
    assert not any(chunk.follows_gap for chunk in chunks)
    return np.concatenate([each.samples for each in chunks]), np.concatenate([each.times for each in chunks]), found


@pytest.mark.parametrize(("kind", "electrodes"), [("biosemi", 64), ("brainamp", 32)])
def test_the_live_person_is_the_offline_one(connected, kind, electrodes):
    amplifier, source = connected(load_paradigm("drive-imagery"), kind, strength=30, seed=3)
    offline = simulate_recording(SSVEP, trials_per_class=1, amplifier=kind, channels=electrodes, strength=30)
    assert source.amplifier == kind
    assert set(source.info.channels) == set(offline.info.channels)
    assert (source.info.sample_rate, source.info.unreferenced) == (offline.info.sample_rate, kind == "biosemi")

    def response(samples, times, names, onset):
        during = (times > onset + 0.3) & (times < onset + 0.8)
        signal = (samples[:, names.index("Oz")] - samples[:, names.index("Fz")])[during]
        return np.mean((signal - signal.mean()) * np.exp(-2j * np.pi * 12 * (times[during] - onset)))

    onset = clock() + 0.1
    amplifier.attend("12Hz-180", onset, paradigm=SSVEP)
    samples, times, markers = read(source, onset + 0.8)
    cue = next(marker.time for marker in offline.markers if marker.text == "2")
    expected = response(offline.samples, offline.times, offline.info.names, cue)
    assert abs(np.angle(response(samples, times, source.info.names, onset) / expected)) < 0.2
    assert markers == []
    with pytest.raises(OptionError, match="no class 'left'"):
        amplifier.attend("left")


@pytest.mark.parametrize("kind", ["biosemi", "brainamp"])
def test_each_marker_comes_once_and_on_time(connected, kind):
    amplifier, source = connected(SSVEP, kind)
    read(source)
    now = clock()
    sent = [(now - 0.5, "4"), (now + 0.2, "1"), (now + 0.202, "2"), (now + 0.25, "1"), (now + 0.3, "A")]
    sent += [(now + 0.31, "70000")]
    for when, text in sent:
        amplifier.send_marker(text, when)
    markers = sorted(read(source, now + 0.45, len(sent))[2], key=lambda marker: marker.time)
    assert [marker.text for marker in markers] == [text for _, text in sent]
    assert [marker.time for marker in markers] == pytest.approx([when for when, _ in sent], abs=0.51 / 2048)


def test_trials_are_cued_with_their_markers(connected, background):
    classes = [{"label": "left", "marker": "1"}, {"label": "right"}]
    paradigm = load_paradigm({"kind": "imagery", "task_seconds": [0, 0.25], "classes": classes})
    (amplifier, source), cues = connected(paradigm, "biosemi", channels=16), []
    background(lambda stop: run_trials(amplifier, stop, lambda *cue: cues.append(cue), rest_seconds=0.05))
    markers = read(source, markers=3)[2][:2]
    assert [marker.text for marker in markers] == [task.marker for task, _ in cues[:2]]
    assert {marker.text for marker in markers} == {"1", "right"}
    assert [marker.time for marker in markers] == pytest.approx([onset for _, onset in cues[:2]], abs=0.001)
