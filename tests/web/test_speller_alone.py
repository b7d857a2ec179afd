"""A day at the speller, with no click or key after Start."""

import json
import signal
from contextlib import ExitStack

from playwright.sync_api import expect

from bci_server.core.paradigms import builtin_paradigm
from bci_server.simulation.amplifier import SimulatedAmplifier
from bci_server.simulation.examples import example_path
from tests.support.server import Server, unique
from tests.support.signals import running
from tests.support.spelling import key_in
from tests.web.browsing import accept_warning, press, use_display, wait_for

TONES = "window.tones = 0; OscillatorNode.prototype.start = OscillatorNode.prototype.stop = () => (tones += 0.5);"


class Person:
    """Sees the keys that the page is sent, and looks at one whenever a trial begins. A slip is mended first."""

    def __init__(self, page):
        self.page, self.stream, self.wish, self.seen, self.trials = page, unique(), None, None, 0
        self.goal = ""
        page.on("websocket", lambda socket: (socket.on("framereceived", self._see), socket.on("framesent", self._look)))

    def put_on_amplifier(self):
        self.amplifier = SimulatedAmplifier(
            builtin_paradigm("speller-40"), name=self.stream, sample_rate=256, strength=2
        )
        return running(self.amplifier)

    def write(self, goal):
        self.goal = goal
        self._pursue({"goal": goal}, lambda: self.page.text_content("#text") == goal)

    def choose(self, name):
        self._pursue({"name": name}, lambda: (self.seen.get("chosen") or {}).get("name") == name)

    def _pursue(self, wish, is_done):
        self.wish = wish
        wait_for(self.page, is_done, 90)
        self.wish = None

    def _see(self, payload):
        if (message := json.loads(payload))["type"] == "speller":
            self.seen = message

    def _look(self, payload):
        if (message := json.loads(payload)).get("text") == "trial":
            self.trials += 1
            wish = {"goal": self.goal} if self.wish and self.seen["text"] != self.goal else self.wish
            self.amplifier.attend(wish and key_in(self.seen, **wish), message["time"], 1.14)


def test_a_person_spells_rests_sleeps_wakes_outlasts_three_restarts_and_calls(page, tmp_path):
    use_display(page)
    page.add_init_script(TONES)
    person = Person(page)
    with ExitStack() as connector, ExitStack() as servers:
        connector.enter_context(person.put_on_amplifier())
        server = servers.enter_context(Server(tmp_path))
        headset = server.connect(person.stream, montage="biosemi64")
        server.import_model(example_path("speller-40"))
        page.goto(f"{server.url}/speller")
        page.evaluate("localStorage.setItem('bci-own-words', 'Thea')")
        page.get_by_text("Pace", exact=True).click()
        page.select_option("#pause", "0.5")
        page.select_option("#sleep-after", "10")
        press(page, "Start")
        accept_warning(page)

        person.write("I am cold. ")
        expect(page.locator("#activity")).to_contain_text("Resting")
        expect(page.locator("#activity")).to_contain_text("Asleep")
        assert page.text_content("#text") == "I am cold. "
        page.evaluate("display.shown = []")
        wait_for(page, lambda: page.evaluate("display.shown.length"))
        assert page.evaluate("Math.max(...display.shown.map(({lights}) => lights.filter(Boolean).length))") <= 2
        person.choose("wake")

        connector.close()
        expect(page.locator("#activity")).to_contain_text("Trying again")
        connector.enter_context(person.put_on_amplifier())
        person.write("I am cold. Thea ")

        page.reload()
        person.write("I am cold. Thea is ")

        server.stop(signal.SIGKILL)
        expect(page.locator("#activity")).to_contain_text("Trying again")
        page.context.set_offline(True)
        server = servers.enter_context(Server(tmp_path, "--port", server.url.rpartition(":")[2]))
        assert server.get(f"{headset}/speller")["text"] == "I am cold. Thea is "  # with no help from the page
        page.context.set_offline(False)
        person.write("I am cold. Thea is not ")

        person.choose("call")
        expect(page.locator("#call")).to_contain_text("me is calling")
        wait_for(page, lambda: page.evaluate("tones") >= 8)
        assert page.evaluate("localStorage.getItem('bci-own-words')") is None
        assert server.get("/v1/users/me/text")["text"] == "I am cold. Thea is not "
        page.goto("about:blank")
