"""The gate in the real server, with a simulated person who wants to go forward."""

import json
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import psutil
import pytest

from bci_server.acquisition.outlets import SignalOutlet
from bci_server.client import Client
from tests.support.driving import Pump, get_moving, states, stop_reason
from tests.support.server import Server, is_running, messages, unique, until
from tests.support.signals import PARADIGMS, amplifier, live_headset, recording, running


@pytest.fixture(scope="module")
def forward(server, model_files):
    with live_headset(server, model_files("drive")) as (device, headset):
        device.attend("forward")
        yield headset


@pytest.mark.parametrize("fault", ["emergency", "stopped by the client", "heartbeat", "model", "understood", "died"])
def test_each_fault_stops_it_and_it_stays_stopped(server, model_files, forward, fault):
    other_model = server.import_model(model_files("drive"))
    pid = server.get(forward)["pid"]
    with server.socket(f"{forward}/drive") as socket:
        assert get_moving(socket)["linear"] <= 0.5
        {
            "emergency": lambda: server.post(f"{forward}/stop"),
            "stopped by the client": lambda: socket.send('{"type": "stop"}'),
            "heartbeat": lambda: None,
            "model": lambda: server.call("PUT", f"{forward}/decoder", {"model": other_model, "mode": "continuous"}),
            "understood": lambda: socket.send("halt"),
            "died": lambda: psutil.Process(pid).kill(),
        }[fault]()
        assert fault in stop_reason(socket, heartbeat=fault != "heartbeat")
        assert not any(state["armed"] or state["linear"] for state in islice(states(socket), 10))


def test_a_controller_that_reads_slowly_is_disarmed_once_it_says_what_it_has_seen(server, forward):
    with server.socket(f"{forward}/drive", max_queue=None) as socket:
        first = get_moving(socket)
        assert "seen" in first["notice"]
        assert "warning" not in first
        for state in states(socket, heartbeat=False):
            socket.send(json.dumps({"type": "heartbeat", "seen": state["seq"]}))
            if not server.get(forward)["armed"]:
                break
            time.sleep(0.1)  # half the server's rate
        behind = [state, *takewhile(lambda each: each["armed"], states(socket, heartbeat=False))]
        assert [each["seq"] for each in behind] == list(range(state["seq"], state["seq"] + len(behind)))
        assert behind[-1]["time"] - state["time"] < 0.5
        assert "notice" not in behind[-1]
        assert "behind" in stop_reason(socket)


def test_it_takes_one_controller_at_a_time(server, forward):
    with server.socket(f"{forward}/drive") as first:
        next(states(first))
        with server.socket(f"{forward}/drive") as second:
            assert "another client" in json.loads(second.recv(30))["reason"]
        assert get_moving(first)["valid_for_ms"] == 250


def test_the_python_client_keeps_the_heartbeat_only_while_it_is_read(server, forward):
    with Client(server.url) as client, client.headset(forward.split("/")[-1]).drive() as drive:
        reading = iter(drive)
        while (state := next(reading)).linear == 0:
            if not state.armed:
                drive.arm({"forward": {"linear": 0.2}})
        until(lambda: not server.get(forward)["armed"])
        assert "heartbeat" in next(reading).reason
        time.sleep(0.6)
        drive.arm({"forward": {"linear": 0.2}})
        state = next(reading)
        assert (state.armed, state.notice) == (True, None)


def test_a_dead_amplifier_stops_it_and_its_return_restores_all_but_the_arming(server, model_files):
    with ExitStack() as stack:
        with amplifier() as device:
            headset = server.connect(device.name)
            server.decode(headset, model_files("drive"))
            calibration = server.calibrate(PARADIGMS["drive"], headset)
            device.attend("forward")
            get_moving(socket := stack.enter_context(server.socket(f"{headset}/drive")))
        assert "no samples" in stop_reason(socket)
    with amplifier(name=device.name, channels=3), server.socket(f"{headset}/events") as events:
        assert any("The model needs" in status["detail"] for status in messages(events, "status"))
    with amplifier(name=device.name) as device, server.socket(f"{headset}/events") as events:
        device.attend("forward")
        assert any(prediction["intent"] == "forward" for prediction in messages(events, "prediction"))
        assert not server.get(headset)["armed"]
        server.post(f"{headset}/markers", {"text": "forward"})
        until(lambda: server.get(calibration)["trials"]["forward"] == 1)
    server.call("DELETE", headset)


def test_a_flat_signal_stops_it(server, model_files):
    source = recording("drive", 1)
    first = next(marker.time for marker in source.markers if marker.text == "forward")
    # One whole second holds a whole number of the flicker's periods, so it can be repeated.
    second = source.samples[round((first + 1) * 250) :][:250]
    outlet = SignalOutlet.describing(replace(source.info, name=unique()), unique())
    headset = f"/v1/headsets/{server.post('/v1/headsets', {'stream': outlet.name})['id']}"
    server.decode(headset, model_files("drive"))
    with running(pump := Pump(outlet, second)), server.socket(f"{headset}/drive") as socket:
        get_moving(socket)
        pump.samples = np.zeros_like(second)
        assert "is flat" in stop_reason(socket)
    server.call("DELETE", headset)


def test_settings_bring_a_chair_up_disarmed_and_sigterm_stops_it_first(tmp_path, model_files):
    name = unique()
    settings = f"max_linear = 0.1\n[[headsets]]\nid = 'chair'\nstream = '{name}'\nmodel = '{model_files('drive')}'"
    (tmp_path / "settings.toml").write_text(settings)
    with Server(tmp_path, "--config", tmp_path / "settings.toml") as server:
        assert server.get("/v1/headsets/chair")["state"] == "connecting"
        with amplifier(name=name) as device, server.socket("/v1/headsets/chair/drive") as socket:
            assert not next(states(socket))["armed"]
            device.attend("forward")
            assert get_moving(socket)["linear"] <= 0.1
            children = server.children
            server.process.terminate()
            assert "shutting down" in stop_reason(socket, heartbeat=False)
            assert server.stop() == 0
        assert not any(map(is_running, children))
        records = [json.loads(line) for line in server.output.splitlines() if line.startswith("{")]
        assert any(record.get("headset") == "chair" and "shutting" in record.get("reason", "") for record in records)
