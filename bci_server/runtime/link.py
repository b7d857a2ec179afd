"""The socket between the server and a child process. Each message is its length in 4 bytes, then MessagePack."""

import asyncio
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

from msgspec import msgpack

from bci_server.runtime.messages import (
    Begin,
    GiveWay,
    JobReport,
    Message,
    Order,
    Report,
    SimulatorOrder,
    SimulatorReport,
    SpellerOrder,
    SpellerReport,
)

Sent = TypeVar("Sent", bound=Message)

_HEAD = 4
_encode = msgpack.Encoder(enc_hook=lambda value: value.tolist()).encode  # numpy's numbers and arrays
_decode_order = msgpack.Decoder(Begin | GiveWay | Order | SimulatorOrder | SpellerOrder).decode
_decode_report = msgpack.Decoder(Report | JobReport | SimulatorReport | SpellerReport).decode


def _framed(message: Message) -> bytes:
    body = _encode(message)
    return len(body).to_bytes(_HEAD) + body


class ChildEnd(Generic[Sent]):
    """Blocking, and safe to send on from any thread."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._socket.setblocking(True)
        self._lock = threading.Lock()

    def send(self, *reports: Sent) -> None:
        data = b"".join(map(_framed, reports))
        try:
            with self._lock:
                self._socket.sendall(data)
        except OSError:
            pass  # the server is gone, which the reading thread finds out too

    def __iter__(self) -> Iterator[Any]:
        """The orders, until the server closes the link or dies."""
        with suppress(OSError), self._socket.makefile("rb") as file:
            while (size := int.from_bytes(file.read(_HEAD))) and len(body := file.read(size)) == size:
                yield _decode_order(body)


class ServerEnd(asyncio.Protocol, Generic[Sent]):
    """Hands each report over as it arrives, with no task in between."""

    def __init__(self, receive: Callable[[Any], None]) -> None:
        self._receive = receive
        self._rest = b""
        self.closed = asyncio.Event()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        data, at = self._rest + data, 0
        while (end := at + _HEAD + int.from_bytes(data[at : at + _HEAD])) <= len(data):
            self._receive(_decode_report(data[at + _HEAD : end]))
            at = end
        self._rest = data[at:]

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()

    def send(self, order: Sent) -> None:
        if not self._transport.is_closing():
            self._transport.write(_framed(order))

    def close(self) -> None:
        self._transport.abort()
