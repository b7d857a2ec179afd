"""The SSVEP decoder for someone who does not want to choose."""

from typing import Any, ClassVar

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder, Scorer
from bci_server.decoders.ssvep.base import SsvepDecoder
from bci_server.decoders.ssvep.fusion import Fusion
from bci_server.decoders.ssvep.lcmv_ar import LcmvAr
from bci_server.decoders.task import Validation
from bci_server.dsp.filters import Band


class SsvepAuto(SsvepDecoder):
    """Stands for `lcmv-ar` where the flicker's phase is known and for `fusion` where it is not. Each of them holds
    several models of the response, and weighs them for the person at hand."""

    name: ClassVar[str] = "auto"
    summary: ClassVar[str] = "The best decoder or blend for this person and paradigm, by cross-validation."

    def _fitting(self) -> Decoder:
        return LcmvAr(self.task) if self.task.paradigm.phase_locked else Fusion(self.task)

    def bands(self) -> tuple[Band, ...]:
        return self._fitting().bands()

    @property
    def lead(self) -> int:
        return self._fitting().lead

    @property
    def needs_onset(self) -> bool:
        return self._fitting().needs_onset

    def choose_channels(self) -> tuple[str, ...]:
        return self._fitting().choose_channels()

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        self.member_ = self._fitting().fit(trials, labels, sessions)

    def calibrate(self, trials: FloatArray, labels: IntArray, validation: Validation) -> FloatArray:
        self.member_ = self._fitting()
        scores = self.member_.calibrate(trials, labels, validation)
        self.classes_ = self.member_.classes_
        return scores

    def scores(self, windows: FloatArray) -> FloatArray:
        return self.member_.scores(windows)

    def scorer(self) -> Scorer:
        return self.member_.scorer()

    def compact(self) -> Decoder:
        return self.member_.compact()

    def findings(self) -> dict[str, Any]:
        found = self.member_.findings()
        return found | {"chosen": {"decoder": self.member_.name, **found.get("chosen", {})}}
