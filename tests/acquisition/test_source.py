import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from bci_server.acquisition.lsl import clock, library
from bci_server.acquisition.watchdog import Watchdog
from bci_server.core.errors import NotFound

SENDER = """
import sys, time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "EEG", 3, 500, "float32", sys.argv[1] + "-id"))
while True:
    outlet.push_chunk([[1, 2, 3]] * 10)
    time.sleep(0.02)
"""


def restart_onto(reader, amplifier):
    before = reader.source.counters["reconnections"]
    reader.until(
        lambda: reader.source.counters["reconnections"] > before and reader.source.state == "streaming",
        meanwhile=lambda: amplifier.push(10),
    )


def test_a_silent_stream_is_stalled_with_the_reason_and_recovers(name, connector, connect):
    amplifier = connector(name)
    reader = connect(name)
    assert reader.source.state == "connecting"
    reader.reach("stalled")
    assert "has sent no sample" in reader.source.detail
    amplifier.push(10)
    reader.reach("streaming")
    reader.reach("stalled")
    assert reader.source.detail == "no samples for 0.25 s"
    amplifier.push(10)
    reader.take(20)
    assert reader.gaps == []
    assert reader.source.counters == {"samples": 20, "gaps": 0, "stalls": 2, "reconnections": 0}


@pytest.mark.parametrize(("seconds", "patience"), [(0.02, 0.25), (0.1, 0.25), (0.5, 1.0)])
def test_long_chunks_earn_patience_but_a_backlog_does_not(seconds, patience):
    watchdog = Watchdog(1000, 0.0)
    for step in range(5):
        watchdog.arrived(round(1000 * seconds), step * seconds)
    watchdog.arrived(2000, 4 * seconds + 2)
    assert watchdog.patience == pytest.approx(patience)


def test_samples_dropped_by_a_full_buffer_are_a_gap(name, connector, connect):
    amplifier = connector(name, ["Cz"], 100)
    reader = connect(name)
    amplifier.push(200)
    reader.take(200)
    last = amplifier.push(100_000)[-1]
    reader.until(lambda: reader.chunks[-1].times[-1] > last - 1e-4)
    assert len(reader.times) < 100_200
    assert reader.gaps == (np.flatnonzero(np.diff(reader.times) > 0.015) + 1).tolist()


@pytest.mark.parametrize("markers_jump_too", [True, False])
def test_a_clock_reset_is_a_gap_and_time_goes_on(name, connector, marker_connector, connect, markers_jump_too):
    amplifier, markers = connector(name), marker_connector(f"{name}-Markers")
    reader = connect(name)
    amplifier.next_stamp = clock() - 1.2
    amplifier.push(600)
    reader.take(600)
    amplifier.next_stamp -= 1000
    before = clock()
    stamps = amplifier.push(10)
    reader.take(610)
    markers.mark("A", stamps[5] if markers_jump_too else reader.times[605])
    reader.take(markers=1)
    assert reader.gaps == [600]
    assert before - 0.001 <= reader.times[-1] <= clock() + 0.02
    assert reader.markers[0].time == pytest.approx(reader.times[605], abs=1e-6)
    assert reader.noted("not on its LSL clock")


def test_stamps_from_the_calendar_are_brought_to_our_clock(name, connector, connect):
    amplifier = connector(name)
    reader = connect(name)
    amplifier.next_stamp, before = time.time(), clock()
    amplifier.push(10)
    reader.take(10)
    assert before - 0.001 <= reader.times[-1] <= clock() + 0.02


def test_markers_land_on_their_sample_despite_bursts_and_a_wrong_rate(name, connector, marker_connector, connect):
    amplifier, markers = connector(name, ["Cz"]), marker_connector(f"{name}-cues")
    reader = connect(name, markers=markers.name, marker_offset_ms=40)
    random, truth = np.random.default_rng(0), clock() + np.arange(10_000) / 505
    markers.mark("early", truth[4000] + 0.04)
    pushes = np.maximum.accumulate(truth[9::10] + random.exponential(0.001, 1000) + (random.random(1000) < 0.03) * 0.06)
    for index, stamp in enumerate(pushes):
        amplifier.outlet.push_chunk(np.zeros((10, 1)), stamp)
        if index % 5 == 4:
            reader.until(lambda sent=10 * index - 50: reader.source.counters["samples"] >= sent)
    markers.mark("late", truth[9000] + 0.04)
    reader.take(9900, markers=2)
    assert reader.gaps == []
    assert [np.abs(reader.times - marker.time).argmin() for marker in reader.markers] == [4000, 9000]


def test_numeric_and_undecodable_markers_become_text(name, connector, marker_connector, connect):
    connector(name)
    numbers, texts = marker_connector(f"{name}-numbers", "float32"), marker_connector(f"{name}-texts")
    of_numbers, of_texts = connect(name, markers=numbers.name), connect(name, markers=texts.name)
    for outlet, value in ((numbers, 3.0), (numbers, 2.5), (texts, ""), (texts, b"caf\xe9")):
        outlet.mark(value, clock())
    of_numbers.take(markers=2)
    of_texts.take(markers=1)
    assert (of_numbers.texts, of_texts.texts) == (["3", "2.5"], ["café"])


@pytest.mark.parametrize("source_id", [None, ""])
def test_a_restarted_connector_is_taken_up_again(name, connector, connect, source_id):
    first = connector(name, source_id=source_id)
    reader = connect(name)
    info = reader.source.info
    first.push(10)
    reader.take(10)
    first.close()
    reader.reach("lost")
    second = connector(name, source_id=source_id)
    restart_onto(reader, second)
    assert reader.source.info is info
    assert reader.gaps == [10]
    second.close()
    restart_onto(reader, connector(name, ["Oz", "Cz"], 250, source_id=source_id))
    assert (reader.source.info.names, reader.source.info.sample_rate) == (("Oz", "Cz"), 250)
    assert reader.chunks[-1].samples.shape[1] == 2


def test_a_restart_that_no_longer_fits_says_what_is_missing(name, connector, connect):
    first = connector(name)
    reader = connect(name, reference=("O1",))
    first.close()
    second = connector(name, ["Cz"])
    reader.until(lambda: "The reference needs O1" in reader.source.detail)
    assert reader.source.state == "lost"
    second.close()
    restart_onto(reader, connector(name))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
def test_a_frozen_connector_is_replaced(name, connector, connect):
    with subprocess.Popen([sys.executable, "-c", SENDER, name]) as sender:
        try:
            reader = connect(name)
            reader.reach("streaming")
            sender.send_signal(signal.SIGSTOP)
            reader.reach("stalled")
            restart_onto(reader, connector(name))
            assert reader.source.info.names == ("O1", "Oz", "O2")
            reader.source.close()
        finally:
            sender.kill()


def test_an_outlet_left_open_is_replaced_along_with_its_markers(name, connector, marker_connector, connect):
    connector(name), marker_connector(f"{name}-Markers")
    reader = connect(name)
    markers = marker_connector(f"{name}-Markers")
    restart_onto(reader, connector(name))
    markers.mark("A", clock())
    reader.take(markers=1)
    assert reader.texts == ["A"]


@pytest.mark.parametrize("source_ids", [("own", "other"), ("1" * 18, "2" * 18)])
def test_another_persons_headset_is_never_adopted(name, connector, connect, source_ids):
    own, other = (connector(name, source_id=each) for each in source_ids)
    reader = connect(name, source_id=source_ids[0])
    own.close()
    reader.until(lambda: "Another device has its name" in reader.source.detail, meanwhile=lambda: other.push(10))
    assert (reader.source.state, reader.chunks) == ("lost", [])


def test_a_marker_stream_may_come_late_and_restart(name, connector, marker_connector, connect):
    amplifier = connector(name)
    reader = connect(name)
    for source_id in ("first", "second"):
        markers = marker_connector(f"{name}-Markers", source_id=source_id)
        reader.until(lambda: reader.source.marker_stream, meanwhile=lambda: amplifier.push(10))
        assert not reader.noted("marker stream is gone")
        markers.mark(source_id, clock())
        reader.until(lambda text=source_id: text in reader.texts)
        markers.close()
        reader.until(lambda: reader.noted("marker stream is gone"))
    assert reader.source.counters["reconnections"] == 0


def test_each_of_two_namesakes_gets_its_own_markers(name, connector, marker_connector, connect):
    connector(name, source_id="amp1"), connector(name, source_id="amp10")
    streams = {each: marker_connector(f"{name}-Markers", source_id=f"{each}_markers") for each in ("amp1", "amp10")}
    reader = connect(name, source_id="amp1")
    for text, markers in streams.items():
        markers.mark(text, clock())
    reader.take(markers=1)
    assert reader.texts == ["amp1"]


ELSEWHERE = ["unshare", "--map-root-user", "--uts", sys.executable, "-c"]


def test_the_same_source_id_on_another_machine_is_somebody_elses_head(name, connector, connect):
    if not shutil.which("unshare") or subprocess.run([*ELSEWHERE, "pass"], capture_output=True).returncode:
        pytest.skip("needs a namespace of its own for another host name")
    own = connector(name)
    reader = connect(name)
    own.close()
    with subprocess.Popen([*ELSEWHERE, f"import socket; socket.sethostname('next-door'){SENDER}", name]) as other:
        try:
            reader.until(lambda: "on next-door" in reader.source.detail)
            assert (reader.source.state, reader.chunks) == ("lost", [])
            with pytest.raises(NotFound, match="is on localhost"):  # as after a restart of the headset's process
                connect(name, timeout=0, hostname="localhost")
            restart_onto(reader, connector(name))
            assert reader.source.info.names == ("O1", "Oz", "O2")
        finally:
            other.kill()


def test_a_named_marker_stream_may_start_after_the_headset(name, connector, connect):
    connector(name)
    reader = connect(name, markers=f"{name}-cues")
    line = connector(f"{name}-cues", ["Ch1"])
    reader.until(lambda: reader.source.marker_stream)
    line.push(np.array([[0], [0], [3], [3], [0], [-1], [5]]))
    reader.take(markers=2)
    assert reader.texts == ["3", "5"] and not reader.noted("yet")


def test_brain_products_other_marker_streams_are_found_unasked(name, connector, marker_connector, connect):
    connector(f"LiveAmpSN-{name}"), connector(f"actiCHamp-{name}")
    names = [f"LiveAmpSN-{name}-DeviceTrigger", f"LiveAmpSN-{name}-STETriggerIn", f"actiCHampMarkers-{name}"]
    outlets = [marker_connector(each) for each in names]
    live_amp, champ = connect(f"LiveAmpSN-{name}"), connect(f"actiCHamp-{name}")
    for code, outlet in enumerate(outlets, 1):
        outlet.mark("0", clock())
        outlet.mark(str(code), clock())
    live_amp.take(markers=2)
    champ.take(markers=1)
    assert (sorted(live_amp.texts), champ.texts) == (["1", "2"], ["3"])


@pytest.mark.parametrize("hidden", ["do_pull_chunk", "obj", "np_dtype"])
def test_a_pylsl_without_its_undocumented_parts_is_read_by_the_public_call(
    name, connector, connect, monkeypatch, hidden
):
    real = library().StreamInlet

    class Documented:
        def __init__(self, *arguments, **options):
            self._real = real(*arguments, **options)

        def __getattr__(self, attribute):
            if attribute == hidden:
                raise AttributeError(attribute)
            return getattr(self._real, attribute)

    monkeypatch.setattr(library(), "StreamInlet", Documented)
    amplifier, samples = connector(name), np.random.default_rng(0).normal(0, 10, (3000, 3)).astype(np.float32)
    reader = connect(name)
    stamps = amplifier.push(samples)
    reader.take(3000)
    assert np.array_equal(reader.samples, samples) and reader.times == pytest.approx(stamps, abs=1e-6)
    amplifier.close()
    reader.reach("lost")
