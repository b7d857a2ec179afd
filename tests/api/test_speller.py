"""The speller on a live headset, and the users' texts."""

import json
import os
import signal
from dataclasses import replace
from urllib.parse import quote

import pytest

from bci_server.acquisition.lsl import clock
from bci_server.client import Client
from bci_server.storage.users import UserFile
from tests.support import signals
from tests.support.server import messages, unique, until
from tests.support.spelling import key_in


@pytest.fixture(scope="module")
def device():
    with signals.amplifier("ssvep", strength=3.0) as running:
        yield running


@pytest.fixture
def headset(server, device, model_files):
    path = server.connect(device.name)
    server.decode(path, model_files("ssvep"), "fixed")
    yield path
    server.call("DELETE", path)


def trial(socket, device, label):
    """The `speller` and the `decision` that end it."""
    onset, heard = clock() + 0.05, {}
    device.attend(label, onset, 1.14)
    socket.send(json.dumps({"type": "marker", "text": "trial", "time": onset}))
    while len(heard) < 2:
        if (message := next(messages(socket))).get("onset") == onset:
            heard[message["type"]] = message
    return heard["speller"], heard["decision"]


def test_a_client_spells_through_the_socket_and_the_text_is_kept_and_told_to_nobody_else(server, device, headset):
    user, goal = "Zoë / <b>", "kayak trip "
    text = f"/v1/users/{quote(user, safe='')}/text"
    server.call("PUT", text, {"own_words": "kayak trip"})
    assert server.call("PUT", f"{headset}/speller", {"user": user})["language"] == "en"
    with server.socket(f"{headset}/events?topics=speller,decision") as socket:
        state, seconds = next(messages(socket)), []
        assert (state["type"], state["text"], state["asleep"], len(state["keys"])) == ("speller", "", False, 4)
        state, _ = trial(socket, device, None)
        assert state["text"] == ""
        while state["text"].lower() != goal:
            assert len(seconds) < 40
            state, decision = trial(socket, device, key_in(state, goal))
            seconds.append(decision["seconds"])
            assert UserFile(server.data_dir / "users", user).read().draft.text == state["text"]
        assert min(seconds) < 0.7  # though the model's own mode is fixed
        server.post(f"{headset}/speller/commands", {"command": "speak"})
        assert next(messages(socket, "said")) == {"type": "said", "text": "Kayak trip"}
        server.post(f"{headset}/speller/commands", {"command": "call"})
        assert next(messages(socket, "call")) == {"type": "call"}

        os.kill(server.get(f"{headset}/speller")["pid"], signal.SIGKILL)
        again = [next(messages(socket, "speller")) for _ in range(2)][-1]
        assert (again["text"], again["calling"]) == ("Kayak trip ", True)
        assert "kayak" not in (server.output + server.http.get("/metrics").text).lower()
        assert "kayak" in server.get(text)["words"] and user in server.get("/v1/users")
        assert server.http.get(f"{text}/file").text == "Kayak trip "

        server.call("DELETE", text)
        assert server.get(f"{headset}/speller")["text"] == "" and server.get(text)["words"] == []
        assert not any(b"ayak" in path.read_bytes() for path in (server.data_dir / "users").iterdir())

        server.call("DELETE", f"{headset}/speller")
        server.post(f"{headset}/markers", {"text": "trial"})
        assert next(messages(socket, "speller_ended")) and next(messages(socket, "decision"))["seconds"] == 1


def test_it_needs_a_model_of_trials_and_ends_when_that_changes(server, headset, model_files):
    speller, request = f"{headset}/speller", {"user": unique()}
    assert "PUT" in server.call("GET", speller, expect=404)["detail"]
    for wrong in ({"user": " "}, {"user": "a" * 201}, {}, request | {"language": "tlh"}, request | {"lang": "en"}):
        server.call("PUT", speller, wrong, expect=422)
    first = server.call("PUT", speller, request | {"language": "ru"})
    with Client(server.url) as client:
        assert client.headset(headset.split("/")[-1]).spell(request["user"])["pid"] == first["pid"]
    server.call("POST", f"{speller}/commands", {"command": "shout"}, expect=422)
    server.decode(headset, model_files("drive"), "continuous")
    server.call("GET", speller, expect=404)
    assert "mode continuous" in server.call("PUT", speller, request, expect=409)["detail"]
    server.decode(headset, model_files("drive"), "early")
    with Client(server.url) as client:
        same = client.headset(headset.split("/")[-1])
        again = same.spell(request["user"])
        same.stop_spelling()
    assert (again["language"], list(again["keys"])) == ("ru", ["forward", "left", "right"])


@pytest.mark.parametrize("content", ['{"version": 2}', '{"version": 1, "writing": {"draft": 7}}', "{"])
def test_a_file_that_cannot_be_read_is_reported_and_left_as_it_is(server, headset, content):
    file = UserFile(server.data_dir / "users", unique())
    file.path.write_text(content)
    assert file.path.name in server.call("PUT", f"{headset}/speller", {"user": file.user}, expect=507)["detail"]
    server.call("PUT", f"/v1/users/{file.user}/text", {"own_words": "Anna"}, expect=507)
    assert file.path.read_text() == content and server.get(headset)["speller"] is None
    server.call("DELETE", f"/v1/users/{file.user}/text")


@pytest.mark.parametrize(
    "body",
    ['{"own_words": "\\ud800"}', '{"phrases": [" "]}', '{"text": 5}', json.dumps({"own_words": "x" * 200_001})],
    ids=["half a character", "empty phrase", "number", "too long"],
)
def test_words_that_cannot_be_kept_are_refused(server, body):
    server.call("PUT", "/v1/users/jo/text", expect=422, content=body, headers={"content-type": "application/json"})


def test_a_file_of_format_1_opens_whole(server):
    draft = {"text": "Ça va. ", "stops": [3, 7], "said": 0, "learned": 7}
    written = {"draft": draft, "undo": [], "earlier": "Bon. ", "own_words": "Zoé", "learned": "Ça va. "}
    written |= {"phrases": ["Merci"], "language": "fr", "asleep": False, "calling": False}
    path = server.data_dir / "users" / "2bd806c97f0e00af1a1fc3328fa763a9.json"
    path.write_text(json.dumps({"version": 1, "user": "alice", "writing": written}))
    found = server.get("/v1/users/alice/text")
    assert (found["text"], found["words"], found["phrases"]) == ("Bon. Ça va. ", ["Zoé", "Ça", "va"], ["Merci"])


def test_a_flat_electrode_calls_the_carer_by_its_name(server, model_files):
    source, name = signals.recording("ssvep"), signals.model("ssvep").decoder.task.channels[0]
    samples = source.samples.copy()
    samples[:, source.info.names.index(name)] = 0
    replay, headset = signals.player(server, replace(source, samples=samples, markers=()), speed=1.0)
    with signals.running(replay), server.socket(f"{headset}/events?topics=speller") as socket:
        until(lambda: server.get(headset)["quality"])
        server.decode(headset, model_files("ssvep"), "early")
        server.call("PUT", f"{headset}/speller", {"user": unique(), "call_after_seconds": 2})
        assert f"electrode {name} (flat)" in next(messages(socket, "call"))["reason"]
        assert next(messages(socket, "speller"))["calling"]
        assert not server.post(f"{headset}/speller/commands", {"command": "answer"})["calling"]
    server.call("DELETE", headset)
