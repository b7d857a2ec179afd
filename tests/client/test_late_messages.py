"""The Python controller behind a network that delays the drive's messages, on a machine with another clock."""

import json
import threading
import time
from contextlib import suppress

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from bci_server.client import Client


def their_clock():
    return time.monotonic() + 86_400


@pytest.mark.parametrize(("delay", "moves"), [(0.0, True), (0.3, False)])
def test_a_message_whose_time_has_run_out_is_not_acted_on(delay, moves):
    heard, done = [], threading.Event()

    def answer(socket):
        with suppress(ConnectionClosed):
            while "events" in socket.request.path and socket.recv():
                socket.send(json.dumps({"type": "pong", "time": their_clock()}))
            for seq in range(1, 1000):
                state = {"seq": seq, "time": their_clock() - delay, "armed": True, "linear": 0.3, "angular": 0.0}
                socket.send(json.dumps(state | {"type": "drive", "valid_for_ms": 250, "reason": None}))
                with suppress(TimeoutError):
                    heard.append(json.loads(socket.recv(0.05)))
                    done.set()

    with serve(answer, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.socket.getsockname()[1]}"
        with Client(url) as client, client.headset("chair").drive() as drive:
            state = next(iter(drive))
            assert done.wait(10)
    assert (state.linear > 0) == state.armed == moves
    assert heard[0] == ({"type": "heartbeat", "seen": state.seq} if moves else {"type": "stop"})
    assert moves or "too late" in state.reason
