"""The SSVEP decoder for someone who does not want to choose."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.progress import part_of
from bci_server.decoders.base import Decoder
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.ssvep.base import SsvepDecoder
from bci_server.decoders.ssvep.blend import blend_weights
from bci_server.decoders.ssvep.correlation.tdca import Tdca
from bci_server.decoders.ssvep.fusion.decoder import Fusion
from bci_server.decoders.ssvep.matched.lcmv_ar import LcmvAr
from bci_server.decoders.task import Validation
from bci_server.dsp.filters import Band

_TDCA_BANDS = 3


class SsvepAuto(SsvepDecoder):
    """Where the flicker's phase is known: `lcmv-ar`, with as much of `tdca` as cross-validation bears out. Where it
    is not: `fusion`."""

    name: ClassVar[str] = "auto"
    summary: ClassVar[str] = "The best decoder or blend for this person and paradigm, by cross-validation."

    def _candidates(self) -> list[Decoder]:
        if not self.task.paradigm.phase_locked:
            return [Fusion(self.task)]
        if self.task.paradigm.idle is not None:
            return [LcmvAr(self.task)]
        return [LcmvAr(self.task), Tdca(self.task, band_count=_TDCA_BANDS)]

    def bands(self) -> tuple[Band, ...]:
        return tuple(band for each in self._candidates() for band in each.bands())

    @property
    def lead(self) -> int:
        return max(each.lead for each in self._candidates())

    @property
    def needs_onset(self) -> bool:
        return self.task.paradigm.phase_locked

    @property
    def guesses_unseen(self) -> bool:
        return self._candidates()[0].guesses_unseen

    @property
    def rest_score(self) -> float | None:
        return None if self.share_ else self.members_[0].rest_score

    def spatial_covariance(self) -> FloatArray | None:
        return self.members_[0].spatial_covariance()

    def choose_channels(self) -> tuple[str, ...]:
        return self._candidates()[0].choose_channels()

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        window = self.task.window_samples
        folds = trial_folds(labels) if len(self._candidates()) > 1 else []
        self.calibrate(trials, labels, Validation(folds, [(0, window // 2), (0, window)], sessions))

    def calibrate(self, trials: FloatArray, labels: IntArray, validation: Validation) -> FloatArray:
        """Each fold's scores are blended as the other folds suggest, so the choice does not flatter them."""
        self.members_, self.share_, self.scale_ = self._candidates(), 0.0, 1.0
        if np.bincount(labels, minlength=self.task.class_count).min() < 2:
            del self.members_[1:]  # a fold would leave `tdca` a class with no trial
        self.classes_ = np.arange(self.task.class_count)
        steps = np.linspace(0, 1, len(self.members_) + 1)
        first, *others = (
            member.calibrate(
                self.part_for(member, trials), labels, replace(validation, progress=part_of(validation.progress, *span))
            )
            for member, *span in zip(self.members_, steps[:-1].tolist(), steps[1:].tolist(), strict=True)
        )
        if not others or not validation.folds:
            return first
        # A correlation's noise falls with the window's length as a log-likelihood's rises.
        second = others[0] * np.array([stop - start for start, stop in validation.cuts])[:, None]
        tested = np.concatenate([test for _, test in validation.folds])
        blended = np.zeros_like(first)
        for _, test in validation.folds:
            rest = np.setdiff1d(tested, test)
            share, scale = blend_weights(first[rest], second[rest], labels[rest])
            blended[test] = (1 - share) * first[test] + share * scale * second[test]
        self.share_, self.scale_ = blend_weights(first[tested], second[tested], labels[tested])
        return blended

    def scores(self, windows: FloatArray) -> FloatArray:
        first = self.members_[0].scores(self.part_for(self.members_[0], windows))
        if not self.share_:
            return first
        second = self.members_[1].scores(self.part_for(self.members_[1], windows))
        return (1 - self.share_) * first + self.share_ * self.scale_ * (windows.shape[-1] - self.lead) * second

    def compact(self) -> Decoder:
        return self if self.share_ else self.members_[0].compact()

    def findings(self) -> dict[str, Any]:
        found = self.members_[0].findings()
        blend = {"decoder": "lcmv-ar and tdca", "tdca_share": self.share_} if self.share_ else {}
        return found | {"chosen": {"decoder": self.members_[0].name, **found.get("chosen", {}), **blend}}
