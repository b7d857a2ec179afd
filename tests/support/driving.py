"""A controller on the drive socket."""

import json
from itertools import count

from bci_server.acquisition.lsl import clock
from tests.support.server import messages

ARM = {"type": "arm", "commands": {"forward": {"linear": 3.0, "angular": 0.0}}}


def states(socket, heartbeat=True):
    for state in messages(socket, "drive"):
        yield state
        if heartbeat:
            socket.send('{"type": "heartbeat"}')


def get_moving(socket):
    """Arms again if a busy machine has tripped the gate."""
    for state in states(socket):
        if state["linear"] > 0:
            return state
        if not state["armed"]:
            socket.send(json.dumps(ARM))
    raise AssertionError("the socket closed")


def stop_reason(socket, heartbeat=True):
    state = next(state for state in states(socket, heartbeat) if not state["armed"])
    assert state["linear"] == state["angular"] == 0
    return state["reason"]


class Pump:
    """Plays one second of signal over and over."""

    def __init__(self, outlet, samples):
        self.outlet, self.samples = outlet, samples

    def run(self, stop):
        began = clock()
        for at in count(0, 5):
            if stop.wait(max(began + at / 250 - clock(), 0)):
                return
            self.outlet.push(self.samples[at % 250 :][:5], began + at / 250)
