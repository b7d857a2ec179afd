"""The client's side of the drive gate."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Self

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from bci_server.client.clock import ServerClock

_PERIOD_SECONDS = 0.05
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
    seq: int | None = None  # None in a stop of the client's own
    time: float | None = None
    notice: str | None = None
    artefact: str | None = None


def _stopped(reason: str) -> DriveState:
    return DriveState(False, 0.0, 0.0, round(1000 * _VALID_SECONDS), reason)


class Drive:
    """Iterate over it for the speeds to apply. Heartbeats are sent by that iteration and by nothing else, so a program
    that hangs stops the chair. It never reconnects or re-arms by itself."""

    def __init__(self, socket: ClientConnection, clock: ServerClock | None = None) -> None:
        """Without the server's `clock`, a message's age is counted from its arrival."""
        self._socket, self._clock = socket, clock
        self._read_at = time.monotonic()
        self._has_seen = False
        self._unsent_arm: dict[str, Any] | None = None
        self._answer_due: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def arm(self, commands: Mapping[str, Mapping[str, float]]) -> None:
        """`{"forward": {"linear": 0.3, "angular": 0.0}}`. The next state is the gate's answer."""
        message = {"type": "arm", "commands": {label: dict(speed) for label, speed in commands.items()}}
        self._answer_due = time.monotonic() + _ANSWER_SECONDS
        if self._has_seen and time.monotonic() > self._read_at + _VALID_SECONDS:
            self._unsent_arm = message  # the gate refuses a controller that is behind, so we catch up first
        else:
            self._send(message)

    def stop(self) -> None:
        """Stop and disarm."""
        self._answer_due = self._unsent_arm = None
        self._send({"type": "stop"})

    def close(self) -> None:
        """Stop, and give up control."""
        self.stop()
        self._socket.close()
        if self._clock:
            self._clock.close()

    def __iter__(self) -> Iterator[DriveState]:
        """Always the newest state, and a stop of its own when none comes in time. Ends with the connection."""
        last, life = _stopped("the connection closed"), _VALID_SECONDS
        while True:
            try:
                last, life = self._next_valid(self._read_at + life if last.armed else time.monotonic() + _VALID_SECONDS)
            except ConnectionClosed as error:
                yield _stopped((error.rcvd and error.rcvd.reason) or last.reason or "the connection closed")
                return
            except TimeoutError as error:
                self.stop()
                last = _stopped(str(error))
            else:
                self._send({"type": "heartbeat", "seen": last.seq})
                self._has_seen = True
            is_awaited = self._answer_due is not None and time.monotonic() < self._answer_due
            arm, self._unsent_arm = self._unsent_arm, None
            if is_awaited and arm:
                self._send(arm)
                continue
            if is_awaited and not (last.armed or (last.reason or "").startswith("cannot arm")):
                continue  # sent before the server had read our `arm`
            self._answer_due = None
            yield last

    def _next_valid(self, deadline: float) -> tuple[DriveState, float]:
        """A state, and the seconds that it has left. A stop never runs out."""
        deadline, why = max(deadline, time.monotonic() + _PERIOD_SECONDS), "the server fell silent"
        with suppress(TimeoutError):
            while (left := deadline - time.monotonic()) > 0:
                state = self._newest(left)
                age = self._clock.now() - state.time if self._clock and state.time is not None else 0.0
                if (life := state.valid_for_ms / 1000 - max(age, 0.0)) > 0 or not state.armed:
                    return state, life
                why = f"the server's messages come too late: the newest was {1000 * age:.0f} ms old"
        raise TimeoutError(why)

    def _newest(self, timeout: float) -> DriveState:
        # After an absence, more old states wait in the socket's buffers than can be read at once.
        patience = _CATCH_UP_SECONDS if time.monotonic() > self._read_at + _VALID_SECONDS else 0.0
        text = self._socket.recv(timeout)
        with suppress(TimeoutError):
            while True:
                text = self._socket.recv(patience)
        self._read_at, message = time.monotonic(), json.loads(text)
        return DriveState(**{each.name: message.get(each.name) for each in fields(DriveState)})

    def _send(self, message: dict[str, Any]) -> None:
        with suppress(ConnectionClosed):  # the server disarms when the connection ends
            self._socket.send(json.dumps(message))
