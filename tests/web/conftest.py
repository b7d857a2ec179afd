import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.server import Server

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 90_000


@pytest.fixture(scope="package")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture(scope="package")
def running_demo(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), command="demo") as server:
        yield server


@pytest.fixture
def demo(running_demo):
    """Put back as it started after each test, so that one that fails halfway spoils no other."""
    yield running_demo
    examples = running_demo.call("PUT", "/v1/simulation/autopilot", {"on": True})["models"].values()
    for collection in ("calibrations", "models"):
        for each in running_demo.get(f"/v1/{collection}"):
            if each["id"] not in examples:
                running_demo.call("DELETE", f"/v1/{collection}/{each['id']}")


@pytest.fixture
def page(browser):
    """Fails its test on a script error, a breach of the content policy, an alert, or a request to another site."""
    context = browser.new_context(viewport={"width": 1100, "height": 760}, permissions=["clipboard-read"])
    context.set_default_timeout(PATIENCE_MS)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    own = ("http://127.0.0.1:", "blob:", "data:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield page
    context.close()
    assert not faults
