import json
import re

from playwright.sync_api import expect

from tests.support.signals import PARADIGMS, recording, write_xdf
from tests.web.browsing import MARKUP, accept_warning, escape_while_lit, markers_sent, press, use_display, wait_for


def choose_paradigm(page, paradigm):
    page.select_option("#paradigm", label="From a file…")
    content = json.dumps(paradigm).encode()
    page.set_input_files("#paradigm-file", {"name": "own.json", "mimeType": "application/json", "buffer": content})
    expect(page.locator("#paradigm-summary")).to_contain_text(f"{len(paradigm['classes'])} classes")


def calibration_of(demo, user):
    return next(each for each in demo.get("/v1/calibrations") if each["user"] == user)


def test_the_demo_is_live_with_no_click(page, demo):
    demo.call("PUT", "/v1/simulation/autopilot", {"on": True})
    page.goto(demo.url)
    expect(page.locator("#simulation-banner")).to_be_visible()
    expect(page.locator("#decisions li").first).to_be_visible()
    expect(page.locator("#probabilities li")).to_have_count(5)
    expect(page.locator("#latency tbody tr").last).to_have_text(re.compile(r"total[\d.]+"))
    expect(page.locator(".electrode")).to_have_count(64)
    expect(page.locator(".electrode[data-name=Oz]")).to_have_attribute("data-quality", "good")
    front, back = (page.locator(f".electrode[data-name={name}]").bounding_box() for name in ("Fp1", "O2"))
    assert front["x"] < back["x"] and front["y"] < back["y"]

    page.click(".electrode[data-name=C3]")
    expect(page.locator("#spectrum-channel option:checked")).to_have_text("C3")
    picture = page.evaluate("traces.toDataURL()")
    wait_for(page, lambda: page.evaluate("traces.toDataURL()") != picture)

    page.check("#outlet")
    expect(page.locator("#outlet-text")).to_contain_text("-Decisions")
    press(page, "Stop decoding")
    expect(page.locator("#no-decoder")).to_be_visible()
    press(page, "Let the simulated person spell")
    expect(page.locator("#decoding")).to_be_visible()


def test_a_guided_calibration_repeats_void_trials_and_ends_in_the_report(page, demo):
    classes = [{"label": MARKUP, "frequency": 10}, {"label": "B", "marker": "<b>2</b>", "frequency": 13}]
    use_display(page)
    markers = markers_sent(page)
    page.goto(demo.url)
    press(page, "Calibrate")
    choose_paradigm(page, {"kind": "ssvep", "task_seconds": [0.14, 0.8], "phase_locked": True, "classes": classes})
    page.fill("#user", MARKUP)
    page.fill("#rounds", "3")
    page.check("#plan-flicker")
    press(page, "Next")
    press(page, "Begin")
    accept_warning(page)

    assert not escape_while_lit(page)
    expect(page.locator("#rest-problem")).to_have_text("Escape was pressed.")
    page.evaluate("display.dropsWanted = 1")
    press(page, "Resume")
    expect(page.locator("#guide-facts")).to_contain_text(re.compile(r"Display 60 Hz.*void trial"))
    expect(page.locator("#guide .face").first).to_have_text(MARKUP)

    expect(page.frame_locator("#report-frame").locator("body")).to_contain_text(MARKUP)
    calibration = calibration_of(demo, MARKUP)
    assert calibration["trials"] == {MARKUP: 3, "B": 3}
    assert markers[1] == ("void-trial", markers[0][1]) and markers[3] == ("void-trial", markers[2][1])
    assert demo.get(f"/v1/models/{calibration['model']}")["scores"]["accuracy"] > 0.5

    press(page, "Run it here")
    expect(page.locator("#running")).to_contain_text(MARKUP)
    demo.post("/v1/headsets/demo/markers", {"text": "trial"})
    expect(page.locator("#probabilities")).to_contain_text(MARKUP)
    assert page.locator("main img, main b").count() == 0


def test_an_imagery_calibration_is_left_continued_and_deleted(page, demo):
    paradigm = {"kind": "imagery", "task_seconds": [0.2, 0.7], "classes": [{"label": "left"}, {"label": "right"}]}
    page.goto(demo.url)
    press(page, "Calibrate")
    choose_paradigm(page, paradigm)
    page.fill("#user", "imagery")
    press(page, "Next")
    press(page, "Begin")
    wait_for(page, lambda: re.fullmatch("Imagine squeezing your (left|right) hand", page.inner_text("#instruction")))
    wait_for(page, lambda: any(calibration_of(demo, "imagery")["trials"].values()))
    expect(page.locator("#guide-count")).to_contain_text(re.compile("[1-9] of 40"))
    page.keyboard.press("Escape")
    press(page, "Train now")
    expect(page.locator("#rest-problem")).to_contain_text("a trial of each class")
    press(page, "Finish later")
    wait_for(page, lambda: calibration_of(demo, "imagery")["headset"] is None)

    row = page.locator("#calibrations tr", has_text="imagery, 2 classes")
    press(row, "Continue")
    press(page, "Next")
    expect(page.locator("#guide-count")).to_contain_text(re.compile("[1-9] of 40"))
    press(page, "Finish later")
    row.locator("summary").click()
    with page.expect_download() as download:
        row.get_by_role("button", name="recording.xdf").first.click()
    assert download.value.path().read_bytes().startswith(b"XDF:")
    press(row, "Delete")
    press(page.get_by_role("alertdialog"), "Delete")
    expect(row).to_have_count(0)


def test_start_at_once_gives_a_model_to_export_import_and_delete(page, demo):
    page.goto(f"{demo.url}/?calibrate=ssvep-4")
    expect(page.locator("#paradigm")).to_have_value("ssvep-4")
    page.select_option("#paradigm", "speller-40")
    press(page, "Start at once, with no calibration")
    expect(page.get_by_role("link", name="Spell with it")).to_be_visible()
    press(page, "Close")

    rows = page.locator("#models tr", has_text="fbcca")
    expect(rows).to_contain_text(re.compile(r"3.0\ss.*not measured"))
    with page.expect_download() as download:
        press(rows, "Export")
    press(rows, "Delete")
    press(page.get_by_role("alertdialog"), "Delete")
    expect(rows).to_have_count(0)
    page.set_input_files("#import-file", {"name": "junk.bci", "mimeType": "text/plain", "buffer": b"junk"})
    expect(page.locator(".toast[role=alert]")).to_contain_text("model")
    page.set_input_files("#import-file", download.value.path())
    expect(rows).to_have_count(1)


def test_recordings_train_a_model_and_a_refusal_keeps_the_form(page, demo, tmp_path):
    page.goto(demo.url)
    press(page, "Train from recordings")
    choose_paradigm(page, PARADIGMS["ssvep"].to_dict())
    page.fill("#user", "from files")
    page.set_input_files("#recordings", write_xdf(recording("ssvep"), tmp_path / "run.xdf"))
    page.click("#plan summary")
    page.select_option("#decoder", "etrca")
    page.fill("#window", "9")
    press(page.locator("#plan"), "Train")
    expect(page.locator("#plan-problem")).to_contain_text("window")
    page.fill("#window", "0.5")
    page.fill("[name=stop_accuracy]", "0.9")
    press(page.locator("#plan"), "Train")
    expect(page.locator("#report-title")).to_contain_text("from files · etrca")
    model = demo.get(f"/v1/models/{calibration_of(demo, 'from files')['model']}")
    assert (model["window_seconds"], model["options"]["stop_accuracy"]) == (0.5, 0.9)


def test_the_api_page_lists_the_routes_and_the_theme_is_kept(page, demo):
    page.goto(f"{demo.url}/docs")
    expect(page.locator(".route")).to_have_count(sum(map(len, demo.get("/openapi.json")["paths"].values())))
    page.fill("#filter", "/v1/calibrations/{id}/train")
    page.click(".route summary")
    expect(page.get_by_text("window_seconds")).to_be_visible()
    press(page, "Switch between light and dark")
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "dark")


def test_a_bad_day_shows_and_what_is_learned_is_saved(page, demo):
    page.goto(demo.url)
    try:
        page.check("#learn")
        wait_for(page, lambda: demo.get("/v1/headsets/demo")["decoder"]["learn"])
        page.check("#disturb-lag")
        expect(page.locator("[data-about=lag]")).to_contain_text(re.compile(r"are (1[2-9]|2[0-2]) ms later"))
        expect(page.locator("[data-about=learned]")).to_contain_text("Learned from")
        press(page, "Save what it has learned")
        expect(page.locator("#models")).to_contain_text("learned from")
        page.check("#disturb-loose")
        expect(page.locator("[data-about=electrodes]")).to_contain_text("Oz is loose")
        expect(page.locator(".electrode.dropped")).to_have_attribute("data-name", "Oz")
    finally:
        demo.call("PUT", "/v1/simulation/disturbances", {"loose": None, "lag_ms": 0})
