"""One headset's messages to many clients. A slow client holds up nobody, and takes bounded memory."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import fields

import orjson

from bci_server.acquisition.lsl import clock
from bci_server.core.errors import LimitExceeded, OptionError, suggestion
from bci_server.core.events import Decision, Event, Prediction
from bci_server.engine.latency import LatencyLog
from bci_server.runtime.messages import JsonObject, Stamps

TOPICS = ("prediction", "decision", "status", "latency", "quality", "signal", "speller")
DEFAULT_TOPICS = "prediction,decision,status"
MOST_CLIENTS = 500
_MOST_WAITING = 1024
_MOST_WAITING_BYTES = 1 << 20
_KEPT_WHEN_DROPPING = 16
_REPLACEABLE = frozenset({"prediction", "latency", "quality", "signal"})  # the next one makes up for it
_EVENT_FIELDS = {
    kind: (kind.__name__.lower(), [(field.name, field.default is not None) for field in fields(kind)])
    for kind in (Prediction, Decision)
}


def event_message(event: Event, seq: int) -> JsonObject:
    """All of the event's fields, less the optional ones that it does not have."""
    kind, named = _EVENT_FIELDS[type(event)]
    message = {"type": kind, "seq": seq}
    for name, always in named:
        if (value := getattr(event, name)) is not None or always:
            message[name] = value
    return message


class Outgoing:
    """A message, serialised once for all clients. An event's latency is completed as each one is handed over."""

    __slots__ = ("_log", "_stages", "_text", "_times", "replaceable", "size")

    def __init__(self, message: JsonObject, stamps: Stamps | None = None, log: LatencyLog | None = None) -> None:
        self.replaceable = message["type"] in _REPLACEABLE
        self._log = log
        self._times: tuple[float, float] | None = None
        if stamps:
            time, (received, filtered, decoded) = message["time"], stamps
            self._times = (time, decoded)
            self._stages = (1e3 * (received - time), 1e3 * (filtered - received), 1e3 * (decoded - filtered))
            latency = ',"latency_ms":{{"transport":{:.3f},"filter":{:.3f},"decode":{:.3f},'.format(*self._stages)
            self._text = orjson.dumps(message).decode()[:-1] + latency
        else:
            self._text = orjson.dumps(message).decode()
        self.size = len(self._text)

    def text(self) -> str:
        if self._times is None:
            return self._text
        now = clock()
        total, deliver = 1e3 * (now - self._times[0]), 1e3 * (now - self._times[1])
        if self._log:
            self._log.add((*self._stages, deliver, total))
            self._log = None
        return f'{self._text}"deliver":{deliver:.3f},"total":{total:.3f}}}}}'


class Subscriber:
    def __init__(self, topics: frozenset[str], notice: Callable[[int], JsonObject]) -> None:
        self.topics = topics
        self.failed: asyncio.Future[str] = asyncio.get_running_loop().create_future()  # why it must be disconnected
        self.send_now: Callable[[str], bool] | None = None  # tried first, while its reader has nothing in hand
        self._ended = False
        self._notice = notice
        self._waiting: deque[Outgoing] = deque()
        self._bytes = self._dropped = 0
        self._reader: asyncio.Future[None] | None = None  # an Event's bookkeeping would be on every prediction's path

    def put(self, outgoing: Outgoing) -> None:
        if self.send_now and self._reader and not self._reader.done() and self.send_now(outgoing.text()):
            return
        if self.failed.done():
            return
        self._waiting.append(outgoing)
        self._bytes += outgoing.size
        if len(self._waiting) > _MOST_WAITING or self._bytes > _MOST_WAITING_BYTES:
            self._drop()
        self._wake()

    def _wake(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)

    def _drop(self) -> None:
        recent = len(self._waiting) - _KEPT_WHEN_DROPPING
        kept = deque(each for at, each in enumerate(self._waiting) if not each.replaceable or at >= recent)
        self._dropped += len(self._waiting) - len(kept)
        self._waiting, self._bytes = kept, sum(each.size for each in kept)
        if len(kept) > _MOST_WAITING // 2:
            self._waiting.clear()
            self.failed.set_result("too slow: decisions would have been lost; read faster, and connect again")

    def end(self) -> None:
        self._ended = True
        self._wake()

    @property
    def is_idle(self) -> bool:
        return not self._waiting

    async def next_text(self) -> str | None:
        """None once the headset is gone and all has been read."""
        while not self._waiting:
            if self._ended:
                return None
            self._reader = self.failed.get_loop().create_future()
            await self._reader
        if self._dropped:
            dropped, self._dropped = self._dropped, 0
            return Outgoing(self._notice(dropped)).text()
        outgoing = self._waiting.popleft()
        self._bytes -= outgoing.size
        return outgoing.text()


class Fanout:
    def __init__(self, state: Callable[[], str], changed: Callable[[], None]) -> None:
        self.latency = LatencyLog()
        self.dropped = 0
        self._state, self._changed = state, changed
        self._subscribers: list[Subscriber] = []

    def __len__(self) -> int:
        return len(self._subscribers)

    def wants(self, topic: str) -> bool:
        return any(topic in subscriber.topics for subscriber in self._subscribers)

    def subscribe(self, topics: Iterable[str]) -> Subscriber:
        wanted = frozenset(topics)
        for topic in wanted - set(TOPICS):
            raise OptionError(f"There is no topic '{topic:.40}'. {suggestion(topic, TOPICS)}")
        if len(self) >= MOST_CLIENTS:
            raise LimitExceeded(f"This headset has {MOST_CLIENTS} clients, which is the limit. Close one first.")
        self._subscribers.append(Subscriber(wanted, self._notice))
        self._changed()
        return self._subscribers[-1]

    def unsubscribe(self, subscriber: Subscriber) -> None:
        self._subscribers.remove(subscriber)
        self._changed()

    def publish(
        self, message: JsonObject, stamps: Stamps | None = None, timed: bool = False, topic: str | None = None
    ) -> None:
        """A `timed` message counts in the latency percentiles, at its first hand-over. The topic is by default the
        message's type."""
        topic = topic or message["type"]
        listeners = [subscriber for subscriber in self._subscribers if topic in subscriber.topics]
        if listeners or timed:
            outgoing = Outgoing(message, stamps, self.latency if timed else None)
            if not any(listener.is_idle for listener in listeners):
                outgoing.text()  # a client that lags says nothing of the server's own delay
            for listener in listeners:
                listener.put(outgoing)

    def close(self) -> None:
        for subscriber in self._subscribers:
            subscriber.end()

    def _notice(self, dropped: int) -> JsonObject:
        self.dropped += dropped
        detail = f"dropped {dropped} old messages, as this client reads too slowly; no decision was among them"
        return {"type": "status", "state": self._state(), "detail": detail, "dropped": dropped}
