import re

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_server.acquisition.lsl import clock
from bci_server.core.paradigms import load_paradigm
from tests.web.browsing import MARKUP, accept_warning, escape_while_lit, markers_sent, press, use_display, wait_for

TEXT = "/v1/users/simulated person/text"
VOICES = """
window.spoken = [];
window.SpeechSynthesisUtterance = function (text) { this.text = text; };
speechSynthesis.getVoices = () => [{lang: "en-US", localService: false}, {lang: "en-GB", localService: true}];
speechSynthesis.speak = ({text, lang}) => spoken.push([text, lang]);
"""


def start_with_flicker(page, demo, rate):
    use_display(page, rate)
    page.goto(f"{demo.url}/speller")
    page.check("#flicker")
    press(page, "Start")


@pytest.fixture(autouse=True)
def blank_page(demo):
    demo.call("PUT", "/v1/simulation/autopilot", {"on": False})
    demo.call("DELETE", TEXT)


def test_a_phrase_is_spelled_with_the_words_that_the_browser_kept_then_spoken_and_copied(page, demo):
    page.add_init_script(VOICES + "localStorage.setItem('bci-own-words', 'Ozymandias');")
    demo.call("PUT", TEXT, {"text": f"{MARKUP} " * 60})
    markers = markers_sent(page)
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{demo.url}/speller")
    expect(page.locator(".target")).to_have_count(40)
    page.fill("#phrase", "hello ж")
    press(page, "Start")
    expect(page.locator("#problem")).to_contain_text("has no ж")

    page.fill("#phrase", "hi ozymandias 4")
    began = clock()
    press(page, "Start")
    expect(page.locator("#activity")).to_have_text("The phrase is complete.")
    assert page.text_content("#text").endswith(f"{MARKUP} hi Ozymandias 4")
    assert demo.get(TEXT)["own_words"] == "Ozymandias"
    assert {text for text, _ in markers} <= {"trial", "void-trial"}  # the wish never reaches the decoder
    assert all(began < time < clock() for _, time in markers)
    assert float(page.inner_text("#rate")) > 0
    expect(page.locator(".target").last).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.querySelector('.text').scrollTop") > 0

    press(page, "Speak")
    wait_for(page, lambda: page.evaluate("spoken.some(([text, lang]) => text.endsWith(' 4') && lang === 'en-GB')"))
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    press(page, "Copy")
    wait_for(page, lambda: page.evaluate("navigator.clipboard.readText()").endswith("hi Ozymandias 4"))


def test_what_is_spelled_is_what_the_eeg_shows_and_not_the_wish(page, demo):
    page.route("**/attend", lambda route: route.continue_(post_data=route.request.post_data_json | {"label": "Q"}))
    page.goto(f"{demo.url}/speller")
    press(page, "Start")
    expect(page.locator("#text")).to_contain_text("Q")
    expect(page.locator("#accuracy")).to_have_text("0%")


def test_a_model_that_is_no_better_than_chance_is_not_chosen_unasked(page, demo):
    def guessing(route):
        scores = {"accuracy": 0.03, "chance": 0.025, "tested_trials": 240}
        route.fulfill(json=[each | {"scores": scores, "id": f"x{each['id']}"} for each in route.fetch().json()])

    page.route("**/v1/models", guessing)
    page.goto(f"{demo.url}/speller")
    expect(page.locator("#model")).to_contain_text("no better than chance")
    press(page, "Start")
    expect(page.locator("#problem")).to_contain_text("Choose a model")


def test_flicker_follows_the_frames_timestamps_and_escape_ends_it(page, demo):
    markers = markers_sent(page)
    start_with_flicker(page, demo, 75)
    page.evaluate("display.dropsWanted = 1")
    accept_warning(page)
    expect(page.locator("#activity")).to_contain_text("Display 75 Hz")
    expect(page.locator("#selections")).to_have_text(re.compile("[1-9]"))
    assert page.inner_text("#voided") != "0"
    assert markers[1] == ("void-trial", markers[0][1])

    assert not escape_while_lit(page)
    expect(page.locator("#activity")).to_have_text("Stopped: Escape was pressed.")
    wait_for(page, lambda: markers[-1] == ("void-trial", markers[-2][1]))

    frames = page.evaluate("display.shown")
    times, lights = np.array([each["time"] for each in frames]) / 1000, np.array([each["lights"] for each in frames])
    classes = load_paradigm("speller-40").classes
    frequencies, phases = np.array([(each.frequency, each.phase) for each in classes]).T
    trials = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > 0.1) + 1)
    assert len(trials[0]) == 5  # the dropped frame ended it
    for trial in trials:
        wanted = 0.5 + 0.5 * np.sin(2 * np.pi * np.outer(times[trial] - times[trial[0]], frequencies) + phases)
        np.testing.assert_allclose(lights[trial] ** 2.2, wanted, atol=0.01)

    page.reload()
    expect(page.locator("#activity")).to_contain_text("simulated person")
    page.wait_for_timeout(1500)
    assert page.inner_text("#start") == "Start" and not page.evaluate("display.shown")


def test_nothing_flickers_if_the_warning_is_declined_or_the_display_is_too_slow(page, demo):
    markers = markers_sent(page)
    start_with_flicker(page, demo, 30)
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#activity")).to_have_text("Not started.")
    press(page, "Start")
    accept_warning(page)
    expect(page.locator("#problem")).to_contain_text(re.compile("refreshes at 30 Hz.* 13.6 to 15.8 Hz"))
    assert not markers and not page.evaluate("display.shown")
