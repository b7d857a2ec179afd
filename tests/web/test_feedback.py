"""The guide's feedback, the practice page and a recorded run, rehearsed with `bci-server simulate`."""

import re
import subprocess

import pytest
from playwright.sync_api import expect

from bci_server.core.paradigms import parse_paradigm
from bci_server.simulation.offline import simulate_recording
from tests.support.server import COMMAND, Server, unique, until
from tests.support.signals import write_xdf
from tests.web.browsing import press, wait_for

HANDS = parse_paradigm(
    {"kind": "imagery", "task_seconds": [0.5, 1.7], "classes": [{"label": "left"}, {"label": "right"}]}
)
FLICKER = parse_paradigm(
    {
        "kind": "ssvep",
        "task_seconds": [0.14, 1.3],
        "phase_locked": True,
        "classes": [{"label": "A", "frequency": 12}, {"label": "B", "frequency": 15}],
    }
)


@pytest.fixture(scope="module")
def running_rehearsal(browser, tmp_path_factory):
    """A plain server, its headset on a simulator that was started with another paradigm, and what that one prints."""
    folder, name = tmp_path_factory.mktemp("rehearsal"), unique()
    line = [*COMMAND, "simulate", "--name", name, "--amplifier", "brainamp", "--channels", "16", "--sample-rate", "250"]
    with (
        (folder / "said").open("w") as said,
        subprocess.Popen(line, stdout=said) as simulator,
        Server(folder) as server,
    ):
        try:
            until(lambda: "Simulating" in (folder / "said").read_text())
            yield server, server.connect(name), lambda: (folder / "said").read_text().splitlines()
        finally:
            simulator.terminate()


@pytest.fixture
def rehearsal(running_rehearsal):
    server, headset, said = running_rehearsal
    earlier = len(said())  # to another test, or to another try of this one
    yield server, headset, lambda: said()[earlier:]
    for collection in ("calibrations", "models"):
        for each in server.get(f"/v1/{collection}"):
            server.call("DELETE", f"/v1/{collection}/{each['id']}", expect=(204, 409))


def continue_from_file(page, server, paradigm, trials, folder):
    """The first trials come from a file of the same person, which saves minutes."""
    earlier = simulate_recording(paradigm, trials_per_class=trials, channels=16, sample_rate=250)
    content = write_xdf(earlier, folder / "earlier.xdf").read_bytes()
    server.post(f"{server.calibrate(paradigm)}/recordings", files={"files": ("earlier.xdf", content)})
    page.goto(server.url)
    press(page.locator("#calibrations"), "Continue")


def bar_moves(page, bar):
    wait_for(page, lambda: page.is_visible(bar) and int(page.get_attribute(bar, "aria-valuenow")) > 50)


def test_imagery_is_calibrated_with_feedback_and_then_practised(page, rehearsal, tmp_path):
    server, headset, said = rehearsal
    continue_from_file(page, server, HANDS, 8, tmp_path)
    page.fill("#rounds", "9")
    press(page, "Next")
    press(page, "Begin")
    bar_moves(page, "#guide-feedback")
    expect(page.locator("#guide-facts")).to_contain_text("The model so far is right")
    page.get_by_role("link", name="Practise with it").click()

    assert sorted(line for line in said() if re.fullmatch("guided: (left|right)", line)) == [
        "guided: left",
        "guided: right",
    ]
    (model,) = server.get("/v1/models")  # the one that gave the feedback is gone
    assert (model["trials"], server.get(headset)["decoder"]) == ({"left": 9, "right": 9}, None)

    page.fill("#rounds", "1")
    press(page, "Start")
    bar_moves(page, "#feedback")
    expect(page.locator("#summary")).to_contain_text("right, of 2 trials")
    page.reload()
    expect(page.locator("#history tbody tr")).to_have_count(1)
    wait_for(page, lambda: said()[-1] in ("cue left", "cue right"))  # their own trials again, in this paradigm


def test_the_guide_stops_by_itself_and_its_model_is_topped_up(page, rehearsal, tmp_path):
    server, headset, _ = rehearsal
    continue_from_file(page, server, FLICKER, 8, tmp_path)
    page.fill("#rounds", "40")
    press(page, "Next")
    press(page, "Begin")
    expect(page.locator(".toast")).to_contain_text("more trials would not help")
    (first,) = server.get("/v1/models")
    assert 8 < first["trials"]["A"] < 40
    press(page, "Close")

    server.call("PUT", f"{headset}/decoder", {"model": first["id"], "mode": "early"})
    server.call("PUT", f"{headset}/speller", {"user": "Ada"})
    press(page.locator("#models"), "Top up")
    page.fill("#rounds", "1")
    press(page, "Next")
    press(page, "Begin")
    expect(page.locator("#report")).to_be_visible()
    (second,) = (each for each in server.get("/v1/models") if each["id"] != first["id"])
    assert second["trials"] == {"A": 1, "B": 1}
    assert second["scores"]["accuracy"] > 0.7  # one trial a class could not be scored alone
    after = server.get(headset)
    assert (after["speller"], after["decoder"]["model"]) == (None, first["id"])  # the cues must not be spelled
    server.call("DELETE", f"{headset}/decoder")


def test_the_console_records_a_run_and_shows_that_it_does(page, rehearsal):
    server, _, _ = rehearsal
    page.goto(server.url)
    press(page, "Record")
    expect(page.locator("#recording")).to_be_visible()
    press(page.locator("#headset-bar"), "Stop recording")
    expect(page.locator("#recording")).to_be_hidden()
    with page.expect_download() as download:
        press(page.locator("#runs"), "Download")
    assert download.value.path().read_bytes().startswith(b"XDF:")
    press(page.locator("#runs"), "Delete")
    press(page.get_by_role("alertdialog"), "Delete")
    expect(page.locator("#runs-card")).to_be_hidden()
