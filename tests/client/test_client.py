import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from bci_server.client import Client, Prediction, Status
from bci_server.core.errors import NotFound, Unreachable
from tests.support.server import Server, until
from tests.support.signals import PARADIGMS, amplifier, live_headset, recording, write_xdf

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_upload_train_export_and_import(server, tmp_path):
    with Client(server.url) as client:
        calibration = client.calibrate(PARADIGMS["ssvep"], user="someone")
        assert set(calibration.upload(write_xdf(recording("ssvep"), tmp_path / "run.xdf")).values()) == {6}
        client.export_model(calibration.train("lcmv-cc", 0.5), tmp_path / "model.bci")
        imported = client.import_model(tmp_path / "model.bci")
        assert next(each for each in client.models() if each["id"] == imported)["user"] == "someone"
        with pytest.raises(NotFound, match="no headset 'x'"):
            client.headset("x").events()


def test_events_reconnect_and_the_chair_example_stops_when_messages_do(tmp_path, model_files):
    with amplifier() as device:
        device.attend("forward")
        settings = tmp_path / "settings.toml"
        settings.write_text(f"[[headsets]]\nid = 'chair'\nstream = '{device.name}'\nmodel = '{model_files('drive')}'")
        with Server(tmp_path, "--config", settings) as server, Client(server.url) as client:
            events = client.headset("chair").events()
            assert any(isinstance(event, Prediction) and event.intent == "forward" for event in events)
            with client.headset("chair").drive() as drive:
                client.headset("chair").emergency_stop()
                assert any(state.reason == "emergency stop" for state in drive)
            line = [sys.executable, EXAMPLES / "chair.py", server.url, "chair"]
            with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as chair:
                assert any(said.startswith("motors +0.3") for said in chair.stdout)
                server.process.send_signal(signal.SIGSTOP)
                rest = chair.stdout.read()
            server.stop(signal.SIGKILL)
            assert "stopped: the server fell silent" in rest
            assert rest.splitlines()[-1] == "motors +0.00 m/s +0.00 rad/s"
            assert any(isinstance(event, Status) and event.state == "reconnecting" for event in events)
            with pytest.raises(Unreachable, match="bci-server serve"):
                client.models()
        with Server(tmp_path, "--config", settings, "--port", urlsplit(server.url).port) as server, events:
            until(lambda: isinstance(events.read(1), Prediction))
            assert len(server.get("/v1/models")) == 1
            with Client(server.url) as client:
                client.headset("chair").stop_decoding()
                assert client.headset("chair").info()["decoder"] is None


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_the_javascript_example(tmp_path, model_files):
    with Server(tmp_path, token="secret") as server, live_headset(server) as (_, headset):
        server.decode(headset, model_files("ssvep"), "early")
        line = ["node", "--experimental-websocket", EXAMPLES / "client.mjs", server.url]
        with subprocess.Popen(
            line, stdout=subprocess.PIPE, text=True, env=os.environ | {"BCI_SERVER_TOKEN": "secret"}
        ) as node:
            assert "streaming" in node.stdout.readline()
            for _ in range(5):
                server.post(f"{headset}/markers", {"text": "trial"})
            assert node.stdout.read().count("decision ") == 5
