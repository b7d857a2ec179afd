from tests.support.server import Server, until

DISTURBANCES, HEADSET = "/v1/simulation/disturbances", "/v1/headsets/demo"


def test_the_demo_shows_a_loose_electrode_and_late_markers(tmp_path):
    with Server(tmp_path, command="demo") as demo:
        assert "no electrode 'Ox'" in demo.call("PUT", DISTURBANCES, {"loose": "Ox"}, expect=422)["detail"]
        assert "200" in demo.call("PUT", DISTURBANCES, {"lag_ms": 1e6}, expect=422)["detail"]
        demo.call("PUT", DISTURBANCES, {"lag_ms": 25})
        now = demo.call("PUT", DISTURBANCES, {"loose": "Oz"})["disturbances"]
        assert now == {"loose": "Oz", "lag_ms": 25, "fidgeting": False}
        until(lambda: demo.get(HEADSET)["dropped_because"] == {"Oz": "is loose"})
        until(lambda: 19 <= (demo.get(HEADSET)["lag_ms"] or 0) <= 31)
        assert not list((demo.data_dir / "headsets").iterdir())
