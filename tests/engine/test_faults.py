"""Faults injected into the real server."""

import json
import os
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from websockets.exceptions import ConnectionClosed

from bci_server.acquisition.lsl import clock, library
from bci_server.core.markers import Marker
from bci_server.storage.model_file import load_model
from tests.support.server import Server, is_running, messages, run_command, until
from tests.support.signals import PARADIGMS, live_headset, player, recording, running


def kill(server):
    children = server.children
    server.stop(signal.SIGKILL)
    until(lambda: not any(map(is_running, children)), what="the workers to end")


def total(server, calibration):
    return sum(server.get(calibration)["trials"].values())


def test_kill_9_loses_no_trial_and_leaves_no_half_written_model(tmp_path):
    with Server(tmp_path) as server:
        second = run_command("serve", "--port", "0", "--data-dir", server.data_dir)
        assert second.returncode == 2
        assert "Another server" in second.stderr
        replay, headset = player(server, recording("ssvep", 20))
        calibration = server.calibrate(PARADIGMS["ssvep"], headset)
        with running(replay):
            until(lambda: total(server, calibration) >= 9)
            reported = total(server, calibration)
            kill(server)

    with Server(tmp_path) as server:
        kept = total(server, calibration)
        assert kept >= reported
        replay, headset = player(server, recording("ssvep", 2, seed=1))
        server.call("PUT", f"{calibration}/headset", {"headset": headset.split("/")[-1]})
        with running(replay):
            until(lambda: total(server, calibration) == kept + 8)
        server.post(f"{calibration}/train")
        until(lambda: server.get(calibration)["progress"] > 0)
        kill(server)

    with Server(tmp_path) as server:
        assert server.get("/v1/models") == []
        assert "train again" in server.get(calibration)["error"]
        server.post(f"{calibration}/train")
        assert "cancelled" in server.post(f"{calibration}/cancel")["error"]
        model = server.train(calibration, decoder="lcmv-cc")
        server.post(f"{calibration}/train", {"decoder": "lcmv-cc"})
        while not any((server.data_dir / "scratch").iterdir()) and len(list(server.data_dir.rglob("*.bci"))) < 2:
            time.sleep(0.0005)  # until the second model is being saved
        kill(server)

    with Server(tmp_path) as server:
        assert not any((server.data_dir / "scratch").iterdir())
        assert all(load_model(path).decoder.name == "lcmv-cc" for path in server.data_dir.rglob("*.bci"))
        assert sum(server.get(f"/v1/models/{model}")["trials"].values()) >= kept + 8


def test_a_dead_worker_is_restarted_and_the_other_headset_notices_nothing(server, model_files):
    with ExitStack() as stack:
        (_, struck), (_, spared) = (stack.enter_context(live_headset(server, model_files("drive"))) for _ in range(2))
        events, other = (stack.enter_context(server.socket(f"{h}/events", max_queue=None)) for h in (struck, spared))
        calibration = server.calibrate(PARADIGMS["drive"], struck)
        before = next(messages(events, "prediction"))["seq"]
        psutil.Process(server.get(struck)["pid"]).kill()
        assert any("died" in status["detail"] for status in messages(events, "status"))
        assert next(messages(events, "prediction"))["seq"] > before
        server.post(f"{struck}/markers", {"text": "left"})
        until(lambda: total(server, calibration) == 1)
        assert [server.get(each)["counters"]["worker_restarts"] for each in (struck, spared)] == [1, 0]
        numbers = [message["seq"] for message in islice((m for m in messages(other) if "seq" in m), 30)]
        assert numbers == list(range(numbers[0], numbers[0] + 30))


def test_a_full_disk_is_reported_and_decoding_goes_on(tmp_path, model_files):
    private = ["unshare", "--mount", "--map-root-user"]
    if os.name != "posix" or subprocess.run(["sh", "-c", " ".join([*private, "true"])], capture_output=True).returncode:
        pytest.skip("needs a mount namespace, for a small disk")
    (tmp_path / "data").mkdir()
    room = 2 * model_files("drive").stat().st_size + 200_000
    mount = f'mount -t tmpfs -o size={room} tmpfs "{tmp_path}/data" && exec "$@"'
    with (
        Server(tmp_path, prefix=[*private, "sh", "-c", mount, "sh"]) as server,
        live_headset(server, model_files("drive"), sample_rate=2000) as (_, headset),
        server.socket(f"{headset}/events") as events,
    ):
        calibration = server.calibrate(PARADIGMS["drive"], headset)
        assert any("No space left" in status["detail"] for status in messages(events, "status"))
        assert "No space left" in server.get(calibration)["error"]
        assert all(each["label"] for each in islice(messages(events, "prediction"), 10))
        assert "Make room" in server.post("/v1/models", content=bytes(room), expect=507)["detail"]
        server.call("DELETE", calibration)
        assert server.import_model(model_files("drive"))


def deaf_client(server, path):
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    raw.connect(("127.0.0.1", urlsplit(server.url).port))
    return server.socket(path, sock=raw, max_queue=1, ping_interval=None, close_timeout=0.1)


def test_slow_many_and_churning_clients_cost_the_others_nothing(server, model_files):
    with ExitStack() as stack:
        _, headset = stack.enter_context(live_headset(server))
        server.decode(headset, model_files("drive"))
        process = psutil.Process(server.process.pid)
        memory = process.memory_info().rss
        path = f"{headset}/events?topics=prediction,decision"
        readers = [stack.enter_context(server.socket(path, max_queue=None)) for _ in range(100)]
        stack.enter_context(deaf_client(server, f"{headset}/events?topics=prediction,signal"))
        for _ in range(150):
            with server.socket(path):
                pass
        until(lambda: server.get(headset)["clients"] == 101)
        for reader in readers:
            numbers = [message["seq"] for message in islice(messages(reader), 15)]
            assert numbers == list(range(numbers[0], numbers[0] + 15))
        assert process.memory_info().rss < memory + 40e6


def test_a_slow_client_is_told_of_lost_predictions_and_is_cut_off_rather_than_lose_a_decision(server, model_files):
    replay, headset = player(server, recording("drive", 3), speed=5)
    server.decode(headset, model_files("drive"), hop_seconds=0.01)
    with deaf_client(server, f"{headset}/events") as slow, running(replay):
        until(lambda: server.get(headset)["counters"]["predictions"] > 2500)
        assert any(status.get("dropped") for status in messages(slow, "status"))
    server.call("DELETE", headset)

    source = recording("drive", 6)
    markers = tuple(Marker(1 + at / 40, "trial") for at in range(3000))
    replay, headset = player(server, replace(source, markers=markers), speed=25)
    server.decode(headset, model_files("drive"), "fixed")
    with deaf_client(server, f"{headset}/events?topics=decision") as slow, running(replay):
        until(lambda: server.get(headset)["clients"] == 0)
        onsets = []
        with pytest.raises(ConnectionClosed) as closed:
            onsets.extend(decision["onset"] for decision in messages(slow))
        assert "too slow" in closed.value.rcvd.reason
        assert np.allclose(np.diff(onsets), 1 / 40, atol=1e-3)
    server.call("DELETE", headset)


def test_a_swap_leaves_no_gap_and_decisions_also_go_out_over_lsl(server, model_files):
    with live_headset(server, model_files("drive")) as (device, headset), server.socket(f"{headset}/events") as events:
        name = server.call("PUT", f"{headset}/outlet")["outlet"]
        inlet = library().StreamInlet(library().resolve_byprop("name", name, timeout=30)[0])
        inlet.open_stream(30)
        times = [next(messages(events, "prediction"))["time"]]
        server.decode(headset, model_files("drive"))
        times += [each["time"] for each in islice(messages(events, "prediction"), 20)]
        assert np.diff(times).max() < 0.5  # half of the window that a new decoder would wait for

        server.decode(headset, model_files("drive"), "fixed")
        device.attend("left", onset := clock() + 0.2)
        events.send(json.dumps({"type": "marker", "text": "trial", "time": onset}))
        decision = next(each for each in messages(events, "decision") if each["onset"] == onset)
        assert decision["label"] == "left"
        until(lambda: inlet.pull_sample(1) == (["left"], decision["time"]))
