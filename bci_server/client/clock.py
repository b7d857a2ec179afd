"""The server's clock, worked out from pings on an events socket."""

import json
import threading
import time
from collections import deque
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from bci_server.core.errors import Unreachable

_FIRST_PINGS = 5
_KEPT = 20
_PING_SECONDS = 1.0
_PATIENCE_SECONDS = 10.0


class ServerClock:
    """A thread goes on pinging, since two machines' clocks can drift apart by a message's lifetime in an hour."""

    def __init__(self, socket: ClientConnection) -> None:
        self._socket, self._offset = socket, 0.0
        self._exchanges: deque[tuple[float, float]] = deque(maxlen=_KEPT)
        self._closed = threading.Event()
        try:
            for _ in range(_FIRST_PINGS):
                self._ping(_PATIENCE_SECONDS)
        except (ConnectionClosed, TimeoutError) as error:
            socket.close()
            raise Unreachable("The server does not answer a ping. Check that it and the headset are there.") from error
        threading.Thread(target=self._keep_time, daemon=True).start()

    def now(self) -> float:
        return time.perf_counter() + self._offset

    def close(self) -> None:
        self._closed.set()
        self._socket.close()

    def _keep_time(self) -> None:
        with suppress(ConnectionClosed):
            while not self._closed.wait(_PING_SECONDS):
                self._ping(None)

    def _ping(self, timeout: float | None) -> None:
        sent = time.perf_counter()
        self._socket.send('{"type": "ping"}')
        pong, received = json.loads(self._socket.recv(timeout)), time.perf_counter()
        self._exchanges.append((received - sent, pong["time"] - (sent + received) / 2))
        self._offset = min(self._exchanges)[1]  # the quickest exchange is wrong by half its round trip at most
