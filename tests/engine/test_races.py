"""Routes at once, against a real server: whatever the order, what it says is what it does."""

import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from bci_server.engine import supervisor
from tests.support.server import Server, until
from tests.support.signals import PARADIGMS, amplifier, recording, write_xdf

HEADSET = "/v1/headsets/it"


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("races")) as server:
        yield server


@pytest.fixture(scope="module")
def things(own_server, model_files, tmp_path_factory):
    upload = write_xdf(recording("drive", 3), tmp_path_factory.mktemp("upload") / "run.xdf")
    with amplifier() as device:
        yield own_server, device.name, model_files("drive"), upload


class Scene:
    """A headset, a model, and a calibration that has trials and collects. Each public method is one request."""

    def __init__(self, server, stream, model_file, upload):
        self.server, self._stream, self._upload = server, stream, upload.read_bytes()
        self.connect()
        until(lambda: server.get(HEADSET)["state"] == "streaming" and self.mark() == 200)
        self.model = server.import_model(model_file)
        self.calibration = server.calibrate(PARADIGMS["drive"], HEADSET)
        self.upload()
        self._recording = server.get(f"{self.calibration}/recordings")[0]["id"]

    def _ask(self, method, path, body=None, **request):
        response = self.server.http.request(method, path, json=body, **request)
        assert response.status_code in (200, 201, 202, 204, 404, 409) or "trial" in response.text, response.text
        return response.status_code

    def connect(self):
        return self._ask("POST", "/v1/headsets", {"stream": self._stream, "id": "it"})

    def disconnect(self):
        return self._ask("DELETE", HEADSET)

    def kill_worker(self):
        """Once it is connected, as a process that dies sooner rightly fails its request."""
        view = self.server.http.get(HEADSET).json()
        with suppress(psutil.NoSuchProcess):
            return view.get("pid") and psutil.Process(view["pid"]).kill()

    def mark(self):
        return self._ask("POST", f"{HEADSET}/markers", {"text": "left"})

    def decode(self):
        return self._ask("PUT", f"{HEADSET}/decoder", {"model": self.model, "mode": "continuous"})

    def end_decoding(self):
        return self._ask("DELETE", f"{HEADSET}/decoder")

    def delete_model(self):
        return self._ask("DELETE", f"/v1/models/{self.model}")

    def record(self):
        return self._ask("PUT", f"{HEADSET}/recording")

    def end_recording(self):
        return self._ask("DELETE", f"{HEADSET}/recording")

    def collect(self):
        return self._ask("PUT", f"{self.calibration}/headset", {"headset": "it"})

    def pause(self):
        return self._ask("DELETE", f"{self.calibration}/headset")

    def upload(self):
        return self._ask("POST", f"{self.calibration}/recordings", files={"files": ("run.xdf", self._upload)})

    def delete_recording(self):
        return self._ask("DELETE", f"{self.calibration}/recordings/{self._recording}")

    def train(self):
        return self._ask("POST", f"{self.calibration}/train", {"decoder": "fbcca"})

    def cancel(self):
        return self._ask("POST", f"{self.calibration}/cancel")

    def delete_calibration(self):
        return self._ask("DELETE", self.calibration)


STEPS = [name for name in vars(Scene) if not name.startswith("_")]
BURST = st.lists(st.tuples(st.sampled_from(STEPS), st.sampled_from([0, 0.003, 0.02, 0.08])), min_size=2, max_size=5)


def check(scene, steps):
    server = scene.server
    scene.cancel()
    calibration = server.http.get(scene.calibration).json()
    folder = server.data_dir / scene.calibration.removeprefix("/v1/")
    assert folder.exists() == ("id" in calibration) == ("delete_calibration" not in steps)
    assert calibration.get("state") != "training"
    if "pause" in steps and "collect" not in steps:
        assert not calibration.get("headset")
    assert not list((server.data_dir / "scratch").iterdir())
    assert len(list((server.data_dir / "headsets").iterdir())) == len(server.get("/v1/headsets"))
    if not server.get("/v1/headsets"):
        assert not calibration.get("headset")
        return
    until(lambda: scene.mark() == 200)  # so a new process has done all that it was told before
    view = server.get(HEADSET)
    assert view["calibrations"] == ([calibration["id"]] if calibration.get("headset") else [])
    if view["decoder"]:
        assert view["decoder"]["error"] is None
        server.get(f"/v1/models/{view['decoder']['model']}")
    process = psutil.Process(view["pid"])
    files = len(view["calibrations"]) + bool(view["recording"])
    until(lambda: sum(".xdf" in each.path for each in process.open_files()) == files, 10)


@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@given(bursts=st.lists(BURST, min_size=2, max_size=4))
@example(bursts=[[("delete_recording", 0), ("pause", 0.003)], [("decode", 0), ("delete_model", 0.003)]])
@example(bursts=[[("upload", 0), ("delete_calibration", 0.02), ("collect", 0.02), ("train", 0)]])
def test_any_routes_at_once_leave_the_server_true_to_its_word(things, bursts):
    scene = Scene(*things)

    def take(step):
        time.sleep(step[1])
        getattr(scene, step[0])()

    try:
        for burst in bursts:
            with ThreadPoolExecutor(len(burst)) as pool:
                list(pool.map(take, burst))
        check(scene, {name for burst in bursts for name, _ in burst})
    finally:
        scene.delete_calibration()


def test_a_frozen_server_keeps_its_healthy_worker_and_a_frozen_worker_is_restarted(tmp_path):
    impatient = f"import {supervisor.__name__} as s, bci_server.cli as c, sys; s._FROZEN_SECONDS = 3; del sys.argv[1:4]"
    with Server(tmp_path, prefix=[sys.executable, "-c", f"{impatient}; c.main()"]) as server, amplifier() as device:
        headset = server.connect(device.name)
        worker = psutil.Process(server.get(headset)["pid"])
        worker.suspend()  # so that no report of its own wakes the server before the timer does
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(3.5)
        server.process.send_signal(signal.SIGCONT)
        server.get(headset)
        worker.resume()
        server.post(f"{headset}/markers", {"text": "alive"})
        assert server.get(headset)["pid"] == worker.pid
        worker.suspend()
        until(lambda: server.get(headset)["counters"]["worker_restarts"] == 1)
