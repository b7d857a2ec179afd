"""The pages on a plain server that has a token, with amplifiers of their own."""

import re
import subprocess

import pytest
from playwright.sync_api import expect

from bci_server.simulation.examples import example_path
from tests.support.server import COMMAND, Server, unique
from tests.web.browsing import (
    MARKUP,
    accept_warning,
    arm_until,
    assert_chair_stands,
    is_moving,
    press,
    use_display,
    wait_until_lit,
)

TOKEN = "a/token+with=odd???~~~characters"


@pytest.fixture
def amplifier(browser):
    name = unique(MARKUP)
    settings = ["--name", name, "--paradigm", "drive-ssvep", "--sample-rate", "512", "--rest-seconds", "0"]
    with subprocess.Popen([*COMMAND, "simulate", *settings], stdout=subprocess.DEVNULL) as process:
        yield name, process
        process.kill()


def unlock(page, token):
    page.get_by_label("Token", exact=True).locator("input").fill(token)
    press(page, "Unlock")


def test_from_the_token_to_a_chair_that_stops_when_the_amplifier_is_killed(page, amplifier, tmp_path):
    name, process = amplifier
    use_display(page)
    with Server(tmp_path, token=TOKEN) as server:
        page.goto(f"{server.url}/wheelchair")
        unlock(page, "wrong")
        expect(page.get_by_text("The server refused that token.")).to_be_visible()
        unlock(page, TOKEN)
        page.get_by_role("link", name="Open the console").click()

        page.locator("#streams label", has_text=name).click()
        page.select_option("#montage", "biosemi64")
        press(page, "Connect")
        expect(page.locator("#headset")).to_have_text(name)
        expect(page.locator("#spectrum-channel option:checked")).to_have_text("Oz")  # the socket took the token
        assert page.locator("main img, #simulation-banner").count() == 0

        page.set_input_files("#import-file", example_path("drive-ssvep"))
        press(page, "Report")
        page.get_by_role("link", name="Drive with it").click()
        expect(page.locator("#wishes")).to_be_hidden()
        press(page, "Arm")
        accept_warning(page)
        arm_until(page, lambda: is_moving(page))
        wait_until_lit(page)

        process.kill()
        expect(page.locator("#gate-state")).to_have_text("Stopped")
        assert re.match("No samples|The newest prediction is stale|No heartbeat", page.inner_text("#gate-reason"))
        assert_chair_stands(page)
        assert not page.evaluate("display.lights().some(Boolean)")
        press(page, "Arm")
        expect(page.locator("#gate-reason")).to_contain_text(re.compile("The headset is (stalled|lost)"))

        page.get_by_role("link", name="Console").click()
        expect(page.locator("#headset-trouble")).to_contain_text("amplifier")
    expect(page.locator(".banner.bad")).to_contain_text("The server does not answer")
