"""Any decoder as a scikit-learn classifier of unfiltered epochs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from bci_server.calibration.training import train
from bci_server.calibration.trials import cut_trials
from bci_server.core.arrays import FloatArray
from bci_server.core.caller import warn_caller
from bci_server.core.errors import CalibrationError, listing
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import parse_paradigm
from bci_server.core.signal import parse_reference
from bci_server.decoders.registry import decoder_class, decoder_names
from bci_server.library.arrays import InputError, check_types
from bci_server.library.epochs import Epochs, as_epochs
from bci_server.library.functions import ParadigmSource, check_training, checked_paradigm
from bci_server.library.labels import classes_in, described_classes

_SLACK_SAMPLES = 1.5  # what rounding an epoch's two ends to samples can take from it
_SHORTEST_SECONDS = 0.1


class Classifier(ClassifierMixin, BaseEstimator):
    """Any decoder as a scikit-learn classifier, with calibrated probabilities.

    `X` is MNE Epochs, or an array of (trials, channels, samples). Leave it unfiltered: the decoder filters it as it
    would live. `y` may hold any labels. Without `paradigm` or `frequencies`, the task is motor imagery.

    Each epoch is scored by itself, so nothing adapts to the test set. After `fit`, `model_` is an ordinary `Model`,
    which can be saved and run live.

    Args:
        decoder: One of those that `bci-server decoders` lists.
        sample_rate: An array's samples a second. Epochs know theirs.
        paradigm: As for `train`. Labels are matched to its labels or markers; other numbers, to its classes in order.
        frequencies: For SSVEP without a paradigm: each label's flicker in Hz, as a dict, or as a list in the order of
            the sorted labels. Rest has `None`.
        phases: Their phases in radians, in the same form.
        phase_locked: Whether the flicker has the same phase in every epoch of a class. By default as the paradigm says;
            without one, true if there are `phases` or the decoder needs it, and `auto` tries both.
        channels: An array's channel names. Decoders choose electrodes by them.
        tmin: The time of an array's first sample after the cue, in seconds. By default 0, unless the array is too short
            to reach the end of the paradigm's task span: it is then taken to begin where that does.
        task_seconds: The (start, end) after the cue that holds the response. By default the paradigm's, or else all of
            the epoch from the cue on. Earlier samples serve to settle the filters.
        window_seconds: How much of that span a prediction uses. All of it by default.
        options: The decoder's options, as a dict.
        reference: `"average"`, or the channels to subtract. By default the signal is left as it is.
        unit: An array's unit: `"V"`, `"mV"` or `"uV"`. `"auto"` tells volts from microvolts by their size.
    """

    def __init__(
        self,
        decoder: str = "auto",
        sample_rate: float | None = None,
        *,
        paradigm: ParadigmSource | None = None,
        frequencies: Sequence[float | None] | Mapping[Any, float | None] | None = None,
        phases: Sequence[float | None] | Mapping[Any, float | None] | None = None,
        phase_locked: bool | None = None,
        channels: Sequence[str] | None = None,
        tmin: float | None = None,
        task_seconds: tuple[float, float] | None = None,
        window_seconds: float | None = None,
        options: Mapping[str, object] | None = None,
        reference: str | Sequence[str] | None = None,
        unit: str = "auto",
    ) -> None:
        self.decoder = decoder
        self.sample_rate = sample_rate
        self.paradigm = paradigm
        self.frequencies = frequencies
        self.phases = phases
        self.phase_locked = phase_locked
        self.channels = channels
        self.tmin = tmin
        self.task_seconds = task_seconds
        self.window_seconds = window_seconds
        self.options = options
        self.reference = reference
        self.unit = unit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Calibrate, as `train` does. Give the trials in the order in which they were recorded."""
        check_training(self.decoder, self.window_seconds, self.options)
        check_types(tmin=(self.tmin, Real))
        epochs = as_epochs(X, self.sample_rate, self.channels, self.tmin, self.unit)
        classes, indices = _checked_labels(y, len(epochs.signal))
        given = None if self.paradigm is None else checked_paradigm(self.paradigm)
        if given and given.channels and not epochs.named and self.channels is None:
            epochs = as_epochs(X, self.sample_rate, given.channels, self.tmin, self.unit)
        wanted = self.task_seconds if self.task_seconds is not None else given.task_seconds if given else None
        epochs, span = _placed(epochs, wanted)
        codes = [code for code, _ in epochs.events]
        event_names = dict(epochs.events) if codes == classes[indices].tolist() else {}
        paradigm = self._paradigm_for(given, classes.tolist(), event_names, span)
        markers = [paradigm.classes[index].marker for index in indices]
        recording = epochs.laid_out(markers, span, parse_reference(self.reference) or "none")
        models = (
            train([recording], each, self.decoder, self.window_seconds, self.options) for each in self._tried(paradigm)
        )
        self.model_ = max(models, key=lambda model: model.details["scores"]["accuracy"] or 0.0)
        self.classes_, self.n_features_in_ = classes, epochs.signal.shape[1]
        self._seen = replace(epochs, signal=epochs.signal[:0].copy(), events=[])
        for why, count in self.model_.details["dropped_trials"].items():
            warn_caller(f"{count} of {len(indices)} epochs were left out of the fit, as {why}.")
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """The likeliest label of each epoch."""
        best = self._logits(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> FloatArray:
        """(trials, classes), in the order of `classes_`. An unusable epoch gets equal probabilities, and a warning."""
        return softmax(self._logits(X), axis=1)

    def decision_function(self, X: Any) -> FloatArray:
        """Log-probabilities up to a constant. With two classes, the log-odds of the second."""
        logits = self._logits(X)
        return logits[:, 1] - logits[:, 0] if len(self.classes_) == 2 else logits

    def _paradigm_for(
        self, given: Paradigm | None, labels: list[Any], event_names: dict[int, str], span: tuple[float, float]
    ) -> Paradigm:
        if self.frequencies is None and self.phases is not None:
            raise InputError("phases are given without frequencies. Give both, or a paradigm alone.")
        if given and self.frequencies is not None:
            raise InputError("Both a paradigm and frequencies are given. Give one of them.")
        if given:
            fields = replace(given, classes=classes_in(given, labels, event_names)).to_dict()
        else:
            fields = {"kind": "imagery", "classes": described_classes(labels, self.frequencies, self.phases)}
            if self.frequencies is not None:
                fields |= {"kind": "ssvep", "phase_locked": self.phases is not None}
            elif self.decoder in set(decoder_names("ssvep")) - set(decoder_names("imagery")):
                raise InputError(f"The decoder '{self.decoder}' is for SSVEP. Give paradigm= or frequencies=.")
        if self.phase_locked is not None:
            fields["phase_locked"] = self.phase_locked
        return parse_paradigm(fields | {"task_seconds": span})

    def _tried(self, paradigm: Paradigm) -> list[Paradigm]:
        """Frequencies alone leave open whether the epochs keep time with the flicker, which matters a great deal."""
        if self.frequencies is None or self.phases is not None or self.phase_locked is not None:
            return [paradigm]
        locked = replace(paradigm, phase_locked=True)
        try:
            decoder_class(self.decoder, "ssvep").check(paradigm)
        except CalibrationError:
            return [locked]
        return [locked, paradigm] if self.decoder == "auto" else [paradigm]

    def _logits(self, X: Any) -> FloatArray:
        check_is_fitted(self)
        model, epochs = self.model_, self._like_those_seen(X)
        decoder, paradigm = model.decoder, model.paradigm
        logits = np.zeros((len(epochs.signal), len(self.classes_)))
        unusable: list[str] = []
        for index in range(len(logits)):
            recording = epochs.only(index).laid_out(
                [paradigm.classes[0].marker], paradigm.task_seconds, model.reference
            )
            trials = cut_trials([recording], decoder, model.notches, model.reference)
            unusable += trials.dropped
            if len(trials.labels):
                scores = decoder.scores(trials.windows[..., : decoder.lead + decoder.task.window_samples])[0]
                logits[index] = model.stopping.gains[-1] * scores if np.isfinite(scores).all() else 0.0
        if unusable:
            reasons = listing(dict.fromkeys(unusable), most=3)
            warn_caller(f"{len(unusable)} of {len(logits)} epochs are unusable, as {reasons}.")
        return logits

    def _like_those_seen(self, X: Any) -> Epochs:
        seen = self._seen
        epochs = as_epochs(X, self.sample_rate, None, seen.tmin, self.unit, usual_rate=seen.rate)
        if not (epochs.named and (seen.named or self.channels is not None)):
            if len(epochs.channels) != self.n_features_in_:
                raise InputError(
                    f"X has {len(epochs.channels)} channels, but Classifier is expecting {self.n_features_in_}. "
                    "Give the channels that it was fitted on."
                )
            epochs = replace(epochs, channels=seen.channels)
        span = self.model_.paradigm.task_seconds
        if _placed(epochs, span)[1] != span:
            raise InputError(
                f"The epochs last {epochs.seconds:g} s from {epochs.tmin:g} s on, and the classifier was fitted on "
                f"{span[0]:g} to {span[1]:g} s. Cut them as those for the fit were cut."
            )
        return epochs


def _checked_labels(y: Any, trials: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The classes, and each trial's index among them."""
    if y is None:
        raise InputError("Classifier requires y to be passed, but the target y is None. Give each epoch's label.")
    labels = column_or_1d(y, warn=True)
    check_classification_targets(labels)
    if len(labels) != trials:
        raise InputError(f"X has {trials} trials, and y has {len(labels)} labels. Give one label for each trial.")
    classes, indices = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise InputError(f"y has only one class, {classes.tolist()[0]!r}. Give trials of two or more.")
    return classes, indices


def _placed(epochs: Epochs, wanted: Sequence[float] | None) -> tuple[Epochs, tuple[float, float]]:
    """The epochs with their `tmin` settled, and as much of the wanted task span as they hold."""
    slack = _SLACK_SAMPLES / epochs.rate
    if wanted is not None and np.shape(wanted) != (2,):
        raise InputError(f"task_seconds is {wanted!r:.60}. Give its start and end after the cue, as in (0.5, 3.5).")
    first = epochs.tmin
    if first is None:
        first = wanted[0] if wanted is not None and epochs.seconds + slack < wanted[1] else 0.0
    last = first + epochs.seconds
    start, end = (max(first, 0.0), last) if wanted is None else wanted
    start, end = float(first if first > start + slack else start), float(last if last < end - slack else end)
    if end - start < _SHORTEST_SECONDS - 1e-9:
        raise InputError(
            f"The epochs run from {first:g} to {last:g} s after the cue, and hold under {_SHORTEST_SECONDS} s of the "
            "task. Cut longer ones, or mend sample_rate, tmin or task_seconds."
        )
    return replace(epochs, tmin=first), (start, end)
