import threading
from contextlib import contextmanager

import numpy as np
import pytest

from bci_server.acquisition.replay import Replay
from bci_server.core.channels import Channel
from bci_server.core.errors import OptionError
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording, SignalInfo


def recording(name, reference=None, pause=0.0, gaps=()):
    channels = (Channel("Oz", "eeg", "A29"), Channel("EX1"), Channel("Status", "aux"), Channel("<µ & x>", "eog"))
    samples = np.random.default_rng(0).normal(0, 10, (2000, 4)).astype(np.float32)
    times = np.arange(2000) / 256.25 + pause * (np.arange(2000) >= 1000)
    markers = (Marker(times[0], "0"), Marker(times[700], "Stimulus/S  1"), Marker(times[1500], "é"))
    return Recording(SignalInfo(name, 256.25, channels, True, reference), samples, times, markers, gaps)


@contextmanager
def playing(replay, progress=lambda share, stage: None):
    stop = threading.Event()
    thread = threading.Thread(target=replay.run, args=(stop, progress))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("reference", [None, "average", ("Oz", "EX1")])
def test_a_source_gets_back_the_very_recording(name, connect, reference):
    original, shares = recording(name, reference), []
    replay = Replay(original, speed=50)
    assert not replay.wait_for_consumer(0.01)
    reader = connect(name)
    assert replay.wait_for_consumer(20)
    with playing(replay, lambda share, stage: shares.append(share)):
        reader.take(2000, markers=3)
    assert reader.source.info == original.info
    assert np.array_equal(reader.samples, original.samples)
    assert reader.times - replay.started_at == pytest.approx(original.times, abs=1e-6)
    assert reader.texts == [marker.text for marker in original.markers]
    assert (reader.gaps, shares[-1]) == ([], 1)
    reader.reach("lost")


@pytest.mark.parametrize("pause", [0.0, 0.01, 10.0])
def test_gaps_and_the_seam_of_a_loop_are_gaps(name, connect, pause):
    replay = Replay(recording("file", pause=pause, gaps=(1000,)), name, speed=50, loop=True)
    reader = connect(name)
    with playing(replay):
        reader.take(4000, markers=6)
    assert reader.gaps[:3] == [1000, 2000, 3000]
    expected = reader.times[[0, 700, 1500, 2000, 2700, 3500]]
    assert [marker.time for marker in reader.markers[:6]] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("options", [{"speed": 0}, {"speed": float("nan")}, {"name": ""}, {"name": "a\nb"}])
def test_bad_options_are_refused(name, options):
    with pytest.raises(OptionError):
        Replay(recording(name), **options)
