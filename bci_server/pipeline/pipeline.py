"""The one pipeline, which runs live, in `evaluate` and in the tests."""

from collections.abc import Callable
from math import inf, isfinite

from bci_server.core import limits
from bci_server.core.errors import ModelError, OptionError, suggestion
from bci_server.core.events import MODES, Event, Mode
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.pipeline.continuous import ContinuousMode
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.model import Model
from bci_server.pipeline.trials import TrialMode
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


class Pipeline:
    """Fed chunks and markers, it returns events. Any split of a signal into chunks gives the same events."""

    def __init__(
        self, model: Model, info: SignalInfo, mode: Mode = "fixed", hop_seconds: float = DEFAULT_HOP_SECONDS
    ) -> None:
        check_mode(model, mode, hop_seconds)
        self._paradigm = model.paradigm
        self._frontend = Frontend(info, model.decoder, model.notches, reference_for(info, model.reference))
        self._scorer = (model.decoder.uncued() if mode == "continuous" else model.decoder).scorer()
        self._mode = (
            ContinuousMode(model, self._frontend, self._scorer, hop_seconds)
            if mode == "continuous"
            else TrialMode(model, self._frontend, self._scorer, early=mode == "early")
        )
        self._newest = -inf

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
        return events

    def catch_up(self) -> None:
        """Use spare time for work that the next prediction would otherwise wait for. It changes no event."""
        self._scorer.catch_up()

    def finish(self, reason: str = "the signal ended before the trial did") -> list[Event]:
        """A decision without a label for each trial still open."""
        if not isinstance(self._mode, TrialMode):
            return []
        return self._mode.abandon(self._mode.open_onsets, max(self._newest, 0.0), reason)
