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


@pytest.fixture(scope="module")
def rehearsal(browser, tmp_path_factory):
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


def bar_moves(page, bar):
    wait_for(page, lambda: page.is_visible(bar) and int(page.get_attribute(bar, "aria-valuenow")) > 50)


def test_imagery_is_calibrated_with_feedback_and_then_practised(page, rehearsal, tmp_path):
    server, headset, said = rehearsal
    calibration = server.calibrate(HANDS)
    earlier = write_xdf(simulate_recording(HANDS, trials_per_class=8, channels=16, sample_rate=250), tmp_path / "a.xdf")
    server.post(f"{calibration}/recordings", files={"files": ("a.xdf", earlier.read_bytes())})
    page.goto(server.url)
    press(page.locator("#calibrations"), "Continue")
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
