"""In a headset's process: the pipeline, with a clock round it."""

from collections.abc import Iterable
from math import inf

from bci_server.acquisition.lsl import clock
from bci_server.core.events import Event, Mode, Prediction
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.runtime.link import Message

_TOO_OLD_SECONDS = 0.5


class Decoding:
    """Starts on the signal of the last seconds, so that its first prediction needs no new window."""

    def __init__(
        self, model: Model, info: SignalInfo, mode: Mode, hop_seconds: float, history: Iterable[Chunk]
    ) -> None:
        self.model, self.mode, self.hop_seconds = model, mode, hop_seconds
        self.pipeline = Pipeline(model, info, mode, hop_seconds)
        for chunk in history:
            self.pipeline.feed(chunk, stale_before=inf)
        self._skipped_at_start = self.pipeline.skipped
        self._filtered_at = 0.0

    @property
    def skipped(self) -> int:
        return self.pipeline.skipped - self._skipped_at_start

    def feed(self, chunk: Chunk, received_at: float) -> list[Message]:
        """After a backlog only the newest windows are decoded."""
        stale_before = min(received_at, float(chunk.times[-1])) - _TOO_OLD_SECONDS
        events = self.pipeline.feed(chunk, stale_before, self._note_filtered)
        return messages_for(events, received_at, self._filtered_at) if events else []

    def mark(self, marker: Marker) -> list[Message]:
        began = clock()
        return messages_for(self.pipeline.mark(marker), began, began)

    def finish(self, reason: str) -> list[Message]:
        return messages_for(self.pipeline.finish(reason), clock(), clock())

    def _note_filtered(self) -> None:
        self._filtered_at = clock()


def messages_for(events: list[Event], received_at: float, filtered_at: float) -> list[Message]:
    """The server puts in `seq`, and turns `stamps` into the latency of each stage."""
    stamps = (received_at, filtered_at, clock())
    return [_fields(event) | {"stamps": stamps} for event in events]


def _fields(event: Event) -> Message:
    if isinstance(event, Prediction):
        head: Message = {"type": "prediction", "seq": 0, "time": event.time, "label": event.label}
        why = {"unusable": event.unusable} if event.unusable else {}
        return head | {"intent": event.intent, "probabilities": event.probabilities, **why}
    head = {"type": "decision", "seq": 0, "time": event.time, "label": event.label}
    why = {"reason": event.reason} if event.reason else {}
    return head | {"confidence": event.confidence, "onset": event.onset, "seconds": event.seconds, **why}
