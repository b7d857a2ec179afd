"""In a headset's process: the pipeline, with a clock round it."""

from collections.abc import Iterable
from math import inf

from bci_server.acquisition.lsl import clock
from bci_server.core.events import Event, Mode, Prediction
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.runtime.messages import Decided, Predicted, Stamps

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

    def feed(self, chunk: Chunk, received_at: float) -> list[Predicted | Decided]:
        """After a backlog only the newest windows are decoded."""
        stale_before = min(received_at, float(chunk.times[-1])) - _TOO_OLD_SECONDS
        events = self.pipeline.feed(chunk, stale_before, self._note_filtered)
        return _stamped(events, received_at, self._filtered_at) if events else []

    def mark(self, marker: Marker) -> list[Predicted | Decided]:
        began = clock()
        return _stamped(self.pipeline.mark(marker), began, began)

    def end_trial(self, onset: float) -> list[Predicted | Decided]:
        began = clock()
        return _stamped(self.pipeline.end_trial(onset), began, began)

    def finish(self, reason: str) -> list[Predicted | Decided]:
        return _stamped(self.pipeline.finish(reason), clock(), clock())

    def _note_filtered(self) -> None:
        self._filtered_at = clock()


def _stamped(events: list[Event], received_at: float, filtered_at: float) -> list[Predicted | Decided]:
    stamps = Stamps(received_at, filtered_at, clock())
    return [Predicted(event, stamps) if isinstance(event, Prediction) else Decided(event, stamps) for event in events]
