"""The socket between the server and a child process, which carries one JSON object a line."""

import asyncio
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import orjson

from bci_server.core import errors

Message = dict[str, Any]

_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY


def error_fields(error: errors.BciError) -> Message:
    return {"error": type(error).__name__, "detail": str(error).encode(errors="replace").decode()}


def error_from(message: Message) -> errors.BciError:
    return errors.error_named(message["error"], message["detail"])


class ChildEnd:
    """Blocking, and safe to send on from any thread."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._socket.setblocking(True)
        self._lock = threading.Lock()

    def send(self, *messages: Message) -> None:
        data = b"".join([orjson.dumps(message, option=_OPTIONS) for message in messages])
        with self._lock, suppress(OSError):  # the server is gone, which the reading thread finds out too
            self._socket.sendall(data)

    def __iter__(self) -> Iterator[Message]:
        """Until the server closes the link, or dies."""
        with suppress(OSError, orjson.JSONDecodeError), self._socket.makefile("rb") as lines:
            for line in lines:
                yield orjson.loads(line)


class ServerEnd(asyncio.Protocol):
    """Hands each message over as it arrives, with no task in between."""

    def __init__(self, receive: Callable[[Message], None]) -> None:
        self._receive = receive
        self._rest = b""
        self.closed = asyncio.Event()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in lines:
            self._receive(orjson.loads(line))

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()

    def send(self, message: Message) -> None:
        if not self._transport.is_closing():
            self._transport.write(orjson.dumps(message, option=_OPTIONS))

    def close(self) -> None:
        self._transport.abort()
