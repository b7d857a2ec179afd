"""What a server brings back after a restart."""

import json
import signal

from tests.support.driving import get_moving, states
from tests.support.server import Server, messages, until
from tests.support.signals import amplifier


def headsets(server):
    return {each["id"]: each for each in server.get("/v1/headsets")}


def test_kill_9_forgets_only_the_arming_and_connecting_again_leaves_no_twin(tmp_path, model_files):
    with amplifier() as device, amplifier() as other:
        device.attend("forward")
        with Server(tmp_path) as server:
            chair = server.connect(device.name, id="chair", marker_offset_ms=20)
            nameless = server.connect(other.name).split("/")[-1]
            server.call("DELETE", server.connect(other.name))
            server.decode(chair, model_files("drive"), hop_seconds=0.2)
            before = server.call("PUT", f"{chair}/outlet")
            with server.socket(f"{chair}/drive") as socket:
                get_moving(socket)
                server.stop(signal.SIGKILL)

        with Server(tmp_path) as server:
            assert list(headsets(server)) == ["chair", nameless]
            with server.socket(f"{chair}/events") as events:
                assert any(each["intent"] == "forward" for each in messages(events, "prediction"))
            after = server.get(chair)
            assert all(after[key] == before[key] for key in ("decoder", "outlet", "marker_offset_ms"))
            assert after["restored"]
            with server.socket(f"{chair}/drive") as socket:
                assert not next(states(socket))["armed"]
                get_moving(socket)
            server.call("DELETE", f"/v1/models/{after['decoder']['model']}", expect=409)

            server.post("/v1/headsets", {"stream": device.name, "id": "chair", "montage": "unknown"}, expect=422)
            assert server.get(chair)["decoder"]
            assert server.post("/v1/headsets", {"stream": device.name, "id": "chair"}, expect=201)["decoder"] is None
            server.post("/v1/headsets", {"stream": device.name, "id": "chair"}, expect=409)
            again = server.post("/v1/headsets", {"stream": other.name}, expect=201)["id"]
            assert list(headsets(server)) == ["chair", again]
            assert len(list((server.data_dir / "headsets").iterdir())) == 2


def test_the_settings_file_wins_and_a_bad_record_costs_only_its_own_headset(tmp_path, model_files):
    decoder = {"model": "gone", "mode": "continuous", "hop_seconds": 0.1, "learn": False, "sitting": "0"}
    records = {
        "same id": {"id": "chair", "settings": {"stream": "old"}, "outlet": "old"},
        "same stream": {"id": "twin", "settings": {"stream": "desk"}, "outlet": "kept", "decoder": decoder},
        "no longer named": {"id": "retired", "settings": {"stream": "a"}, "from_settings_file": True},
        "without its model": {"id": "bare", "settings": {"stream": "b"}, "decoder": decoder, "created": "2"},
        "half replaced": {"id": "bare", "settings": {"stream": "c"}, "created": "1"},
        "damaged": {"id": "damaged", "settings": {"stream": 3}},
        "newer": {"id": "newer", "settings": {"stream": "d"}, "version": 2},
    }
    for name, record in records.items():
        (folder := tmp_path / "data/headsets" / name).mkdir(parents=True)
        (folder / "headset.json").write_text(json.dumps({"version": 1} | record))
    (settings := tmp_path / "settings.toml").write_text(
        "[[headsets]]\nid = 'chair'\nstream = 'new'\n"
        f"[[headsets]]\nstream = 'desk'\nmodel = '{model_files('drive')}'\nmode = 'fixed'"
    )
    with Server(tmp_path, "--config", settings) as server:
        found = headsets(server)
        assert {id: each["stream"] for id, each in found.items()} == {"chair": "new", "twin": "desk", "bare": "b"}
        assert [each["outlet"] for each in found.values()] == [None, "kept", None]
        assert found["twin"]["decoder"]["mode"] == "fixed"
        assert found["bare"]["decoder"] is None
        server.post("/v1/headsets", {"stream": "new", "id": "chair"}, expect=409)
        until(lambda: server.output.count("A headset is not restored") == 2)
        for ending in ("twin/decoder", "twin/outlet", "bare"):  # none of them has found its stream
            server.call("DELETE", f"/v1/headsets/{ending}")
        assert len(list((server.data_dir / "headsets").iterdir())) == 4
