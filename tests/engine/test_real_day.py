"""A loose electrode, late markers and learning, through the running server."""

import json
import signal
import threading
import time
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
import psutil

from bci_server.acquisition.outlets import SignalOutlet
from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.client import Client
from bci_server.core.paradigms import load_paradigm
from bci_server.recordings import read_recording
from bci_server.storage.model_file import load_model, save_model
from benchmarks.disturbances import lag, loose
from tests.support.driving import ARM, Pump, get_moving, states, stop_reason
from tests.support.server import Server, messages, unique, until
from tests.support.signals import PARADIGMS, joined, player, recording, running, unlabelled


def refitters(server):
    found = []
    for child in server.children:
        with suppress(psutil.NoSuchProcess):
            found += [child] if child.nice() > psutil.Process().nice() else []
    return found


def is_at_rest(processes):
    before = [each.cpu_times() for each in processes]
    time.sleep(0.3)
    asleep = all(each.status() == psutil.STATUS_SLEEPING for each in processes)
    return processes and asleep and before == [each.cpu_times() for each in processes]


def test_a_real_person_is_decoded_through_a_loose_electrode_and_late_markers(server, data_dir, tmp_path):
    paradigm = load_paradigm(data_dir / "speller32/paradigm.toml")
    runs = [read_recording(file) for file in sorted((data_dir / "speller32/day1").glob("*.vhdr"))]
    save_model(model := train(runs[:3], paradigm), tmp_path / "model.bci")
    clean = joined(runs[3:])
    truths = [paradigm.labels[label] for _, label in paradigm.labelled_trials(clean.markers)]
    channel = "Ch3"  # of the eight, one whose loss costs about the median
    disturbed = lag(loose(clean, channel, start=0.5), 17)
    replay, headset = player(server, unlabelled(disturbed, paradigm), speed=40)
    server.decode(headset, tmp_path / "model.bci", "fixed")
    dropped = []

    def give_each_refit_its_time(share, stage):
        """At this speed, the seconds of signal that it is allowed would pass in a moment."""
        server.post(f"{headset}/markers", {"text": "answered once the headset has caught up"})
        if (now := server.get(headset)["dropped_channels"]) != dropped:
            until(lambda: is_at_rest(refitters(server)), 200)
            dropped[:] = now

    with server.socket(f"{headset}/events?topics=decision,status", max_queue=None) as socket:
        replay.run(threading.Event(), give_each_refit_its_time)
        heard, incoming = [], messages(socket)
        while len(decisions := [each for each in heard if each["type"] == "decision"]) < len(truths):
            heard.append(next(incoming))
        view = server.get(headset)
    server.call("DELETE", headset)

    accuracy = np.mean([each["label"] == truth for each, truth in zip(decisions, truths, strict=True)])
    offline = evaluate(model, [disturbed]).trials
    assert np.mean([live["label"] == each.label for live, each in zip(decisions, offline, strict=True)]) >= 0.95
    assert accuracy >= evaluate(model, [clean]).accuracy - 0.05
    assert all(0 <= each["attending"] <= 1 for each in decisions if each["label"])
    assert view["dropped_because"][channel] == "is loose"
    assert 13 <= view["lag_ms"] <= 21
    details = " ".join(each["detail"] for each in heard if each["type"] == "status")
    assert f"Channel {channel} is loose" in details
    assert "lag against the calibration is +1" in details


def test_a_change_of_electrodes_disarms_either_way_and_the_rest_may_drive(server, model_files):
    source = recording("drive", 1)
    first = next(marker.time for marker in source.markers if marker.text == "forward")
    second = source.samples[round((first + 1) * 250) :][:250]
    outlet = SignalOutlet.describing(replace(source.info, name=unique()), unique())
    headset = f"/v1/headsets/{server.post('/v1/headsets', {'stream': outlet.name})['id']}"
    server.decode(headset, model_files("drive"))
    channel = load_model(model_files("drive")).decoder.task.channels[-1]
    with running(pump := Pump(outlet, second)), server.socket(f"{headset}/drive") as socket:
        assert "warning" not in get_moving(socket)
        pump.samples = second * [name != channel for name in source.info.names]
        assert f"without {channel}" in stop_reason(socket)
        socket.send(json.dumps(ARM))
        refusal = next(state for state in states(socket) if state["armed"] or "cannot arm" in state["reason"])
        assert "still being estimated" in refusal["reason"]
        assert channel in get_moving(socket)["warning"]
        pump.samples = second
        while f"taken back {channel}" not in stop_reason(socket):  # a busy machine may have tripped it
            assert server.get(headset)["dropped_channels"]
            get_moving(socket)
        assert not any(state["armed"] for state in islice(states(socket), 5))
        assert "warning" not in get_moving(socket)
    server.call("DELETE", headset)


def test_what_is_learned_survives_dead_processes_and_can_be_saved(tmp_path):
    paradigm = PARADIGMS["ssvep"]
    save_model(train([recording("ssvep", 1)], paradigm), tmp_path / "short.bci")
    save_model(train([], paradigm, "fbcca"), tmp_path / "fixed.bci")
    use = unlabelled(recording("ssvep", 6, seed=1), paradigm)
    with Server(tmp_path) as server, Client(server.url) as client:
        replay, path = player(server, use, speed=10, loop=True)
        headset = client.headset(path.split("/")[-1])
        assert "no model" in server.post(f"{path}/decoder/save", expect=409)["detail"]
        request = {"model": client.import_model(tmp_path / "fixed.bci"), "mode": "fixed", "learn": True}
        assert "nothing to learn" in server.call("PUT", f"{path}/decoder", request, expect=422)["detail"]
        headset.decode(short := client.import_model(tmp_path / "short.bci"), "fixed", learn=True)
        with running(replay):
            learned = until(lambda: headset.info()["learned"])
            (refitter,) = refitters(server)
            refitter.kill()
            until(lambda: headset.info()["learned"] > learned)
            saved = server.get(f"/v1/models/{headset.save_model()}")
            assert saved["learned_trials"] > learned
            stored = server.get(f"/v1/models/{short}")
            assert stored["learned_trials"] == 0
            assert stored["created"] < saved["created"]
            server.stop(signal.SIGKILL)

            with Server(tmp_path) as server:
                until(lambda: server.get(path)["learned"])
                assert server.get(path)["learned"] >= saved["learned_trials"]
                assert server.get(path)["decoder"]["learn"]
                fresh = server.call("PUT", f"{path}/decoder", {"model": short, "mode": "fixed"})
                assert (fresh["learned"], fresh["decoder"]["learn"]) == (0, False)
                assert not list((server.data_dir / "headsets").rglob("*.bci"))
