from playwright.sync_api import expect

from tests.support.signals import PARADIGMS, amplifier
from tests.web.browsing import press

TOML = b'kind = "imagery"\ntask_seconds = [0, 2]\n[[classes]]\nlabel = "up"\n[[classes]]\nlabel = "down"\n'


def test_channels_are_named_a_toml_is_read_and_no_trials_are_explained(page, server):
    with amplifier() as device:
        page.goto(server.url)
        page.get_by_role("radio", name=device.name).check()
        expect(page.locator("#montage option", has_text="easycap-M43")).to_have_count(1)
        page.fill("#channel-names", "C3, Cz,C4")
        page.click("#connect-submit")
        expect(page.locator(".electrode")).to_have_count(3)
        (headset,) = (f"/v1/headsets/{each['id']}" for each in server.get("/v1/headsets"))
        calibration = server.calibrate(PARADIGMS["ssvep"], headset)
        try:
            server.post(f"{headset}/markers", {"text": "<b>left</b>"})
            expect(page.locator("#no-trials")).to_contain_text("Markers have come ('<b>left</b>')")
            press(page, "Calibrate")
            page.select_option("#paradigm", label="From a file…")
            page.set_input_files("#paradigm-file", {"name": "own.toml", "mimeType": "text/plain", "buffer": TOML})
            expect(page.locator("#paradigm-summary")).to_contain_text("2 classes: up, down")
        finally:
            server.call("DELETE", calibration)
            server.call("DELETE", headset)
