"""The client's side of the drive gate."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Self

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

_HEARTBEAT_SECONDS = 0.1
_VALID_SECONDS = 0.25
_CATCH_UP_SECONDS = 0.02
_ANSWER_SECONDS = 2.0


@dataclass(frozen=True)
class DriveState:
    armed: bool
    linear: float  # m/s
    angular: float  # rad/s
    valid_for_ms: int
    reason: str | None
    warning: str | None = None


def _stopped(reason: str) -> DriveState:
    return DriveState(False, 0.0, 0.0, round(1000 * _VALID_SECONDS), reason)


class Drive:
    """Iterate over it for the speeds to apply. Heartbeats are sent by that iteration and by nothing else, so a program
    that hangs stops the chair. It never reconnects or re-arms by itself."""

    def __init__(self, socket: ClientConnection) -> None:
        self._socket = socket
        self._beat_at = self._read_at = time.monotonic()
        self._answer_due: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def arm(self, commands: Mapping[str, Mapping[str, float]]) -> None:
        """`{"forward": {"linear": 0.3, "angular": 0.0}}`. The next state is the gate's answer."""
        self._send({"type": "arm", "commands": {label: dict(speed) for label, speed in commands.items()}})
        self._answer_due = time.monotonic() + _ANSWER_SECONDS

    def stop(self) -> None:
        self._answer_due = None
        self._send({"type": "stop"})

    def close(self) -> None:
        self.stop()
        self._socket.close()

    def __iter__(self) -> Iterator[DriveState]:
        """Always the newest state, and a stop of its own when the server falls silent. Ends with the connection."""
        last = _stopped("the connection closed")
        while True:
            if time.monotonic() >= self._beat_at + _HEARTBEAT_SECONDS:
                self._beat_at = time.monotonic()
                self._send({"type": "heartbeat"})
            try:
                last = self._newest()
            except ConnectionClosed as error:
                yield _stopped((error.rcvd and error.rcvd.reason) or last.reason or "the connection closed")
                return
            except TimeoutError:
                self.stop()
                last = _stopped("the server fell silent")
            is_answer = last.armed or (last.reason or "").startswith("cannot arm")
            if self._answer_due and not is_answer and time.monotonic() < self._answer_due:
                continue  # sent before the server had read our `arm`
            self._answer_due = None
            yield last

    def _newest(self) -> DriveState:
        # After an absence, more old states wait in the socket's buffers than can be read at once.
        patience = _CATCH_UP_SECONDS if time.monotonic() > self._read_at + _VALID_SECONDS else 0.0
        text = self._socket.recv(_VALID_SECONDS)
        with suppress(TimeoutError):
            while True:
                text = self._socket.recv(patience)
        self._read_at, message = time.monotonic(), json.loads(text)
        return DriveState(**{each.name: message.get(each.name) for each in fields(DriveState)})

    def _send(self, message: dict[str, Any]) -> None:
        with suppress(ConnectionClosed):  # the server disarms when the connection ends
            self._socket.send(json.dumps(message))
