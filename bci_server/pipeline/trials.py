"""Modes `fixed` and `early`: one decision for each marker."""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import exp, isfinite

import numpy as np

from bci_server.control.lag import is_known, likelihoods, mass_near_best
from bci_server.core.arrays import FloatArray
from bci_server.core.events import Decision, Event, Prediction
from bci_server.pipeline.adaptation import Adaptation
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.lessons import Outcome
from bci_server.pipeline.reader import Reader

_MOST_WAITING = 10_000
_UNLIKELY_SHIFT = 1e-3
_OPENING = -1  # the step before the first look, at which a trial takes the lag as it then stands
NO_VERDICT = "the decoder found no answer in this signal"

Judge = Callable[[Prediction], bool]


@dataclass(slots=True, eq=False)
class _Trial:
    onset: float
    index: int
    due: int  # the count of samples at which it is next looked at
    void: str | None
    step: int = _OPENING
    shift: int = 0
    doubt: FloatArray | None = None  # the belief in each shift, while the lag is not known
    silent: bool = False  # a trial's double, whose looks are only noted
    latest: tuple[int, Prediction, Outcome, str | None] | None = None  # of its last look, with the decoder's refusal


class TrialMode:
    def __init__(self, frontend: Frontend, adaptation: Adaptation, early: bool) -> None:
        self._frontend, self._adaptation, self._early = frontend, adaptation, early
        model = adaptation.model
        self._labels, self._idle, self._lengths = model.paradigm.labels, model.paradigm.idle, model.stopping.lengths
        self._start = model.decoder.task.start_samples
        self._last_step = len(self._lengths) - 1
        self._waiting: list[float] = []
        self._running: list[_Trial] = []
        self.judge: Judge | None = None
        self.seen: dict[float, list[Prediction]] | None = None

    def begin(self, onset: float) -> None:
        insort(self._waiting, onset)
        del self._waiting[_MOST_WAITING:]  # markers stamped far in the future must not pile up

    def advance(self) -> list[Event]:
        while self._waiting and (found := self._frontend.locate(self._waiting[0])):
            index, void = found
            self._running.append(
                trial := _Trial(self._waiting.pop(0), index, index + 1 + (0 if void else self._start), void)
            )
            if self.seen is not None and not void:
                self._running.append(replace(trial, silent=True))
        events: list[Event] = []
        while self._running:
            trial = min(self._running, key=lambda each: (each.due, each.onset))
            if trial.due > self._frontend.end:
                break
            self._adaptation.advance(trial.due)
            if trial.step == _OPENING and not trial.void:
                self._open(trial)
            else:
                looked = self._look_at(trial)
                events += [] if trial.silent else looked
        return events

    @property
    def open_onsets(self) -> list[float]:
        return sorted([trial.onset for trial in self._running if not trial.silent] + self._waiting)

    def abandon(self, onsets: list[float], time: float, reason: str) -> list[Event]:
        """End these open trials without a label."""
        ended = set(onsets)
        self._running = [trial for trial in self._running if trial.onset not in ended]
        self._waiting = [onset for onset in self._waiting if onset not in ended]
        return [Decision(time, None, 0.0, onset, 0.0, reason) for onset in onsets]

    def end(self, onset: float) -> list[Event]:
        """Decide an open trial on its latest look."""
        return [
            self._decide(trial)
            for trial in self._running[:]
            if trial.onset == onset and trial.latest and not trial.silent
        ]

    def _open(self, trial: _Trial) -> None:
        lag = self._adaptation.lag
        if lag.reach and not self._adaptation.model.is_blank:
            belief = lag.belief()
            trial.shift, trial.doubt = int(lag.shifts[belief.argmax()]), None if is_known(belief) else belief
        self._schedule(trial, 0 if self._early or self.judge or trial.silent else self._last_step)

    def _schedule(self, trial: _Trial, step: int) -> None:
        trial.step, trial.due = step, trial.index + self._start + trial.shift + self._lengths[step]

    def _look_at(self, trial: _Trial) -> list[Event]:
        reader, step, time = self._adaptation.reader, trial.step, self._frontend.newest_used(trial.due - 1)
        seconds = self._lengths[0 if self._early and trial.void else step] / self._frontend.rate
        reason = trial.void or reader.trouble(trial.index + min(trial.shift + self._start, 0), trial.due)
        if not reason:
            scores, probabilities, log_odds = self._evidence(reader, trial)
            reason = None if isfinite(log_odds + probabilities.sum()) else NO_VERDICT
        if reason:
            self._running.remove(trial)
            return [Decision(time, None, 0.0, trial.onset, seconds, reason)]
        model, last = reader.model, step == self._last_step
        named = dict(zip(self._labels, probabilities.tolist(), strict=True))
        label, attending = self._labels[int(probabilities.argmax())], 1 / (1 + exp(min(-log_odds, 700)))
        prediction = Prediction(
            time, label, None, named, attending=attending, onset=trial.onset, seconds=seconds, last=last
        )
        outcome = Outcome(
            trial.onset, probabilities, log_odds, self._lengths[step], trial.shift if trial.doubt is None else None
        )
        refusal = model.decoder.refusal(scores)
        trial.latest = step, prediction, outcome, refusal
        if trial.silent and self.seen is not None:
            self.seen[trial.onset] = [*self.seen.get(trial.onset, [])[:step], prediction]
            if last:
                self._running.remove(trial)
            else:
                self._schedule(trial, step + 1)
            return []
        over = self.judge(prediction) if self.judge else not refusal and model.stopping.suffices(probabilities, step)
        if over or last:
            return [prediction, self._decide(trial)]
        self._schedule(trial, step + 1)
        return [prediction]

    def _evidence(self, reader: Reader, trial: _Trial) -> tuple[FloatArray, FloatArray, float]:
        """The decoder's scores, the probabilities, and the log odds of attending."""
        model, step, length = reader.model, trial.step, self._lengths[trial.step]
        if trial.doubt is not None and model.decoder.quick_cuts:
            return self._evidence_at_all_shifts(reader, trial, trial.doubt)
        scores = reader.scores(trial.due - length, trial.due, aside=trial.silent)
        probabilities = model.stopping.probabilities(scores, step)
        if trial.doubt is not None:
            near = mass_near_best(trial.doubt)
            probabilities = near * probabilities + (1 - near) / len(scores)
        return scores, probabilities, float(model.attention_rule.log_odds(scores, step, self._idle))

    def _evidence_at_all_shifts(
        self, reader: Reader, trial: _Trial, doubt: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        """A later shift's window is cut short, so that the look waits for no sample."""
        model, step, length = reader.model, trial.step, self._lengths[trial.step]
        later = self._adaptation.lag.shifts - trial.shift
        likely = (doubt > _UNLIKELY_SHIFT) & (2 * later < length)
        later, belief = later[likely], doubt[likely] / doubt[likely].sum()
        cuts = [(each - later[0], min(each, 0) + length - later[0]) for each in later]
        scores = model.decoder.scores_of_cuts(reader.window(trial.due - length + later[0], trial.due)[None], cuts)[0]
        at_each = model.attention_rule.log_odds(scores, step, self._idle)
        weights = belief * likelihoods(at_each)
        return (
            scores[belief.argmax()],
            weights / weights.sum() @ model.stopping.probabilities(scores, step),
            float(np.logaddexp.reduce(np.log(belief) + at_each)),
        )

    def _decide(self, trial: _Trial) -> Decision:
        assert trial.latest
        step, look, outcome, refusal = trial.latest
        self._running.remove(trial)
        self._adaptation.note_trial(trial.index + self._start, step, outcome)
        label, confidence = (None, 0.0) if refusal else (look.label, float(outcome.probabilities.max()))
        return Decision(look.time, label, confidence, trial.onset, look.seconds or 0.0, refusal, look.attending)
