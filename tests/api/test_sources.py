"""What the server makes of connectors, markers and uploads that are not as they should be."""

import shutil
import time

import pytest

from bci_server.acquisition.lsl import clock
from tests.support.server import Server, messages, unique, until
from tests.support.signals import PARADIGMS, amplifier, recording, write_xdf

PARADIGM = PARADIGMS["ssvep"]


@pytest.fixture(scope="module")
def headset(server):
    with amplifier("ssvep") as device:
        path = server.connect(device.name, channel_names=["left", "right"])
        yield path
        server.call("DELETE", path)


@pytest.fixture
def calibration(server, headset):
    path = server.calibrate(PARADIGM, headset)
    yield path
    server.call("DELETE", path)


def test_a_headset_takes_the_users_names_and_tells_who_can_read_its_outlet(server, headset):
    assert [each["name"] for each in server.get(headset)["channels"] if each["type"] == "eeg"] == ["left", "right"]
    assert "every network interface" in server.call("PUT", f"{headset}/outlet", {"name": unique()})["notes"][-1]
    server.call("DELETE", f"{headset}/outlet")
    assert {"biosemi64", "easycap-M1", "GSN-HydroCel-129"} <= set(server.get("/v1/montages"))


def test_markers_in_calendar_time_give_trials_and_a_warning(server, headset, calibration):
    assert "warning" not in server.post(f"{headset}/markers", {"text": "1", "time": clock()})
    assert "calendar seconds" in server.post(f"{headset}/markers", {"text": "2", "time": time.time()})["warning"]
    with server.socket(f"{headset}/events?topics=status") as socket:
        socket.send(f'{{"type": "marker", "text": "3", "time": {1000 * time.time()}}}')
        assert any("calendar milliseconds" in status["detail"] for status in messages(socket, "status"))
    until(lambda: list(server.get(calibration)["trials"].values()) == [1, 1, 1, 0], what="three trials")
    assert server.get(calibration)["problem"] is None


@pytest.mark.parametrize(
    ("marker", "words"),
    [({"text": "Left"}, "('Left'), but the paradigm's classes have"), ({"text": "1", "time": -500}, "behind the LSL")],
)
def test_a_calibration_says_why_its_markers_give_no_trials(server, headset, calibration, marker, words):
    assert server.get(calibration)["problem"] is None
    server.post(f"{headset}/markers", marker)
    until(lambda: words in (server.get(calibration)["problem"] or ""), 20, "the reason")


def upload(server, calibration, files, **request):
    parts = [("files", (name, content)) for name, content in files.items()]
    return server.post(f"{calibration}/recordings", files=parts, **request)


def test_an_upload_that_repeats_trials_is_refused_and_stored_twins_count_once(tmp_path):
    source = recording("ssvep", 2)
    source.to_raw().save(tmp_path / "copy_raw.fif", verbose="error")
    xdf, fif = write_xdf(source, tmp_path / "run.xdf").read_bytes(), (tmp_path / "copy_raw.fif").read_bytes()
    with Server(tmp_path) as server:
        calibration = server.calibrate(PARADIGM)
        view = upload(
            server, calibration, {"day/run.xdf": xdf, "day/.DS_Store": b"\0"}, params={"channel_names": "O1,Oz"}
        )
        assert view["recordings"][0]["files"] == ["run.xdf"]
        assert "same trials as 'run.xdf'" in upload(server, calibration, {"b.fif": fif}, expect=422)["detail"]
    (record,) = tmp_path.rglob("recording.json")
    twin = shutil.copytree(record.parent, record.parent.with_name("twin")) / record.name
    twin.write_text(record.read_text().replace(record.parent.name, "twin"))
    with Server(tmp_path) as server:
        summary = server.get(f"/v1/models/{server.train(calibration, decoder='fbcca')}")
        assert (sum(summary["trials"].values()), summary["channels"]) == (8, ["O1", "Oz"])
        assert "repeats 8 trials" in server.get(calibration)["warnings"][-1]


def test_a_paradigm_file_is_checked_and_given_as_json(server):
    toml = 'kind\xa0= "imagery"\ntask_seconds = [0, 2]\n[[classes]]\nlabel = "ä"\n[[classes]]\nlabel = "b"\n'
    assert server.post("/v1/paradigms/check", content=toml.encode("utf-16"))["classes"][0]["label"] == "ä"
    assert (
        "'p.toml' is not valid TOML"
        in server.post("/v1/paradigms/check?name=p.toml", content=b"=", expect=422)["detail"]
    )
