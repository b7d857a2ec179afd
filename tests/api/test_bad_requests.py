"""Every mistake gets its cause and its remedy."""

import json
import os
import socket
from urllib.parse import urlsplit

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from websockets.exceptions import ConnectionClosed, InvalidStatus

from bci_server.core.paradigms import load_paradigm
from tests.support.server import Server, messages, unique
from tests.support.signals import PARADIGMS, amplifier, live_headset, recording, write_xdf

SSVEP = load_paradigm("ssvep-4").to_dict()


@pytest.fixture(scope="module")
def headset(server):
    with live_headset(server, channels=3) as (_, path):
        yield path


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("POST", "/v1/headsets", {"stream": unique("absent")}, 404, ["absent", "--lsl-"]),
        ("POST", "/v1/headsets", {"steam": "x"}, 422, ["'stream' is missing", "'steam' is no field"]),
        ("GET", "/v1/headsets/nobody", None, 404, ["nobody", "POST /v1/headsets"]),
        ("GET", "/v1/models/..%2F..%2Flayout.json/file", None, 404, ["no route"]),
        ("POST", "/v1/calibrations", {"paradigm": "speler-40"}, 422, ["Did you mean 'speller-40'"]),
        ("POST", "/v1/calibrations", {"paradigm": "pyproject.toml"}, 422, ["no built-in paradigm"]),
        ("POST", "/v1/calibrations", {"paradigm": SSVEP | {"phase_lock": True}}, 422, ["Did you mean 'phase_locked'"]),
        ("POST", "/v1/calibrations", {"paradigm": SSVEP | {"classes": [{}] * 257}}, 422, ["257 classes", "256"]),
        ("POST", "/v1/models", {"not": "a model"}, 422, ["no .bci model"]),
        ("PUT", "{headset}/decoder", {"model": "none", "mode": "fixed"}, 404, ["Train or import"]),
        ("PUT", "{headset}/decoder", {"model": "none", "mode": "fast"}, 422, ["'fast'", "'early'"]),
        ("POST", "{headset}/markers", {"text": "x" * 2_000_000}, 413, ["1 MiB"]),
        ("GET", "/v1/simulation", None, 404, ["bci-server demo"]),
    ],
)
def test_a_refusal_names_the_cause(server, headset, method, path, body, status, words):
    detail = server.call(method, path.format(headset=headset), body, expect=status)["detail"]
    assert all(word in detail for word in words), detail


def test_json_needs_no_content_type_and_broken_json_is_named(server, headset):
    assert server.post(f"{headset}/markers", content=b'{"text": 1}')["text"] == "1"
    assert "not valid JSON" in server.post(f"{headset}/markers", content=b"{text", expect=422)["detail"]
    for content in (b'{"text": "\\ud800"}', b'{"text": "a", "time": NaN}', b"\xff\xfe", b"[" * 100_000):
        assert server.post(f"{headset}/markers", content=content, expect=(400, 422))["detail"]


def test_a_model_whose_channels_the_stream_lacks(server, headset, model_files):
    request = {"model": server.import_model(model_files("imagery")), "mode": "fixed"}
    assert "The model needs" in server.call("PUT", f"{headset}/decoder", request, expect=422)["detail"]
    assert server.get(headset)["decoder"] is None


def test_two_streams_of_one_name_are_not_guessed_between(server):
    with amplifier(channels=3) as first, amplifier(name=first.name, channels=3, person=1) as second:
        detail = server.post("/v1/headsets", {"stream": first.name}, expect=409)["detail"]
        assert first.source_id in detail
        assert second.source_id in detail


def test_a_refused_training_leaves_the_calibration_collecting_and_fbcca_needs_no_trials(server, headset):
    calibration = server.calibrate(PARADIGMS["drive"], headset)
    server.post(f"{headset}/markers", {"text": "froward"})
    for request, words in (
        ({}, "'forward' .* has no trials"),
        ({"decoder": "csp"}, "not for ssvep"),
        ({"options": {"harmonic": 3}}, "no option 'harmonic'"),
        ({"window_seconds": 9}, "task lasts 2 s"),
    ):
        with pytest.raises(AssertionError, match=words):
            server.post(f"{calibration}/train", request)
        assert server.get(calibration)["state"] == "collecting"
    model = server.train(calibration, decoder="fbcca", window_seconds=1)
    server.call("PUT", f"{headset}/decoder", {"model": model, "mode": "continuous"})
    assert "runs this model" in server.call("DELETE", f"/v1/models/{model}", expect=409)["detail"]
    with server.socket(f"{headset}/events") as events:
        assert set(next(messages(events, "prediction"))["probabilities"]) == set(PARADIGMS["drive"].labels)
    server.call("DELETE", f"{headset}/decoder")
    server.call("DELETE", f"/v1/models/{model}")


def test_an_uploads_name_stays_in_its_folder(server, tmp_path):
    calibration = server.calibrate(PARADIGMS["ssvep"])
    content = write_xdf(recording("ssvep", 1), tmp_path / "run.xdf").read_bytes()
    (entry,) = server.post(f"{calibration}/recordings", files={"f": ("../../..\\é <b>.XDF", content)})["recordings"]
    assert entry["files"] == ["é _b_.XDF"]
    assert [path.parent.name for path in server.data_dir.parent.rglob("*.XDF")] == ["files"]
    assert server.http.get(f"{calibration}/recordings/{entry['id']}/files/é _b_.XDF").content == content
    server.post(f"{calibration}/recordings", files={"f": ("..", b"x")}, expect=422)
    server.post(f"{calibration}/recordings", files={"f": ("junk.edf", b"x" * 999)}, expect=422)
    server.post(f"{calibration}/recordings", content=b"x", expect=422)
    assert len(server.get(calibration)["recordings"]) == 1


def test_socket_mistakes_and_limits(server, headset):
    for path, status in (("/v1/headsets/nobody/events", 404), (f"{headset}/events?topics=desicion", 422)):
        with pytest.raises(InvalidStatus) as refusal:
            server.socket(path)
        assert refusal.value.response.status_code == status
    with server.socket(f"{headset}/events") as events:
        events.send("{")
        assert "not valid JSON" in next(messages(events, "error"))["detail"]
        events.send(json.dumps({"type": "ping", "id": "a"}))
        assert next(messages(events, "pong"))["id"] == "a"
    for texts, code in ((["x" * 70_000], 1009), (['{"type": "ping"}'] * 3000, 1008)):
        with server.socket(f"{headset}/events", max_queue=None) as events, pytest.raises(ConnectionClosed) as closed:
            for text in texts:
                events.send(text)
            list(messages(events))
        assert closed.value.rcvd is None or closed.value.rcvd.code == code  # a reset can overtake the close frame


def test_the_size_limits_hold_under_a_memory_cap(tmp_path):
    pytest.importorskip("resource")
    with Server(tmp_path, prefix=["sh", "-c", 'ulimit -d 1000000 && exec "$@"', "sh"]) as capped:
        calibration = capped.calibrate(PARADIGMS["ssvep"])
        with socket.create_connection(("127.0.0.1", urlsplit(capped.url).port)) as raw:
            head = f"POST {calibration}/recordings HTTP/1.1\r\nHost: localhost\r\nContent-Length: {3 << 30}\r\n\r\n"
            raw.sendall(head.encode())
            assert raw.recv(999).startswith(b"HTTP/1.1 413")
        for path, blocks in (("/v1/calibrations", 3), ("/v1/models", 257)):
            capped.post(path, content=(b" " * (1 << 20) for _ in range(blocks)), expect=413)
        assert not list((capped.data_dir / "scratch").iterdir())


def test_no_generated_request_gives_a_500(tmp_path, model_files):
    with Server(tmp_path) as fuzzed, live_headset(fuzzed) as (_, headset):
        real = {
            "headsets": headset.split("/")[-1],
            "calibrations": fuzzed.calibrate(PARADIGMS["drive"]).split("/")[-1],
            "models": fuzzed.import_model(model_files("drive")),
            "recordings": fuzzed.call("PUT", f"{headset}/recording")["id"],
        }
        for operation in schemathesis.openapi.from_url(f"{fuzzed.url}/openapi.json").get_all_operations():
            fuzz(operation.ok(), real)


def fuzz(operation, real):
    """With valid and invalid requests, and half of the time on a resource that exists."""
    cases = st.one_of(*(operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode))
    is_slow = operation.label in ("POST /v1/headsets", "GET /v1/streams", "GET /v1/models/{id}/report")

    @settings(max_examples=2 if is_slow else int(os.environ.get("BCI_FUZZ_EXAMPLES", "6")))
    @given(cases, st.booleans())
    def check(case, exists):
        collection = operation.path.split("/")[2:3]
        if exists and "{id}" in operation.path and operation.method.lower() != "delete":
            case.path_parameters["id"] = real[collection[0]]
        case.call_and_validate(checks=[not_a_server_error], timeout=120)

    check()
