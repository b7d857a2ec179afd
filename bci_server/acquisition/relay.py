"""Lets a consumer on liblsl 1.16 find all our outlets while discovery is kept to this machine.

Such a consumer asks on LSL's shared port only. On the loopback address a query there reaches just one listener: the
one that was opened last. So we open one more after each outlet, which passes every query on to each outlet's own port.
They answer the consumer directly.
"""

import socket
import threading
import time
from contextlib import suppress

from bci_server.acquisition.config import LOOPBACK
from bci_server.acquisition.lsl import configuration

_QUERY = b"LSL:shortinfo"
_REPEAT_SECONDS = 0.3  # a search repeats its query, and passing each on would cost a headset's process time
_POLL_SECONDS = 0.5


class Relay:
    """Runs until it is closed, or dropped. It does nothing where queries come by multicast, which all outlets hear."""

    def __init__(self) -> None:
        self._closed = threading.Event()
        chosen = configuration()
        if chosen.entries.get("multicast.ListenAddress") != LOOPBACK:
            return
        listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((LOOPBACK, chosen.shared_port))
        except OSError:  # newer consumers find the outlet all the same
            listener.close()
            return
        arguments = (listener, chosen.outlet_ports, self._closed)
        threading.Thread(target=_pass_on, args=arguments, name="lsl-relay", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    __del__ = close


def _pass_on(listener: socket.socket, ports: range, closed: threading.Event) -> None:
    passed: dict[bytes, float] = {}
    listener.settimeout(_POLL_SECONDS)
    with listener:
        while not closed.is_set():
            with suppress(OSError):
                query, now = listener.recv(4096), time.monotonic()
                passed = {each: then for each, then in passed.items() if now - then < _REPEAT_SECONDS}
                if query.startswith(_QUERY) and query not in passed:
                    passed[query] = now
                    for port in ports:
                        listener.sendto(query, (LOOPBACK, port))
