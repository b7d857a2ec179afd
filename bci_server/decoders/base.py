"""The contract that every decoder keeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError, OptionError, listing
from bci_server.core.paradigm import Kind, Paradigm
from bci_server.decoders.inputs import checked_labels, checked_windows
from bci_server.decoders.task import Task, Validation
from bci_server.dsp.filters import Band


@dataclass_transform(eq_default=False)
class _Estimator(ClassifierMixin, BaseEstimator):
    """Makes each subclass a dataclass, whose fields are then its scikit-learn parameters."""

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        dataclass(eq=False, repr=False)(cls)


class Decoder(_Estimator):
    """A classifier of filtered windows, whose labels are indices into the paradigm's classes. For unfiltered epochs
    and any labels, as scikit-learn's tools expect, `bci_server.Classifier` wraps it.

    Windows are (trials, bands, channels, `lead` + samples), in microvolts, filtered as `bands` asks. `learn` gets the
    whole task span of each trial. `scores` gets at most `task.window_samples`: from the start of the span in a trial,
    from anywhere in continuous mode. Windows may be views of a live buffer: never write to them, or keep them.

    What is learned goes into attributes that end in `_`, and is all that a model file keeps: arrays, numbers, text,
    other decoders, and lists and dicts of these. Anything derived from them belongs in a `cached_property` or a scorer.
    """

    name: ClassVar[str]
    kind: ClassVar[Kind]
    summary: ClassVar[str]
    trials_needed: ClassVar[int] = 1  # for each class; where it is more, `learn` must cope with one fewer in a fold
    any_length: ClassVar[bool] = True  # whether `scores` takes windows shorter than the task's, to stop early
    quick_cuts: ClassVar[bool] = False  # whether `scores_of_cuts` scores many cuts at little more than the cost of one

    task: Task

    @classmethod
    def check(cls, paradigm: Paradigm) -> None:
        """Raise a `CalibrationError` if the decoder cannot serve this paradigm of its kind."""

    def bands(self) -> tuple[Band, ...]:
        raise NotImplementedError

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        raise NotImplementedError

    def scores(self, windows: FloatArray) -> FloatArray:
        """(windows, classes), roughly log-likelihoods. Each row depends on its own window alone."""
        raise NotImplementedError

    @property
    def lead(self) -> int:
        """How many samples from before each window come with it, as memory for the decoder's own filters."""
        return 0

    @property
    def needs_onset(self) -> bool:
        """Whether windows must keep time with the flicker's onset, which rules out continuous mode."""
        return False

    @property
    def guesses_unseen(self) -> bool:
        """Whether it can be fitted with no trial of some classes, so that a class's only trial can be held out."""
        return False

    @property
    def rest_score(self) -> float | None:
        """What no response at all scores, for a decoder whose scores are true log-likelihoods."""
        return None

    def spatial_covariance(self) -> FloatArray | None:
        """How the channels' steps went together in the calibration, up to a factor, if what was learned shows it."""
        return None

    def choose_channels(self) -> tuple[str, ...]:
        """Which of `task.channels` to use, by their names alone, where the paradigm lists none."""
        return self.task.channels

    def refusal(self, scores: FloatArray) -> str | None:
        """Why one window's scores should give no decision, for a decoder with thresholds of its own."""
        return None

    def scorer(self) -> "Scorer":
        """The state of one run over a signal."""
        return Scorer(self)

    def uncued(self) -> "Decoder":
        """This fitted decoder for continuous mode: less what holds only for windows that begin at a cue."""
        return self

    def compact(self) -> "Decoder":
        """The fitted decoder that a model keeps: this one, or its equal on fewer bands or channels."""
        return self

    def start_from(self, earlier: "Decoder") -> None:
        """Take what an earlier decoder of the same person has learned as a prior, before fitting."""
        raise OptionError(
            f"The decoder '{self.name}' cannot start from an earlier model. Add the earlier recordings instead."
        )

    def unfitted(self) -> Self:
        """A copy to fit on a fold."""
        return clone(self)

    def successor(self, channels: tuple[str, ...]) -> "Decoder":
        """An unfitted decoder to take this one's place during use, on these of its channels."""
        fresh = self.unfitted()
        fresh.task = replace(self.task, channels=channels)
        return fresh

    def findings(self) -> dict[str, Any]:
        """What was learned, as JSON values for the report.

        The report knows `chosen` (a dict of the settings found), `spatial_patterns` (a dict from a title to one value
        for each channel) and `selection` (`channels` in the order picked, and the `accuracy` with each count).
        """
        return {}

    def calibrate(self, trials: FloatArray, labels: IntArray, validation: Validation) -> FloatArray:
        """Fit on all the trials, and give their out-of-fold scores: (trials, cuts, classes)."""
        result = np.zeros((len(labels), len(validation.cuts), self.task.class_count))
        sessions = np.zeros_like(labels) if validation.sessions is None else validation.sessions
        steps = len(validation.folds) + 1
        for step, (train, test) in enumerate(validation.folds):
            validation.progress(step / steps, f"fold {step + 1} of {steps - 1}")
            fitted = self.unfitted().fit(trials[train], labels[train], sessions[train])
            cued = len(validation.cuts) if validation.cued_cuts is None else validation.cued_cuts
            for decoder, part in ((fitted, slice(cued)), (fitted.uncued(), slice(cued, None))):
                if validation.cuts[part]:
                    result[test, part] = decoder.scores_of_cuts(trials[test], validation.cuts[part])
        validation.progress(1 - 1 / steps, "fitting on all trials")
        self.fit(trials, labels, sessions)
        return result

    def scores_of_cuts(self, trials: FloatArray, cuts: Sequence[tuple[int, int]]) -> FloatArray:
        """(trials, cuts, classes) for the windows (start, stop) of the task span."""
        return np.stack([self.scores(trials[..., start : self.lead + stop]) for start, stop in cuts], axis=1)

    def part_for(self, member: "Decoder", windows: FloatArray) -> FloatArray:
        """Of this decoder's windows, the bands and the lead that one of its members asks for."""
        mine = self.bands()
        return windows[..., [mine.index(band) for band in member.bands()], :, self.lead - member.lead :]

    def fit(self, X: FloatArray, y: IntArray, sessions: IntArray | None = None) -> Self:
        labels = checked_labels(y, self.task)
        counts = np.bincount(labels, minlength=self.task.class_count)
        if self.trials_needed and not (counts.any() if self.guesses_unseen else counts.all()):
            absent = [label for label, count in zip(self.task.paradigm.labels, counts, strict=True) if not count]
            raise CalibrationError(
                f"No trial is of {listing(absent)}. Record {self.trials_needed} or more of each class."
            )
        self.learn(self._shaped(X), labels, np.zeros_like(labels) if sessions is None else sessions)
        self.classes_ = np.arange(self.task.class_count)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        return self.scores(self._shaped(X)[..., : self.lead + self.task.window_samples])

    def predict_proba(self, X: FloatArray) -> FloatArray:
        """Uncalibrated: a model's probabilities come from its out-of-fold scores."""
        return softmax(self.decision_function(X), axis=1)

    def predict(self, X: FloatArray) -> IntArray:
        return self.decision_function(X).argmax(axis=1)

    def _shaped(self, X: FloatArray) -> FloatArray:
        return checked_windows(X, self.task, self.bands())


class Scorer:
    """Scores the windows of one signal in time order. A subclass keeps running sums, or adapts without labels."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder

    def score(self, window: FloatArray, start: int) -> FloatArray:
        """One score for each class. `window` is (bands, channels, lead + samples), and `start` counts the samples of
        the signal before it, the lead aside: windows that overlap hold the same values where they do."""
        return self._decoder.scores(window[None])[0]

    def catch_up(self) -> None:
        """Do the work that `score` put off. Runs before every `score`, and live also while nothing else is due."""
