import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.server import COMMAND, Server, is_running, messages, run_command, unique, until
from tests.support.signals import PARADIGMS, recording, write_xdf

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("files")
    for seed, name in enumerate(("S1-a", "S1-b", "S2-a")):
        write_xdf(recording("drive", 3, seed=seed), path / f"{name}.xdf")
    (path / "paradigm.json").write_text(json.dumps(PARADIGMS["drive"].to_dict()))
    (path / "typo.toml").write_text('kind = "ssvep"\ntask_second = [0, 1]')
    return path


def document(line, folder):
    result = run_command(*line.split(), "--json", cwd=folder)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_help_imports_no_scientific_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "evaluate" in result.stdout
    assert not imported & {"numpy", "scipy", "sklearn", "mne", "pylsl"}


def test_inspect_train_and_evaluate(folder):
    facts = document("inspect S1-a.xdf", folder)
    assert (facts["sample_rate"], len(facts["channels"]), len(facts["markers"])) == (250, 16, 12)
    line = "train S1-a.xdf S1-b.xdf --paradigm paradigm.json --window 1 --set stop_accuracy=0.9 --out me.bci"
    trained = run_command(*line.split(), cwd=folder)
    assert "held-out trials were right" in trained.stdout, trained.stderr
    assert "Calibration report" in (folder / "me.html").read_text()
    fixed = document("evaluate me.bci S2-a.xdf S1-a.xdf", folder)
    assert [trial["file"] for trial in fixed["trials"]] == ["S2-a.xdf"] * 12 + ["S1-a.xdf"] * 12
    assert fixed["accuracy"] > 0.7
    continuous = document("evaluate me.bci S2-a.xdf --mode continuous --hop 0.5", folder)
    assert continuous["trials"] == []
    assert {each["intent"] for each in continuous["predictions"]} - {"forward", "left", "right"} == {None}


def test_a_muse_recording_as_it_was_saved(data_dir, tmp_path):
    line = f"train run1.csv --paradigm paradigm.toml --out {tmp_path}/muse.bci"
    assert run_command(*line.split(), cwd=data_dir / "muse").returncode == 0
    assert document(f"evaluate {tmp_path}/muse.bci run2.csv", data_dir / "muse")["accuracy"] > 0.7


def test_compare_over_two_people(folder):
    options = r"--paradigm paradigm.json --decoder fbcca --window 0.5 --window 2 --person S\d"
    short, long = document(f"compare S1-a.xdf S1-b.xdf S2-a.xdf {options}", folder)
    assert list(long["people"]) == ["S1", "S2"]
    assert long["accuracy"] >= short["accuracy"] > 0.25
    assert (folder / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_decoders_lists_one_added_by_entry_point(folder, tmp_path):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[bci_server.decoders]\npower = band_power:BandPower\n")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(EXAMPLES)])}
    listed = json.loads(run_command("decoders", "--json", env=env).stdout)
    assert {"auto", "lcmv-mglc", "mi-select", "band-power"} <= {each["name"] for each in listed}
    assert all(set(each) == {"name", "kind", "summary", "options"} for each in listed)
    write_xdf(recording("imagery"), tmp_path / "run.xdf")
    (tmp_path / "p.json").write_text(json.dumps(PARADIGMS["imagery"].to_dict()))
    for line in (
        "train run.xdf --paradigm p.json --decoder band-power --set low=9 --out m.bci",
        "evaluate m.bci run.xdf",
    ):
        result = run_command(*line.split(), env=env, cwd=tmp_path)
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("inspect absent.edf", "absent.edf"),
        ("train S1-a.xdf --paradigm typo.toml --out m.bci", "Did you mean 'task_seconds'"),
        ("train S1-a.xdf --paradigm ssvep-4 --out m.bci", "'12Hz-0' (marker '1') has no trials"),
        ("train S1-a.xdf --paradigm ssvep-4 --out S1-b.xdf", "ends in .bci"),
        ("evaluate S1-a.xdf S1-a.xdf", "no .bci model"),
        ("simulate --amplifier muse", "biosemi"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(folder, line, words):
    result = run_command(*line.split(), cwd=folder)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1), result.stderr
    assert words in result.stderr


@contextmanager
def in_the_background(*arguments):
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def test_replay_streams_and_doctor(folder, server):
    name = unique()
    with in_the_background("replay", folder / "S1-a.xdf", "--name", name):
        until(lambda: name in {each["name"] for each in document("streams", folder)})
        assert all(finding["ok"] for finding in document("doctor", folder))
        headset = server.connect(name)
        until(lambda: server.get(headset)["counters"].get("markers"))
        server.call("DELETE", headset)


def test_the_python_example_calibrates_on_simulate(server, tmp_path):
    name, paradigm = unique(), tmp_path / "quick.json"
    two = PARADIGMS["ssvep"].to_dict()
    paradigm.write_text(json.dumps(two | {"task_seconds": [0.14, 0.54], "classes": two["classes"][1:3]}))
    options = (
        "--amplifier",
        "brainamp",
        "--channels",
        16,
        "--name",
        name,
        "--paradigm",
        paradigm,
        "--rest-seconds",
        0.1,
    )
    with in_the_background("simulate", *options):
        until(lambda: name in {each["name"] for each in server.get("/v1/streams")})
        line = [sys.executable, EXAMPLES / "client.py", server.url, name, paradigm]
        result = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert result.stdout.count(" s of signal") == 10, result.stderr


def test_the_demo_decides_by_itself_and_ctrl_c_leaves_nothing(tmp_path):
    with Server(tmp_path, command="demo") as demo:
        with demo.socket("/v1/headsets/demo/events?topics=decision,quality,signal,latency") as events:
            for kind in ("signal", "quality", "latency", "decision"):
                next(messages(events, kind))
        until(lambda: "decision" in demo.output and " ms" in demo.output)
        children = demo.children
        os.killpg(demo.process.pid, signal.SIGINT)
        assert demo.process.wait(30) == 0
        assert not any(map(is_running, children))
