"""Recording a live run."""

import json
import os
import signal
import subprocess
from itertools import islice

import pytest
import pyxdf

import bci_server as bci
from bci_server.acquisition.lsl import clock
from bci_server.calibration.evaluation import run
from bci_server.core.events import Decision
from tests.support.server import Server, is_running, messages, until
from tests.support.signals import amplifier, live_headset, model, player, recording, running

pytestmark = [pytest.mark.real_time, pytest.mark.flaky(reruns=2)]


def saved(server, run_id, folder):
    with bci.Client(server.url) as client:
        client.export_recording(run_id, folder / f"{run_id}.xdf")
    return folder / f"{run_id}.xdf"


def streams_of(path):
    return {stream["info"]["type"][0]: stream for stream in pyxdf.load_xdf(path)[0]}


def logged(stream):
    return [json.loads(text) for (text,) in stream["time_series"]]


def test_a_run_holds_what_its_clients_were_sent(server, model_files, tmp_path):
    with live_headset(server, model_files("drive")) as (person, headset), server.socket(f"{headset}/events") as events:
        assert server.get("/v1/recordings") == [] and server.get(headset)["recording"] is None
        run_id = server.call("PUT", f"{headset}/recording")["id"]
        assert server.call("PUT", f"{headset}/recording")["id"] == server.get(headset)["recording"] == run_id
        assert "still running" in server.call("DELETE", f"/v1/recordings/{run_id}", expect=409)["detail"]
        server.post(f"{headset}/markers", {"text": "hello"})
        person.attend("left")
        with server.socket(f"{headset}/drive") as drive:
            sent = list(islice(messages(drive), 5))
        decision = next(messages(events, "decision"))
        server.call("DELETE", f"{headset}/recording")
        assert server.get(headset)["recording"] is None
    path = saved(server, run_id, tmp_path)
    streams = streams_of(path)
    assert logged(streams["Drive"])[:5] == sent
    assert logged(streams["Decisions"])[0].items() >= {key: decision[key] for key in ("time", "label")}.items()
    back = bci.read_recording(path)
    assert ([marker.text for marker in back.markers], back.warnings) == (["hello"], ())
    (listed,) = server.get("/v1/recordings")
    assert (listed["state"], listed["bytes"]) == ("done", path.stat().st_size)
    server.call("DELETE", f"/v1/recordings/{run_id}")
    assert not list(server.data_dir.rglob("run.xdf"))
    server.get(f"/v1/recordings/{run_id}/file", expect=404)


@pytest.mark.parametrize(("name", "mode"), [("ssvep", "early"), ("imagery", "continuous")])
def test_evaluate_gives_the_decisions_that_were_made_live(server, model_files, tmp_path, name, mode):
    """The decoder begins in mid-run, at a rate that needs resampling, and the imagery decoder adapts as it goes."""
    model_id = server.import_model(model_files(name))
    replay, headset = player(server, recording(name, 5 if name == "ssvep" else 3, seed=4, sample_rate=512.0), speed=8)
    run_id = server.call("PUT", f"{headset}/recording")["id"]
    with running(replay):
        until(lambda: server.get(f"/v1/recordings/{run_id}")["bytes"] > 9 * 512 * 73)  # more than a decoder looks back
        server.call("PUT", f"{headset}/decoder", {"model": model_id, "mode": mode})
        until(lambda: server.get(headset)["state"] != "streaming")
    server.call("DELETE", headset)
    path = saved(server, run_id, tmp_path)
    server.call("DELETE", f"/v1/recordings/{run_id}")
    streams = streams_of(path)
    zero = float(streams["EEG"]["footer"]["info"]["first_timestamp"][0])
    live = [(each["time"] - zero, each["label"], each["confidence"]) for each in logged(streams["Decisions"])]
    again = [each for each in run(model(name), bci.read_recording(path), mode) if isinstance(each, Decision)]
    assert len(live) >= 4
    for (time, label, confidence), other in zip(live, again[-len(live) :], strict=True):
        assert (time, label) == (pytest.approx(other.time), other.label)
        assert confidence == pytest.approx(other.confidence, 1e-3)


def test_a_kill_loses_under_a_second_and_recording_goes_on_only_within_one_server(tmp_path):
    with Server(tmp_path) as server, amplifier() as device:
        headset = server.connect(device.name)
        first = server.call("PUT", f"{headset}/recording")["id"]
        until(lambda: server.get(f"/v1/recordings/{first}")["seconds"] > 0.5)
        os.kill(server.get(headset)["pid"], signal.SIGKILL)
        second = until(lambda: (now := server.get(headset)["recording"]) != first and now)
        assert server.get(f"/v1/recordings/{second}")["continues"] == first
        until(lambda: server.get(f"/v1/recordings/{second}")["seconds"] > 1.5)
        children, killed_at = server.children, clock()
        os.killpg(server.process.pid, signal.SIGKILL)
        until(lambda: not any(map(is_running, children)))
    with Server(tmp_path) as server:
        assert [each["state"] for each in server.get("/v1/recordings")] == ["failed", "failed"]
        assert server.get(headset)["recording"] is None
        assert killed_at - streams_of(saved(server, second, tmp_path))["EEG"]["time_stamps"][-1] < 1


def test_a_full_disk_ends_the_recording_and_not_the_decoding(tmp_path, model_files):
    private = ["unshare", "--mount", "--map-root-user"]
    if os.name != "posix" or subprocess.run(["sh", "-c", " ".join([*private, "true"])], capture_output=True).returncode:
        pytest.skip("needs a mount namespace, for a small disk")
    (tmp_path / "data").mkdir()
    size = model_files("drive").stat().st_size + 300_000
    mount = f'mount -t tmpfs -o size={size} tmpfs "{tmp_path}/data" && exec "$@"'
    with (
        Server(tmp_path, prefix=[*private, "sh", "-c", mount, "sh"]) as server,
        live_headset(server, model_files("drive"), sample_rate=2000) as (_, headset),
        server.socket(f"{headset}/events") as events,
    ):
        run_id = server.call("PUT", f"{headset}/recording")["id"]
        assert any("No space left" in status["detail"] for status in messages(events, "status"))
        assert server.get(headset)["recording"] is None
        assert "No space left" in server.get(f"/v1/recordings/{run_id}")["error"]
        assert all(each["label"] for each in islice(messages(events, "prediction"), 10))
        assert len(streams_of(saved(server, run_id, tmp_path))["EEG"]["time_stamps"]) > 1000
