"""A headset's events, typed."""

import json
import time
from dataclasses import dataclass, field, fields
from typing import Any, Self

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from bci_server.client.connection import Connection
from bci_server.core.errors import Unreachable

_RETRY_SECONDS = 0.25


@dataclass(frozen=True)
class Prediction:
    seq: int
    time: float
    label: str | None
    intent: str | None
    probabilities: dict[str, float]
    latency_ms: dict[str, float]
    unusable: str | None = None
    artefact: str | None = None
    # In a trial only.
    attending: float | None = None
    onset: float | None = None
    seconds: float | None = None
    last: bool | None = None


@dataclass(frozen=True)
class Decision:
    seq: int
    time: float
    label: str | None
    confidence: float
    onset: float
    seconds: float
    latency_ms: dict[str, float]
    reason: str | None = None
    attending: float | None = None


@dataclass(frozen=True)
class Status:
    """The headset's state, or `reconnecting` from the client itself: events may then have been missed."""

    state: str
    detail: str
    dropped: int = 0  # messages, lost by reading too slowly
    dropped_channels: list[str] = field(default_factory=list, hash=False)
    lag_ms: float | None = None
    learned: int = 0


@dataclass(frozen=True)
class Other:
    """A message of any other type, such as `quality`, `latency` or `signal`."""

    type: str
    fields: dict[str, Any]


Event = Prediction | Decision | Status | Other

_TYPED: dict[str, type[Prediction | Decision | Status]] = {
    "prediction": Prediction,
    "decision": Decision,
    "status": Status,
}


def _parse(message: dict[str, Any]) -> Event:
    kind = _TYPED.get(name := message.pop("type"))
    if kind is None:
        return Other(name, message)
    return kind(**{each.name: message[each.name] for each in fields(kind) if each.name in message})


class EventStream:
    """Listens from its creation. Iterate over it; it reconnects for as long as the server is away, and raises
    `NotFound` once the headset is gone."""

    def __init__(self, connection: Connection, path: str) -> None:
        self._connection, self._path = connection, path
        self._socket: ClientConnection | None = connection.socket(path)
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        if (event := self.read()) is None:
            raise StopIteration
        return event

    def read(self, timeout: float | None = None) -> Event | None:
        """The next event, or None if the time runs out or the stream is closed."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while not self._closed:
            left = None if deadline is None else max(deadline - time.monotonic(), 0.0)
            try:
                self._socket = self._socket or self._connection.socket(self._path)
                return _parse(json.loads(self._socket.recv(left)))
            except TimeoutError:
                break
            except ConnectionClosed as error:
                self._socket = None
                return None if self._closed else Status("reconnecting", str(error))
            except Unreachable:
                if left == 0:
                    break
                time.sleep(_RETRY_SECONDS)
        return None

    def close(self) -> None:
        """Stop listening, as the end of a `with` block does."""
        self._closed = True
        if self._socket:
            self._socket.close()
