"""In a headset's process: the pipeline, with a clock round it."""

from collections.abc import Iterable
from concurrent.futures import Executor
from math import inf
from pathlib import Path

import numpy as np

from bci_server.acquisition.lsl import clock
from bci_server.core.events import Event, Prediction
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.runtime.messages import ConditionChanged, Decided, Predicted, Report, Stamps, StartDecoding
from bci_server.worker.checkpoints import Checkpoints

_TOO_OLD_SECONDS = 0.5
_LONGEST_HOLD_SECONDS = 0.1


class Decoding:
    """Starts on the signal of the last seconds, so that its first prediction needs no new window."""

    def __init__(
        self, order: StartDecoding, model: Model, info: SignalInfo, history: Iterable[Chunk], refitter: Executor
    ) -> None:
        self.order, self._rate = order, info.sample_rate
        self.pipeline = Pipeline(model, info, order.mode, order.hop_seconds, order.learn, refitter)
        for chunk in history:
            self.pipeline.feed(chunk, stale_before=inf)
        self.condition = self.pipeline.condition  # as the server was last told
        self._checkpoints = Checkpoints(Path(order.learned_path), self.model, refitter) if order.learned_path else None
        self._skipped_at_start = self.pipeline.skipped
        self._filtered_at = 0.0
        self._held: list[Chunk] = []
        self._next_window = self._hold_until = -inf
        self._slack = 1.5 / model.decoder.task.sample_rate

    @property
    def model(self) -> Model:
        """With what it has learned."""
        return self.pipeline.model

    @property
    def skipped(self) -> int:
        return self.pipeline.skipped - self._skipped_at_start

    def feed(self, chunk: Chunk, received_at: float) -> list[Report]:
        """Short chunks that can end no window are fed together, as each feed costs more than its samples do."""
        newest = float(chunk.times[-1])
        if newest + len(chunk.times) / self._rate < self._hold_until and not chunk.follows_gap:
            self._held.append(chunk)
            return []
        chunks, self._held = _joined([*self._held, chunk]), []
        stale_before = min(received_at, newest) - _TOO_OLD_SECONDS  # after a backlog, only the newest are decoded
        events = [event for each in chunks for event in self.pipeline.feed(each, stale_before, self._note_filtered)]
        reports = [*self._news(), *_stamped(events, received_at, self._filtered_at)] if events else self._news()
        if self.order.mode == "continuous":
            if events or chunk.follows_gap:
                self._next_window = -inf if chunk.follows_gap else events[-1].time + self.order.hop_seconds
            self._hold_until = min(self._next_window - self._slack, newest + _LONGEST_HOLD_SECONDS)
        return reports

    def tend(self, now: float) -> list[Report]:
        """For spare time."""
        self.pipeline.catch_up()
        if self._checkpoints:
            self._checkpoints.tend(self.model, now)
        return self._news()

    def keep_what_was_learned(self) -> None:
        if self._checkpoints:
            self._checkpoints.close(self.model)

    def _news(self) -> list[Report]:
        if (condition := self.pipeline.condition) is self.condition:
            return []
        earlier, self.condition = self.condition, condition
        return [] if condition == earlier else [ConditionChanged(condition)]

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


def _joined(chunks: list[Chunk]) -> list[Chunk]:
    """As few as can be. Only the last may follow a gap."""
    if len(chunks) == 1:
        return chunks
    if chunks[-1].follows_gap:
        return [*_joined(chunks[:-1]), chunks[-1]]
    return [Chunk(np.concatenate([each.samples for each in chunks]), np.concatenate([each.times for each in chunks]))]


def _stamped(events: list[Event], received_at: float, filtered_at: float) -> list[Predicted | Decided]:
    stamps = Stamps(received_at, filtered_at, clock())
    return [Predicted(event, stamps) if isinstance(event, Prediction) else Decided(event, stamps) for event in events]
