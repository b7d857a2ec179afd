"""Keeping the model fit for the day: the electrodes in use, the markers' lag, and what use has taught.

Everything here happens at a sample's index, in order, so the split into chunks changes nothing.
"""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from itertools import count

from bci_server.core.arrays import FloatArray
from bci_server.core.condition import Condition
from bci_server.core.errors import listing
from bci_server.dsp.contact import REFERENCE
from bci_server.pipeline import refits
from bci_server.pipeline.electrodes import Change
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.lag import LagFollower
from bci_server.pipeline.lessons import Lessons, Outcome
from bci_server.pipeline.model import Model
from bci_server.pipeline.reader import Reader
from bci_server.pipeline.wiring import too_few

REFIT_SECONDS = 6.0  # of signal, from a refit's start until it takes effect
_UNNOTICED_SECONDS = 2.5  # how long an electrode may have been loose before it was dropped
_MOST_VARIANTS = 8
_NO_ESTIMATE = "the false-command rate cannot be estimated without {}, as {}"
_log = logging.getLogger(__name__)


@dataclass
class _Refit:
    call: Callable[[], Model | None]
    future: "Future[Model | None] | None"
    without: frozenset[int]  # empty for one that learns
    due: int


class Adaptation:
    def __init__(self, model: Model, continuous: bool, learn: bool, executor: Executor | None) -> None:
        self.model = model  # on all its electrodes
        self.lag = LagFollower(model)
        self._continuous, self._executor = continuous, executor
        self._lessons = Lessons(model) if learn else None
        self._variants: dict[frozenset[int], Model | None] = {}
        self._refit: _Refit | None = None
        self._refits = 0
        self._order = count()

    def attach(self, frontend: Frontend) -> None:
        """Begin on a new signal. A refit in hand takes effect as that starts."""
        self._frontend = frontend
        self._agenda: list[tuple[int, int, Callable[[int], None]]] = []
        frontend.on_retuning = lambda index: self._plan(index + 1, self.lag.forget)
        self.lag.trusted_from = 0
        self._dropped: Mapping[int, str] = {}
        self._covariance: FloatArray | None = None
        self._sound_from = 0
        self.electrode_changes = 0
        if self._refit:
            self._refit.due = 0
        if self._lessons:
            self._lessons.begin_signal()
        self._read_anew()

    @property
    def condition(self) -> Condition:
        if self._condition.lag_ms != self.lag.milliseconds:
            self._describe()
        return self._condition

    @property
    def awaits_refit(self) -> bool:
        """Whether a dropped electrode is only predicted from the others, while the model is fitted without it."""
        return self._refit is not None and bool(self._refit.without)

    def advance(self, index: int) -> None:
        """Do what is due before a window that ends at this index is read."""
        changes, never = self._frontend.changes, index + 1
        while changes or self._agenda or self._refit:
            refit = self._refit
            ready = refit and refit.due <= index and (refit.future is None or refit.future.done())
            change_at, task_at = changes[0].index if changes else never, self._agenda[0][0] if self._agenda else never
            first = min(change_at, task_at, refit.due if refit and ready else never)
            if first > index:
                return
            if first == change_at:
                self._change_electrodes(changes.popleft())
            elif first == task_at:
                heappop(self._agenda)[2](first)
            else:
                self._finish_refit(first)

    def catch_up(self) -> None:
        self.reader.scorer.catch_up()
        self.lag.catch_up()

    def note_trial(self, start: int, step: int, outcome: Outcome) -> None:
        """A trial has ended at this look. With no lag, its window would begin at `start`."""
        if self.lag.reach and not self.model.is_blank:
            stop = start + self.model.stopping.lengths[step] + self.lag.reach
            self._plan(stop, partial(self._follow_lag, start, step))
        self.offer(start, outcome)

    def offer(self, start: int, outcome: Outcome) -> None:
        """Learning may use the task span that begins at `start`, once it is all there."""
        if self._lessons:
            stop = start + self.model.decoder.task.span_samples + self.lag.reach
            self._plan(stop, partial(self._keep_lesson, start, outcome))

    def teach(self, onset: float, label: int) -> None:
        if self._lessons:
            self._lessons.teach(onset, label)

    def cancel(self) -> None:
        if self._refit and self._refit.future:
            self._refit.future.cancel()
        self._refit = None

    def _plan(self, index: int, task: Callable[[int], None]) -> None:
        heappush(self._agenda, (index, next(self._order), task))

    def _follow_lag(self, start: int, step: int, index: int) -> None:
        self.lag.take(self.reader, start, step)

    def _keep_lesson(self, start: int, outcome: Outcome, index: int) -> None:
        assert self._lessons
        first = start - self.lag.reach
        if self._dropped or first < self._sound_from or self._frontend.trouble(first, index):
            return
        self._lessons.add(self._frontend.plain(first, index), index, outcome)
        if not self._refit and (lessons := self._lessons.take(self.model)):
            call = partial(refits.learned_from, self.model, lessons, self._lessons.session, self._continuous)
            self._start_refit(call, frozenset(), index)

    def _change_electrodes(self, change: Change) -> None:
        if self._dropped.keys() - change.dropped.keys():
            self._sound_from = change.index
        if self._lessons and not self._dropped:
            since = change.index - self.model.decoder.task.samples(_UNNOTICED_SECONDS)
            self._lessons.forget(since, again=self._refit is not None)
        self.cancel()
        self._dropped, self._covariance = change.dropped, change.covariance
        self.electrode_changes += 1
        without = frozenset(change.dropped)
        if without and without not in self._variants and not self._unusable() and self.model.can_refit:
            names = tuple(self._frontend.channels[column] for column in change.dropped)
            self._start_refit(partial(refits.without, self.model, names), without, change.index)
        self._read_anew()

    def _start_refit(self, call: Callable[[], Model | None], without: frozenset[int], index: int) -> None:
        future = self._executor.submit(call) if self._executor else None
        self._refit = _Refit(call, future, without, index + self.model.decoder.task.samples(REFIT_SECONDS))

    def _finish_refit(self, index: int) -> None:
        assert self._refit
        refit, self._refit = self._refit, None
        try:
            model = refit.future.result() if refit.future else refit.call()
        except Exception as error:  # its process may have died: the model in hand is as good as it was
            _log.warning("A refit failed, and the model stays as it is: %s: %s", type(error).__name__, error)
            model = None
        if model and not self._frontend.serves(model.decoder):
            model = None
        if refit.without:
            self._variants = dict(list(self._variants.items())[1 - _MOST_VARIANTS :]) | {refit.without: model}
            self._read_anew()
        elif model:
            replaced, self.model, self._variants = model.decoder is not self.model.decoder, model, {}
            self._refits += replaced
            if replaced:
                self._read_anew()
            self._describe()

    def _unusable(self) -> str | None:
        if REFERENCE in self._dropped:
            return f"the reference {self._dropped[REFERENCE]}"
        if not too_few(len(self._frontend.channels), len(self._dropped)):
            return None
        return f"{self.electrode_faults()}, and too few are left"

    def electrode_faults(self) -> str:
        names = self._frontend.channels
        return listing((f"channel {names[column]} {why}" for column, why in self._dropped.items() if column >= 0), 4)

    def _read_anew(self) -> None:
        model = self._variants.get(frozenset(self._dropped)) or self.model
        self.reader = Reader(
            model, self._frontend, self._continuous, self._dropped, self._covariance, self._unusable(), self._sound_from
        )
        self._describe()

    def _describe(self) -> None:
        dropped = {self._frontend.channels[column]: why for column, why in self._dropped.items() if column >= 0}
        self._condition = Condition(
            tuple(dropped),
            tuple(dropped.values()),
            self.lag.milliseconds,
            self.model.learned,
            self._refits,
            self._unusable() or self._why_not_drivable(listing(dropped)) if self._dropped else None,
        )

    def _why_not_drivable(self, names: str) -> str | None:
        if self.model.paradigm.idle is None:
            return _NO_ESTIMATE.format(names, "the model was calibrated with no idle class")
        if not self.model.keeps_calibration:
            return _NO_ESTIMATE.format(names, "the model keeps no trials of a calibration")
        if self.awaits_refit:
            return f"the false-command rate without {names} is still being estimated, which takes a few seconds"
        variant = self._variants.get(frozenset(self._dropped))
        if variant is None:
            return _NO_ESTIMATE.format(names, "the decoder cannot be fitted on the other electrodes")
        if not refits.keeps_false_command_rate(variant, self.model):
            return f"the model does not keep its false-command rate without {names}"
        return None
