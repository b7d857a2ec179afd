"""A recording played over LSL, calibrated through REST, and decoded to a WebSocket."""

import json
import threading
from itertools import islice

import pytest
import pyxdf

from bci_server.acquisition.lsl import clock
from bci_server.core.paradigms import load_paradigm
from bci_server.recordings import read_recording
from bci_server.simulation.amplifier import SimulatedAmplifier
from bci_server.simulation.offline import simulate_recording
from tests.support.server import messages, run_command, unique, until
from tests.support.signals import PARADIGMS, joined, player, recording, running, unlabelled, write_xdf


def live_against_evaluate(server, folder, paradigm, training, test, test_files, mode):
    replay, headset = player(server, training, speed=25)
    calibration = server.calibrate(paradigm, headset)
    replay.run(threading.Event())
    until(lambda: sum(server.get(calibration)["trials"].values()) == len(training.markers), what="all trials")
    model = server.train(calibration)
    server.call("DELETE", headset)

    replay, headset = player(server, unlabelled(test, paradigm), speed=25)
    server.call("PUT", f"{headset}/decoder", {"model": model, "mode": mode})
    with server.socket(f"{headset}/events", max_queue=None) as socket, running(replay):
        live = list(islice(messages(socket, "decision"), len(test.markers)))
    assert set(server.get(headset)["latency_ms"]) == {"transport", "filter", "decode", "deliver", "total"}
    server.call("DELETE", headset)

    (folder / "model.bci").write_bytes(server.http.get(f"/v1/models/{model}/file").content)
    offline = json.loads(run_command("evaluate", folder / "model.bci", *test_files, "--mode", mode, "--json").stdout)
    assert [each["label"] for each in live] == [each["label"] for each in offline["trials"]]
    assert [each["seconds"] for each in live] == [each["seconds"] for each in offline["trials"]]
    assert [each["seq"] for each in live] == sorted({each["seq"] for each in live})
    assert offline["accuracy"] >= 0.7
    return calibration


def test_a_real_person(server, data_dir, tmp_path):
    files = sorted((data_dir / "cursor4").glob("*.vhdr"))
    training, test = (joined([read_recording(file) for file in part]) for part in (files[:5], files[5:]))
    paradigm = load_paradigm(data_dir / "cursor4/paradigm.toml")
    live_against_evaluate(server, tmp_path, paradigm, training, test, files[5:], "fixed")


@pytest.mark.parametrize(("name", "mode"), [("ssvep", "early"), ("imagery", "fixed")])
def test_the_simulated_person(server, tmp_path, name, mode):
    training, test = recording(name, 8), recording(name, 3, seed=1)
    files = [write_xdf(test, tmp_path / "test.xdf")]
    calibration = live_against_evaluate(server, tmp_path, PARADIGMS[name], training, test, files, mode)

    (entry,) = server.get(f"{calibration}/recordings")
    saved = server.http.get(f"{calibration}/recordings/{entry['id']}/files/recording.xdf").content
    (tmp_path / "saved.xdf").write_bytes(saved)
    streams = sorted(pyxdf.load_xdf(tmp_path / "saved.xdf")[0], key=lambda stream: len(stream["time_stamps"]))
    assert [text for (text,) in streams[0]["time_series"]] == [marker.text for marker in training.markers]
    assert (streams[1]["time_series"][:1000] == training.samples[:1000]).all()

    server.call("DELETE", f"{calibration}/recordings/{entry['id']}")
    assert not any(server.get(calibration)["trials"].values())
    assert not list(server.data_dir.rglob(entry["id"]))
    server.call("DELETE", calibration)
    assert not list(server.data_dir.rglob(calibration.split("/")[-1]))


@pytest.mark.parametrize(
    ("labels", "channels", "decoder"),
    [(("counting", "letter", "rotation", "multiplication", "song"), 32, "dpl"), (("right", "feet"), 118, "kg-pca")],
)
def test_mental_tasks_and_a_dense_cap_run_live_on_a_brainamp(server, tmp_path, labels, channels, decoder):
    paradigm = load_paradigm({"kind": "imagery", "task_seconds": [0.5, 2.0], "classes": [{"label": x} for x in labels]})
    person = {"channels": channels, "strength": 2.0}
    earlier = simulate_recording(paradigm, trials_per_class=12, sample_rate=125, **person)
    calibration = server.calibrate(paradigm)
    server.post(
        f"{calibration}/recordings", files={"files": ("a.xdf", write_xdf(earlier, tmp_path / "a.xdf").read_bytes())}
    )
    model = server.train(calibration, decoder=decoder, options={"generations": 1} if decoder == "dpl" else {})
    with running(SimulatedAmplifier(paradigm, "brainamp", name=unique("BrainAmpSeries"), seed=1, **person)) as device:
        headset = server.connect(device.name)
        server.call("PUT", f"{headset}/decoder", {"model": model, "mode": "fixed"})
        with server.socket(f"{headset}/events") as socket:
            decided = []
            for label in labels:
                device.attend(label, onset := clock() + 0.3)
                device.send_marker("trial", onset)
                decided.append(next(messages(socket, "decision"))["label"])
        server.call("DELETE", headset)
    assert sum(one == other for one, other in zip(decided, labels, strict=True)) >= len(labels) / 2


def test_uploaded_brainvision_triplets(server, data_dir):
    paradigm = load_paradigm(data_dir / "cursor4/paradigm.toml")
    calibration = server.calibrate(paradigm)
    files = [("files", (path.name, path.read_bytes())) for path in sorted((data_dir / "cursor4").glob("run0[123].*"))]
    assert ".eeg" in server.post(f"{calibration}/recordings", files=files[1:3], expect=422)["detail"]
    assert set(server.post(f"{calibration}/recordings", files=files)["trials"].values()) == {6}
    model = server.train(calibration, decoder="lcmv-ar", window_seconds=0.5)
    assert server.get(f"/v1/models/{model}")["scores"]["accuracy"] > 0.6
    assert "Confusion matrix" in server.http.get(f"/v1/models/{model}/report").text
