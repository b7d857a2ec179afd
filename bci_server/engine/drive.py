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


def drive_message(state: DriveState) -> JsonObject:
    return {
        "type": "drive",
        "armed": state.armed,
        "linear": state.speed.linear,
        "angular": state.speed.angular,
        "valid_for_ms": VALID_FOR_MS,
        "reason": state.reason,
        **({"warning": state.warning} if state.warning else {}),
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
            yield drive_message(state)
            if closed:
                return
            if now >= due - 0.002:
                due = max(due, now - _PERIOD_SECONDS / 2) + _PERIOD_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(max(min(due, self._gate.deadline) - clock(), 0.001)):
                    await self._urgent.wait()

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

    def heartbeat(self) -> None:
        with self._watched():
            self._gate.heartbeat(clock())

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

    def samples_arrived(self, received: float) -> None:
        with self._watched():
            self._gate.samples_arrived(received, clock())

    def predicted(self, event: Prediction) -> None:
        with self._watched():
            self._gate.predicted(event.time, event.intent, event.unusable, clock())
        if event.intent != self._intent:
            self._intent = event.intent
            self._urgent.set()
