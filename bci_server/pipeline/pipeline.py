"""The one pipeline, which runs live, in `evaluate` and in the tests."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from math import inf, isfinite

from bci_server.core import limits
from bci_server.core.channels import channel_key
from bci_server.core.condition import Condition
from bci_server.core.errors import ModelError, OptionError, suggestion
from bci_server.core.events import MODES, Event, Mode, Prediction
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.decoders.ssvep.shared.occipital import near_the_visual_cortex
from bci_server.pipeline.adaptation import Adaptation
from bci_server.pipeline.continuous import ContinuousMode
from bci_server.pipeline.electrodes import ElectrodeWatch
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.model import Model
from bci_server.pipeline.trials import Judge, TrialMode
from bci_server.pipeline.wiring import reference_for

DEFAULT_HOP_SECONDS = 0.1


def check_mode(model: Model, mode: str, hop_seconds: float) -> None:
    if mode not in MODES:
        raise OptionError(f"There is no mode '{mode}'. {suggestion(mode, MODES)}")
    shortest, longest = limits.HOP_SECONDS
    if not shortest <= hop_seconds <= longest:
        raise OptionError(f"The hop is {hop_seconds:g} s. Give {shortest:g} to {longest:g} s.")
    if mode == "continuous" and model.decoder.needs_onset:
        raise ModelError(
            "This model is phase-locked: it must know when the flicker began, so it cannot run in continuous mode. "
            "Use mode 'fixed' or 'early' with markers, or calibrate with phase_locked = false."
        )


def check_learning(model: Model) -> None:
    if not model.decoder.successor(model.decoder.task.channels).trials_needed:
        raise ModelError(
            f"The decoder '{model.decoder.name}' has nothing to learn. Train with the decoder 'auto', which also needs "
            "no trials for SSVEP, or leave learning off."
        )
    name = model.details.get("decoder", model.decoder.name)
    if model.paradigm.kind == "imagery" and model.paradigm.idle is not None and name not in ("auto", "tsm"):
        raise ModelError(
            f"The decoder '{name}' cannot learn during use with an idle class: nothing is learned from rest, so it "
            "would take whatever marks the day for a command. Train with 'auto' or 'tsm', or leave learning off."
        )


def _on_signal(model: Model, info: SignalInfo) -> Model:
    """A model that starts from nothing takes the electrodes that the signal has, unless its paradigm lists some."""
    if not model.is_blank or model.paradigm.channels or model.examples is not None or not info.eeg_names:
        return model
    reference = reference_for(info, model.reference)
    alone = channel_key(reference[0]) if not isinstance(reference, str) and len(reference) == 1 else None
    names = near_the_visual_cortex(tuple(name for name in info.eeg_names if channel_key(name) != alone))
    task = replace(model.decoder.task, channels=names, average_reference=reference == "average")
    return replace(model, decoder=type(model.decoder)(task), reference=reference)


class Pipeline:
    """Fed chunks and markers, it returns events. Any split of a signal into chunks gives the same events."""

    def __init__(
        self,
        model: Model,
        info: SignalInfo,
        mode: Mode = "fixed",
        hop_seconds: float = DEFAULT_HOP_SECONDS,
        learn: bool = False,
        executor: Executor | None = None,
    ) -> None:
        """With `learn`, the model goes on learning from its own decisions; the one given is never changed.

        A refit, for that or to do without an electrode, takes effect a fixed stretch of signal after it began. It is
        handed to the `executor`, as a call that can be pickled, and takes effect later only if it is not done by then.
        With no executor, `feed` does the work.
        """
        check_mode(model, mode, hop_seconds)
        if learn:
            check_learning(model)
        self._first_model = model = _on_signal(model, info)
        self._paradigm, self._mode_name, self._hop_seconds = model.paradigm, mode, hop_seconds
        self._adaptation = Adaptation(model, mode == "continuous", learn, executor)
        self._judge: Judge | None = None
        self.resume(info)

    def resume(self, info: SignalInfo) -> None:
        """Go on with another signal of the same sitting, with the lag and what was learned. `finish` first."""
        model = self._first_model
        reference = reference_for(info, model.reference)
        watch = ElectrodeWatch(model, reference == "average", not isinstance(reference, str))
        self._frontend = Frontend(info, model.decoder, model.notches, reference, watch)
        self._adaptation.attach(self._frontend)
        self._mode = (
            ContinuousMode(self._frontend, self._adaptation, self._hop_seconds)
            if self._mode_name == "continuous"
            else TrialMode(self._frontend, self._adaptation, early=self._mode_name == "early")
        )
        self._newest = -inf
        self.judge_trials(self._judge)

    @property
    def model(self) -> Model:
        """With what it has learned, and on all its electrodes."""
        return self._adaptation.model

    @property
    def condition(self) -> Condition:
        """The same object until something in it changes."""
        return self._adaptation.condition

    def judge_trials(self, judge: Judge | None) -> None:
        """Let `judge` say at every look whether the trial is over, in place of the stopping rule."""
        self._judge = judge
        if isinstance(self._mode, TrialMode):
            self._mode.judge = judge

    def watch_looks(self) -> dict[float, list[Prediction]]:
        """From now on, look at each trial at every length, wherever it ends. The result fills up with those looks, by
        the trials' onsets. The events stay what they were."""
        seen: dict[float, list[Prediction]] = {}
        if isinstance(self._mode, TrialMode):
            self._mode.seen = seen
        return seen

    def end_trial(self, onset: float) -> list[Event]:
        """Decide an open trial on its latest look, for a judge that could not answer at once."""
        return self._mode.end(onset) if isinstance(self._mode, TrialMode) else []

    def teach(self, onset: float, label: str) -> None:
        """Tell learning what a recent trial really was."""
        if label not in self._paradigm.labels:
            raise OptionError(f"There is no class '{label:.60}'. {suggestion(label, self._paradigm.labels)}")
        self._adaptation.teach(onset, self._paradigm.labels.index(label))

    def close(self) -> None:
        """Withdraw a refit that the executor has not begun."""
        self._adaptation.cancel()

    @property
    def skipped(self) -> int:
        """How many windows were too old to decode."""
        return self._mode.skipped if isinstance(self._mode, ContinuousMode) else 0

    def mark(self, marker: Marker) -> list[Event]:
        """A marker may come before its samples, or seconds after. Only its time reaches the decoder."""
        if not isinstance(self._mode, TrialMode) or not isfinite(marker.time):
            return []
        if self._paradigm.starts_trial(marker.text):
            self._mode.begin(marker.time)
            return self._mode.advance()
        onsets = self._mode.open_onsets
        withdrawn = self._paradigm.withdrawn_by(marker, onsets)
        if withdrawn is None:
            return []
        return self._mode.abandon([onsets[withdrawn]], marker.time, "the trial was withdrawn")

    def feed(self, chunk: Chunk, stale_before: float = -inf, filtered: Callable[[], None] | None = None) -> list[Event]:
        """In continuous mode, windows that end before `stale_before` are skipped and counted. `filtered` is called
        between filtering and decoding, for a caller with a clock."""
        if not len(chunk.times):
            return []
        events: list[Event] = []
        if chunk.follows_gap and chunk.times[0] <= self._newest:
            events += self.finish("the clock jumped back")
        self._newest = float(chunk.times[-1])
        for _ in self._frontend.feed(chunk):
            if filtered:
                filtered()
            events += self._mode.advance() if isinstance(self._mode, TrialMode) else self._mode.advance(stale_before)
            self._adaptation.advance(self._frontend.end)
        return events

    def catch_up(self) -> None:
        """Use spare time for work that the next prediction would otherwise wait for. It changes no event."""
        self._adaptation.catch_up()

    def finish(self, reason: str = "the signal ended before the trial did") -> list[Event]:
        """A decision without a label for each trial still open."""
        if not isinstance(self._mode, TrialMode):
            return []
        return self._mode.abandon(self._mode.open_onsets, max(self._newest, 0.0), reason)
