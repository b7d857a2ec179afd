"""What `auto` is before it has seen a trial."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.decoders.base import Decoder
from bci_server.decoders.ssvep.base import SsvepDecoder, shared_frequency
from bci_server.decoders.ssvep.correlation.fbcca import Fbcca
from bci_server.decoders.ssvep.fusion.decoder import Fusion
from bci_server.decoders.ssvep.matched.lcmv_ar import LcmvAr
from bci_server.dsp.filters import Band


class Blank(SsvepDecoder):
    """Decodes as `fbcca` does. It also asks for the bands of the decoder that learning will put in its place."""

    name: ClassVar[str] = "blank"
    summary: ClassVar[str] = "Starts from no trial, and learns during use."
    trials_needed: ClassVar[int] = 0

    @classmethod
    def check(cls, paradigm: Paradigm) -> None:
        if shared := shared_frequency(paradigm):
            raise CalibrationError(
                f"Several targets flicker at {shared:g} Hz, and only labelled trials show which phase is which. "
                "Record one trial of each class, or give each target a frequency of its own."
            )

    @cached_property
    def _stand_in(self) -> Fbcca:
        stand_in = Fbcca(self.task)
        stand_in.learn_nothing()
        return stand_in

    def successor(self, channels: tuple[str, ...]) -> Decoder:
        return (LcmvAr if self.task.paradigm.phase_locked else Fusion)(replace(self.task, channels=channels))

    def bands(self) -> tuple[Band, ...]:
        return (*self.successor(self.task.channels).bands(), *self._stand_in.bands())

    @property
    def lead(self) -> int:
        return self.successor(self.task.channels).lead

    @property
    def needs_onset(self) -> bool:
        return self.task.paradigm.phase_locked

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        """Its successor does."""

    def scores(self, windows: FloatArray) -> FloatArray:
        return self._stand_in.scores(self.part_for(self._stand_in, windows))
