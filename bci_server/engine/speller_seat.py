"""A headset's place for a speller: putting one there, bringing it back after a restart, and judging its signal."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING

import msgspec

from bci_server.acquisition.lsl import clock
from bci_server.core.channels import channel_key
from bci_server.core.errors import BciError, Conflict
from bci_server.core.events import Decision
from bci_server.engine.spelling import SpellerEntry, Spelling, Wires
from bci_server.runtime import messages as m
from bci_server.speller.watch import electrode_trouble
from bci_server.storage.users import UserFile

if TYPE_CHECKING:
    from bci_server.engine.headset import Headset, Services

log = logging.getLogger(__name__)

_EXTRA = "speller"
_HARMLESS = ("good", "mains")  # the notch filter deals with hum
_VOID_COUNTS_SECONDS = 12  # longer than a sleeping speller waits between trials


class SpellerSeat:
    def __init__(self, headset: "Headset", services: "Services", order: Callable[[m.Order], None]) -> None:
        self.speller: Spelling | None = None
        self._headset, self._services, self._order = headset, services, order
        self._changing = asyncio.Lock()
        self._void: tuple[float, str] | None = None

    def labels(self) -> list[str]:
        """The running model's, less the idle class. Raises why it cannot spell."""
        headset, choice = self._headset, self._headset.decoder
        if choice is None or choice.mode == "continuous":
            found = "one in mode continuous" if choice else "none"
            raise Conflict(
                f"A speller needs a model that decodes trials, and the headset runs {found}. "
                f"Start one in mode early with PUT /v1/headsets/{headset.id}/decoder."
            )
        classes = self._services.models.describe(choice.model)["paradigm"]["classes"]
        labels = [each["label"] for each in classes if not each.get("idle")]
        if len(labels) < 2:
            raise Conflict("A speller needs two classes beside the idle one. Calibrate with a paradigm that has more.")
        return labels

    async def put(self, entry: SpellerEntry) -> None:
        """It starts awake. If it cannot start, the headset is left with none."""
        async with self._changing:
            self.labels()
            await self._vacate("another speller took its place")
            speller = self._seat(entry)
            try:
                await speller.start()
                if speller.describe()["asleep"]:
                    await speller.command("wake")
            except BaseException:
                await self._vacate("the speller could not start")
                raise
            self._headset.entry.extras[_EXTRA] = asdict(entry)
            await self._headset.remember()

    async def end(self, reason: str) -> None:
        async with self._changing:
            await self._vacate(reason)

    async def bring_back(self) -> None:
        """The speller that the headset had before a restart."""
        try:
            if stored := self._headset.entry.extras.get(_EXTRA):
                await self._seat(msgspec.convert(stored, SpellerEntry)).start()
        except (BciError, msgspec.ValidationError) as error:
            log.warning("The speller did not come back: %s", error, extra={"headset": self._headset.id})

    async def close(self) -> None:
        """The headset still remembers it."""
        async with self._changing:
            speller, self.speller = self.speller, None
            if speller:
                await speller.close()

    def hold_trials(self) -> None:
        self._order(m.HoldTrials(self.speller is not None))

    def decided(self, event: Decision) -> None:
        if self.speller:
            self.speller.decided(event)
            is_the_signals = event.reason and "withdrawn" not in event.reason
            self._void = (clock(), str(event.reason)) if is_the_signals else None

    def _seat(self, entry: SpellerEntry) -> Spelling:
        wires = Wires(self._publish, self._order, self._trouble)
        file = UserFile(self._services.data.users, entry.user)
        self.speller = Spelling(entry, self.labels(), file, self._services.launcher, wires)
        self.hold_trials()
        return self.speller

    async def _vacate(self, reason: str) -> None:
        speller, self.speller = self.speller, None
        if speller:
            self.hold_trials()
            await speller.close()
            self._publish({"type": "speller_ended", "reason": reason})
        if self._headset.entry.extras.pop(_EXTRA, None):
            await self._headset.remember()

    def _publish(self, message: m.JsonObject) -> None:
        self._headset.fanout.publish(message, topic="speller")

    def _trouble(self) -> str | None:
        now = self._headset.describe()
        if now["state"] != "streaming":
            return f"No signal comes from the amplifier ({now['detail'] or now['state']})."
        if not now["decoder"] or now["decoder"]["error"]:
            return f"Decoding has stopped. {(now['decoder'] or {}).get('error', '')}".strip()
        used = set(map(channel_key, self._services.models.describe(now["decoder"]["model"])["channels"]))
        states = {name: why.removeprefix("is ") for name, why in now["dropped_because"].items()} | {
            name: each["state"]
            for name, each in now["quality"].items()
            if channel_key(name) in used and each["state"] not in _HARMLESS
        }
        if not states and self._void and clock() - self._void[0] < _VOID_COUNTS_SECONDS:
            return f"The trials are void: {self._void[1]}."
        return electrode_trouble(states)
