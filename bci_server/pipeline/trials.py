"""Modes `fixed` and `early`: one decision for each marker."""

from bisect import insort
from dataclasses import dataclass

import numpy as np

from bci_server.core.events import Decision, Event, Prediction
from bci_server.decoders.base import Scorer
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.model import Model

_MOST_WAITING = 10_000
NO_VERDICT = "the decoder found no answer in this signal"


@dataclass(slots=True)
class _Trial:
    onset: float
    index: int
    step: int
    due: int  # the count of samples at which it is next looked at
    void: str | None


class TrialMode:
    def __init__(self, model: Model, frontend: Frontend, scorer: Scorer, early: bool) -> None:
        self._frontend, self._scorer, self._rule = frontend, scorer, model.stopping
        self._decoder, self._labels = model.decoder, model.paradigm.labels
        self._start = model.decoder.task.start_samples
        self._last_step = len(self._rule.lengths) - 1
        self._first_step = 0 if early else self._last_step
        self._waiting: list[float] = []
        self._running: list[_Trial] = []

    def begin(self, onset: float) -> None:
        insort(self._waiting, onset)
        del self._waiting[_MOST_WAITING:]  # markers stamped far in the future must not pile up

    def advance(self) -> list[Event]:
        while self._waiting and (found := self._frontend.locate(self._waiting[0])):
            index, void = found
            due = index + (1 if void else self._start + self._rule.lengths[self._first_step])
            self._running.append(_Trial(self._waiting.pop(0), index, self._first_step, due, void))
        events: list[Event] = []
        while self._running:
            trial = min(self._running, key=lambda each: (each.due, each.onset))
            if trial.due > self._frontend.end:
                break
            events += self._look_at(trial)
        return events

    @property
    def open_onsets(self) -> list[float]:
        return sorted([trial.onset for trial in self._running] + self._waiting)

    def abandon(self, onsets: list[float], time: float, reason: str) -> list[Event]:
        """End these open trials without a label."""
        ended = set(onsets)
        self._running = [trial for trial in self._running if trial.onset not in ended]
        self._waiting = [onset for onset in self._waiting if onset not in ended]
        return [Decision(time, None, 0.0, onset, 0.0, reason) for onset in onsets]

    def _look_at(self, trial: _Trial) -> list[Event]:
        time = self._frontend.newest_used(trial.due - 1)
        seconds = self._rule.lengths[trial.step] / self._frontend.rate
        start = trial.index + self._start
        reason = trial.void or self._frontend.trouble(trial.index, trial.due)
        if not reason:
            self._scorer.catch_up()
            scores = self._scorer.score(self._frontend.window(start, trial.due), start)
            reason = None if np.isfinite(scores).all() else NO_VERDICT
        if reason:
            self._running.remove(trial)
            return [Decision(time, None, 0.0, trial.onset, seconds, reason)]
        probabilities = self._rule.probabilities(scores, trial.step)
        best = int(probabilities.argmax())
        named = dict(zip(self._labels, probabilities.tolist(), strict=True))
        prediction = Prediction(time, self._labels[best], None, named)
        refusal = self._decoder.refusal(scores)
        if trial.step < self._last_step and (refusal or not self._rule.suffices(probabilities, trial.step)):
            trial.step += 1
            trial.due = start + self._rule.lengths[trial.step]
            return [prediction]
        self._running.remove(trial)
        if refusal:
            return [prediction, Decision(time, None, 0.0, trial.onset, seconds, refusal)]
        return [prediction, Decision(time, self._labels[best], float(probabilities[best]), trial.onset, seconds)]
