"""Mode `continuous`: a prediction every hop, and a decision when the intent turns to a label."""

from math import inf

import numpy as np

from bci_server.control.artefacts import ArtefactDetector
from bci_server.control.intent import IntentFilter
from bci_server.core.events import Decision, Event, Prediction
from bci_server.pipeline.adaptation import Adaptation
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.lessons import Outcome
from bci_server.pipeline.reader import Reader
from bci_server.pipeline.trials import NO_VERDICT


class ContinuousMode:
    def __init__(self, frontend: Frontend, adaptation: Adaptation, hop_seconds: float) -> None:
        task = adaptation.model.decoder.task
        self._frontend, self._adaptation, self._hop_seconds = frontend, adaptation, hop_seconds
        self._labels, self._span = task.paradigm.labels, task.span_samples
        self._window, self._hop = task.window_samples, max(hop_seconds * task.sample_rate, 1.0)
        self._hops = self._electrode_changes = self._held_from = 0
        self.skipped = 0
        self._follow(adaptation.reader)

    def _follow(self, reader: Reader) -> None:
        model, self._reader = reader.model, reader
        self._filter = IntentFilter(
            model.intent, model.paradigm.idle, self._hop_seconds, model.decoder.task.window_seconds
        )
        self._artefacts = ArtefactDetector(model.usual_signal, model.decoder.task.sample_rate)
        self._intent: int | None = None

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

    def _take_changes(self, stop: int) -> str | None:
        """A change in the electrodes in use makes one prediction unusable, which stops and disarms a drive."""
        adaptation = self._adaptation
        adaptation.advance(stop)
        if adaptation.reader is self._reader:
            return None
        self._follow(adaptation.reader)
        changed, self._electrode_changes = (
            adaptation.electrode_changes != self._electrode_changes,
            adaptation.electrode_changes,
        )
        if not changed or self._reader.trouble(stop - self._window, stop):
            return None
        return f"the electrodes in use have changed: {adaptation.electrode_faults() or 'all are sound again'}"

    def _predict(self, start: int, stop: int, time: float) -> list[Event]:
        reason = self._take_changes(stop) or self._reader.trouble(start, stop)
        # The decoder does not see an artefact, so it cannot adapt to one.
        if not reason and (artefact := self._artefacts.judge(self._reader.window(start, stop), start)):
            self._forget()
            return [Prediction(time, None, None, {}, artefact=artefact)]
        if not reason:
            scores = self._reader.scores(start, stop)
            reason = None if np.isfinite(scores).all() else NO_VERDICT
        if reason:
            self._forget()
            return [Prediction(time, None, None, {}, reason)]
        probabilities, intent = self._filter.update(scores)
        # Until the model is fitted without a dropped electrode, its threshold says nothing of false commands.
        if self._reader.model.decoder.refusal(scores) or self._adaptation.awaits_refit:
            intent = None
        turned, self._intent = intent != self._intent, intent
        if turned:
            self._held_from = start
        elif intent is not None and stop - self._held_from >= self._span:
            self._held_from = stop
            self._adaptation.offer(stop - self._span, Outcome(time, probabilities, inf, self._span))
        named = dict(zip(self._labels, probabilities.tolist(), strict=True))
        wanted = None if intent is None else self._labels[intent]
        prediction = Prediction(time, self._labels[int(probabilities.argmax())], wanted, named)
        if wanted is None or not turned:
            return [prediction]
        onset, seconds = self._frontend.time_of(start), self._window / self._frontend.rate
        return [prediction, Decision(time, wanted, named[wanted], onset, seconds)]
