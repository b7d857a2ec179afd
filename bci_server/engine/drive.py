"""A headset's drive gate, with a clock and its one controlling client."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import contextmanager, suppress

from bci_server.acquisition.lsl import clock
from bci_server.control.drive import VALID_FOR_MS, DriveGate, DriveLimits, DriveState, Speed, Steering
from bci_server.core.errors import Conflict
from bci_server.core.events import Prediction
from bci_server.runtime.messages import JsonObject

log = logging.getLogger(__name__)

_PERIOD_SECONDS = 0.05
_EARLY_SECONDS = 0.002  # timers count whole milliseconds


def _message(state: DriveState, seq: int, time: float) -> JsonObject:
    remarks = {"warning": state.warning, "notice": state.notice, "artefact": state.artefact}
    return {
        "type": "drive",
        "seq": seq,
        "time": time,
        "armed": state.armed,
        "linear": state.speed.linear,
        "angular": state.speed.angular,
        "valid_for_ms": VALID_FOR_MS,
        "reason": state.reason,
        **{name: text for name, text in remarks.items() if text},
    }


class Drive:
    def __init__(self, headset: str, limits: DriveLimits) -> None:
        self._headset, self._gate = headset, DriveGate(limits)
        self._urgent = asyncio.Event()
        self._controlled = self._closed = False
        self._intent: str | None = None
        self._unsent_stop: DriveState | None = None

    @property
    def armed(self) -> bool:
        return self._gate.armed

    @contextmanager
    def control(self) -> Iterator[None]:
        if self._controlled:
            raise Conflict("another client controls this drive; close that one first")
        self._controlled, self._unsent_stop = True, None
        self._gate.new_controller()
        try:
            yield
        finally:
            self._controlled = False
            self.fault("the controlling client left")

    async def messages(self) -> AsyncIterator[JsonObject]:
        """Twenty a second, and one at once on every stop. Each is made as it is asked for, so none is ever old."""
        due = clock()
        while True:
            self._urgent.clear()
            with self._watched():
                state = self._gate.state(now := clock())
            # A stop is always told, even if an `arm` has come since.
            state, self._unsent_stop = self._unsent_stop or state, None
            closed = self._closed
            yield _message(state, self._gate.number_message(now), now)
            if closed:
                return
            if now >= due - _EARLY_SECONDS:
                due = max(due, now - _PERIOD_SECONDS / 2) + _PERIOD_SECONDS
            # A timer can fire early, by up to 15.6 ms on Windows, so only our own clock says when it is time.
            while not self._urgent.is_set() and (left := min(due - _EARLY_SECONDS, self._gate.deadline) - clock()) > 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(left + _EARLY_SECONDS):
                        await self._urgent.wait()

    def farewell(self, reason: str) -> JsonObject:
        """The last message to a client that is turned away, or cut off."""
        return _message(DriveState(False, Speed(), reason, None), self._gate.seq + 1, clock())

    @contextmanager
    def _watched(self) -> Iterator[None]:
        was_armed = self._gate.armed
        yield
        if was_armed and not self._gate.armed:
            self._unsent_stop = self._gate.state(clock())
            self._urgent.set()
            log.info("The drive stopped", extra={"headset": self._headset, "reason": self._unsent_stop.reason})

    def arm(self, commands: Mapping[str, Speed]) -> None:
        if not self._closed:
            with self._watched():
                self._gate.arm(commands, clock())
            if self._gate.armed:  # a refusal waits its turn, or a client that answers each with `arm` would spin
                self._urgent.set()

    def heartbeat(self, seen: int | None) -> None:
        with self._watched():
            self._gate.heartbeat(clock(), seen)

    def stop(self, reason: str) -> None:
        with self._watched():
            self._gate.stop(reason)
        self._urgent.set()

    def fault(self, reason: str) -> None:
        with self._watched():
            self._gate.fault(reason)

    def close(self, reason: str) -> None:
        self._closed = True
        self.stop(reason)

    def steer_by(self, steering: Steering | None) -> None:
        with self._watched():
            self._gate.steer_by(steering, clock())

    def electrodes_in_use(self, dropped: tuple[str, ...], undrivable: str | None) -> None:
        with self._watched():
            self._gate.electrodes_in_use(dropped, undrivable)

    def samples_arrived(self, received: float) -> None:
        with self._watched():
            self._gate.samples_arrived(received, clock())

    def predicted(self, event: Prediction) -> None:
        with self._watched():
            self._gate.predicted(event.time, event.intent, event.unusable, clock(), event.artefact)
        if event.intent != self._intent:
            self._intent = event.intent
            self._urgent.set()
