"""A page's cues, passed over LSL to a simulated person in another program: `bci-server simulate`."""

import asyncio
from dataclasses import dataclass

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import MarkerOutlet
from bci_server.core.errors import Conflict, OptionError, suggestion
from bci_server.core.paradigm import Paradigm
from bci_server.engine.headset import Headset
from bci_server.simulation.cues import SIMULATED, Cue, cue_source_id

_ANSWER_SECONDS = 5.0
_FORGOTTEN_SECONDS = 600.0  # a page that was closed cannot say so


@dataclass
class _Line:
    outlet: MarkerOutlet
    expiry: asyncio.TimerHandle | None = None


class Cues:
    """While its line is open, a simulated person does no trials of their own."""

    def __init__(self) -> None:
        self._lines: dict[str, _Line] = {}

    async def send(
        self, headset: Headset, paradigm: Paradigm, label: str | None, onset: float | None, seconds: float | None
    ) -> None:
        if label is not None and label not in paradigm.labels:
            raise OptionError(f"The paradigm has no class '{label}'. {suggestion(label, paradigm.labels)}")
        source_id = headset.describe()["source_id"] or ""
        if not source_id.startswith(SIMULATED):
            raise Conflict(f"Headset '{headset.id}' is not simulated. Cues are for `bci-server simulate`.")
        if source_id not in self._lines:
            self._lines[source_id] = _Line(MarkerOutlet(f"{headset.settings.stream}-Cues", cue_source_id(source_id)))
        line = self._lines[source_id]
        if line.expiry:
            line.expiry.cancel()
        line.expiry = asyncio.get_running_loop().call_later(_FORGOTTEN_SECONDS, self._close, source_id)
        deadline = clock() + _ANSWER_SECONDS
        while not line.outlet.wait_for_consumer(0.0):
            if clock() > deadline:
                self._close(source_id)
                raise Conflict("The simulated person does not answer. Check that `bci-server simulate` is running.")
            await asyncio.sleep(0.05)
        line.outlet.push(Cue(paradigm, label, seconds).to_text(), onset)

    def end(self, headset: Headset) -> None:
        self._close(headset.describe()["source_id"] or "")

    def _close(self, source_id: str) -> None:
        if line := self._lines.pop(source_id, None):
            line.outlet.close()
            if line.expiry:
                line.expiry.cancel()
