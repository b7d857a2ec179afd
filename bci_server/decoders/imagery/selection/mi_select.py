"""A decoder that picks the electrodes whose band power tells most about the class."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.electrodes import positions
from bci_server.core.progress import Progress, part_of
from bci_server.decoders.base import Decoder
from bci_server.decoders.heads import fit_head, head_scores
from bci_server.decoders.imagery.selection.channel_features import (
    BAND,
    OUTLIERS,
    band_powers,
    fit_reduction,
    interval_count,
    most_informative,
    sharpening,
    window_powers,
)
from bci_server.decoders.imagery.selection.ica import cleaning_matrix
from bci_server.decoders.imagery.shared.covariance import sample_covariances
from bci_server.decoders.options import option
from bci_server.decoders.search import SearchingDecoder, budget_option
from bci_server.decoders.task import Validation
from bci_server.dsp.filters import Band

_NEIGHBOURS = 3

_Stage = dict[str, Any]


class MiSelect(SearchingDecoder):
    """Band power at an electrode is mostly its neighbours', so each is first cleaned and sharpened with the whole cap.
    The model then estimates those signals from the picked electrodes alone, by least squares."""

    name = "mi-select"
    kind = "imagery"
    summary = "The few electrodes whose band power tells most about the class; the model needs only those."

    electrodes: int = option(7, "How many electrodes to pick, at most.", bounds=(2, 32))
    head: str = option("svm", "The classifier of the features.", choices=("svm", "knn", "lda", "qda"))
    ica: bool = option(True, "Remove eye and muscle components.")
    outliers: float = option(OUTLIERS, "The share of the training trials that is dropped as outlying.", bounds=(0, 0.3))
    search_seconds: float = budget_option()

    def bands(self) -> tuple[Band, ...]:
        return (BAND,)

    def search(self, trials: FloatArray, labels: IntArray, sessions: IntArray, progress: Progress) -> None:
        task, signals = self.task, trials[:, 0]
        cleaning: FloatArray = np.eye(len(task.channels))
        self.removed_ = 0
        if self.ica:
            progress(0.0, "removing artefacts")
            cleaning, self.removed_ = cleaning_matrix(signals, task.sample_rate, positions(task.channels))
        covariance = sample_covariances(signals).mean(axis=0)
        wanted = sharpening(cleaning @ covariance @ cleaning.T) @ cleaning
        self.intervals_ = interval_count(task, len(labels))
        powers = window_powers(wanted @ signals, task, self.intervals_)
        picked = most_informative(
            powers, labels, self.electrodes, self.outliers, self.search_seconds, part_of(progress, 0.3, 0.9)
        )
        self.picked_ = [task.channels[index] for index in picked]
        self.accuracy_: list[float] = []
        # One for each count of electrodes, which the report compares. The last is the decoder.
        self.stages_ = [
            self._fit_stage(signals, labels, self._estimator(wanted, covariance, picked[:count]))
            for count in range(1, len(picked) + 1)
        ]

    def _estimator(self, wanted: FloatArray, covariance: FloatArray, picked: list[int]) -> FloatArray:
        """The rows `picked` of a matrix over all channels, as well as those channels alone can give them."""
        reading = np.eye(len(covariance))[picked]
        if self.task.average_reference:
            reading -= reading.mean(axis=0)
        inverse = np.linalg.pinv(reading @ covariance @ reading.T, 1e-8, hermitian=True)
        return wanted[picked] @ covariance @ reading.T @ inverse @ reading

    def _fit_stage(self, signals: FloatArray, labels: IntArray, spatial: FloatArray) -> _Stage:
        powers = window_powers(spatial @ signals, self.task, self.intervals_)
        projections, kept = fit_reduction(powers, labels, self.outliers)
        features = _features(np.concatenate(list(powers[kept])), projections)
        examples = np.repeat(labels[kept], powers.shape[1])
        head = fit_head(self.head, features, examples, self.task.class_count, _NEIGHBOURS)
        return {"spatial": spatial, "projections": projections, "head": head}

    def _stage_scores(self, stage: _Stage, windows: FloatArray) -> FloatArray:
        powers = band_powers(stage["spatial"] @ windows[:, 0], self.task, self.intervals_)
        return head_scores(stage["head"], _features(powers, stage["projections"]))

    def scores(self, windows: FloatArray) -> FloatArray:
        return self._stage_scores(self.stages_[-1], windows)

    def cross_validate(
        self, of_folds: Sequence[Self], trials: FloatArray, labels: IntArray, validation: Validation
    ) -> FloatArray:
        hits = []
        for fitted, (_, test) in zip(of_folds, validation.folds, strict=True):
            windows = trials[test, ..., : self.task.window_samples]
            hits.append([fitted._stage_scores(each, windows).argmax(axis=1) == labels[test] for each in fitted.stages_])
        self.accuracy_ = np.hstack(hits).mean(axis=1).tolist() if hits else []
        return super().cross_validate(of_folds, trials, labels, validation)

    def compact(self) -> Decoder:
        columns = sorted(self.task.channels.index(name) for name in self.picked_)
        small = copy(self)
        small.task = replace(self.task, channels=tuple(self.task.channels[column] for column in columns))
        small.stages_ = [self.stages_[-1] | {"spatial": self.stages_[-1]["spatial"][:, columns]}]
        return small

    def findings(self) -> dict[str, Any]:
        return {
            "chosen": {"electrodes": self.picked_, "components_removed": self.removed_, "intervals": self.intervals_},
            "selection": {"channels": self.picked_, "accuracy": self.accuracy_},
        }


def _features(powers: FloatArray, projections: FloatArray) -> FloatArray:
    return np.einsum("wcf,cfk->wck", powers, projections).reshape(len(powers), -1)
