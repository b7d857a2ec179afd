"""Mode `continuous`: a prediction every hop, and a decision when the intent turns to a label."""

import numpy as np

from bci_server.control.intent import IntentFilter
from bci_server.core.events import Decision, Event, Prediction
from bci_server.decoders.base import Scorer
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.model import Model
from bci_server.pipeline.trials import NO_VERDICT


class ContinuousMode:
    def __init__(self, model: Model, frontend: Frontend, scorer: Scorer, hop_seconds: float) -> None:
        task = model.decoder.task
        self._frontend, self._scorer, self._decoder = frontend, scorer, model.decoder
        self._labels = model.paradigm.labels
        self._window, self._hop = task.window_samples, max(hop_seconds * task.sample_rate, 1.0)
        self._filter = IntentFilter(model.intent, model.paradigm.idle, hop_seconds, task.window_seconds)
        self._hops = 0
        self._intent: int | None = None
        self.skipped = 0

    def advance(self, stale_before: float) -> list[Event]:
        events: list[Event] = []
        while (stop := self._window + round(self._hops * self._hop)) <= self._frontend.end:
            self._hops += 1
            time = self._frontend.newest_used(stop - 1)
            if time < stale_before:
                self.skipped += 1
                self._forget()
            else:
                events += self._predict(stop - self._window, stop, time)
        return events

    def _forget(self) -> None:
        self._filter.reset()
        self._intent = None

    def _predict(self, start: int, stop: int, time: float) -> list[Event]:
        reason = self._frontend.trouble(start, stop)
        if not reason:
            self._scorer.catch_up()
            scores = self._scorer.score(self._frontend.window(start, stop), start)
            reason = None if np.isfinite(scores).all() else NO_VERDICT
        if reason:
            self._forget()
            return [Prediction(time, None, None, {}, reason)]
        probabilities, intent = self._filter.update(scores)
        if self._decoder.refusal(scores):
            intent = None
        turned, self._intent = intent != self._intent, intent
        named = dict(zip(self._labels, probabilities.tolist(), strict=True))
        wanted = None if intent is None else self._labels[intent]
        prediction = Prediction(time, self._labels[int(probabilities.argmax())], wanted, named)
        if wanted is None or not turned:
            return [prediction]
        onset, seconds = self._frontend.time_of(start), self._window / self._frontend.rate
        return [prediction, Decision(time, wanted, named[wanted], onset, seconds)]
