"""What the page tests share."""

import json
import time
from pathlib import Path

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


def use_display(page, rate=60):
    """A headless browser on a busy machine drops frames at will, so flicker is tested on a display that does not."""
    page.add_init_script(Path(__file__).with_name("display.js").read_text() + f"display.rate = {rate};")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def accept_warning(page):
    expect(page.get_by_role("alertdialog")).to_contain_text("photosensitive epilepsy")
    assert page.evaluate("display.shown.length") == 0
    press(page, "I understand, show the flicker")


def wait_for(page, condition, timeout=60):
    """Unlike a plain wait, this lets the page's events arrive."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s"
        page.wait_for_timeout(30)
    return value


def wait_until_lit(page):
    wait_for(page, lambda: page.evaluate("display.lights().some(Boolean)"))


def escape_while_lit(page):
    """Press Escape in the middle of a flicker. Returns whether any target is still lit straight afterwards."""
    return page.evaluate("""async () => {
        while (!display.lights().some(Boolean)) await new Promise(requestAnimationFrame);
        document.activeElement.dispatchEvent(new KeyboardEvent("keydown", {key: "Escape", bubbles: true}));
        return display.lights().some(Boolean);
    }""")


def markers_sent(page):
    """A list that gets (text, time) of each marker that the page sends."""
    markers = []

    def note(payload):
        if (message := json.loads(payload))["type"] == "marker":
            markers.append((message["text"], message["time"]))

    page.on("websocket", lambda socket: socket.on("framesent", note))
    return markers


def arm_until(page, condition):
    """Arm, and again whenever a busy machine trips the gate."""

    def keep_armed():
        if not (met := condition()) and page.is_enabled("#arm"):
            page.click("#arm")
        return met

    wait_for(page, keep_armed, 90)


def is_moving(page):
    return page.inner_text("#gate-state") == "Moving"


def assert_chair_stands(page):
    place = page.get_attribute("#chair", "transform")
    page.wait_for_timeout(500)  # twice as long as a drive message is valid
    assert page.get_attribute("#chair", "transform") == place
    assert (page.inner_text("#gate-state"), page.inner_text("#speed")) == ("Stopped", "0.00")
