"""A real server, in a process of its own."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import httpx
import psutil
from websockets.sync.client import connect

COMMAND = [sys.executable, "-m", "bci_server"]


def unique(prefix="test"):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def until(condition, timeout=60, what="the condition"):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.03)
    return value


def run_command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def messages(socket, kind=None, timeout=60):
    """The socket's messages, of one type or of all, for so long in all."""
    deadline = time.monotonic() + timeout
    while True:
        message = json.loads(socket.recv(timeout=max(deadline - time.monotonic(), 0)))
        assert time.monotonic() < deadline, f"waited {timeout} s for a message; the last was {message}"
        if kind in (None, message["type"]):
            yield message


class Server:
    """`with Server(folder) as server`. The folder gets its output, and its data directory."""

    def __init__(self, folder, *arguments, command="serve", env=None, token=None, prefix=(), **http):
        self.data_dir, self._output, self.token = folder / "data", folder / f"{unique('server')}.log", token
        env = os.environ | (env or {}) | ({"BCI_SERVER_TOKEN": token} if token else {})
        line = [*prefix, *COMMAND, command, "--port", "0", "--data-dir", self.data_dir, *arguments]
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, line)), stdout=output, stderr=output, env=env, start_new_session=True
            )
        try:
            self.url = until(self._address, what="the server to start")
        except BaseException:
            self.process.kill()
            raise
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=self.headers, timeout=120, trust_env=False, **http)

    def _address(self):
        assert self.process.poll() is None, self.output
        found = re.search(r"console is at (\S+)\s", self.output)
        return found and found[1]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()
        if error[0]:
            print(self.output)
        assert "Traceback" not in self.output, self.output

    @property
    def output(self):
        return self._output.read_text()

    @property
    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.http.close()

    def call(self, method, path, body=None, expect=(200, 201, 202, 204), **request):
        response = self.http.request(method, path, json=body, **request)
        assert response.status_code in (expect if isinstance(expect, tuple) else (expect,)), response.text
        if response.is_error:
            assert response.headers["content-type"] == "application/problem+json"
        return response.json() if response.content else None

    def get(self, path, **request):
        return self.call("GET", path, **request)

    def post(self, path, body=None, **request):
        return self.call("POST", path, body, **request)

    def socket(self, path, **options):
        options.setdefault("additional_headers", self.headers)
        return connect(self.url.replace("http", "ws", 1) + path, proxy=None, open_timeout=30, **options)

    def connect(self, stream, **settings):
        """The path of a new headset, once it streams."""
        path = f"/v1/headsets/{self.post('/v1/headsets', {'stream': stream, **settings})['id']}"
        until(lambda: self.get(path)["state"] == "streaming", what="the headset to stream")
        return path

    def calibrate(self, paradigm, headset=None):
        """The path of a new calibration."""
        request = {"paradigm": paradigm.to_dict(), "headset": headset and headset.split("/")[-1]}
        return f"/v1/calibrations/{self.post('/v1/calibrations', request)['id']}"

    def decode(self, headset, model_file, mode="continuous", **settings):
        self.call("PUT", f"{headset}/decoder", {"model": self.import_model(model_file), "mode": mode, **settings})

    def import_model(self, path):
        return self.post("/v1/models", content=path.read_bytes())["id"]

    def train(self, calibration, **request):
        """The id of the model."""
        self.post(f"{calibration}/train", request, expect=202)
        until(lambda: self.get(calibration)["state"] != "training", 200, "training to end")
        result = self.get(calibration)
        assert result["state"] == "done", result["error"]
        return result["model"]
