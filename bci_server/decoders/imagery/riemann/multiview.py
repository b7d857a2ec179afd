"""What `tsm` and `auto` share: several views of a window, each in its tangent space, under one linear head."""

from copy import copy
from typing import Any, Self

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import OptionError, listing
from bci_server.decoders.base import Decoder, Scorer
from bci_server.decoders.earlier import continued_task
from bci_server.decoders.imagery.riemann.alignment import align, session_groups
from bci_server.decoders.imagery.riemann.discriminant import fit_discriminant
from bci_server.decoders.imagery.riemann.live import Head, TangentScorer
from bci_server.decoders.imagery.riemann.slow import SLOW_BAND, SLOW_NAME, Slow, fit_slow, slow_features
from bci_server.decoders.imagery.riemann.views import (
    SHRINKAGE,
    Plan,
    View,
    quietened_pattern,
    sharpened,
    spatial_basis,
    tangent_shapes,
    view_covariances,
)
from bci_server.decoders.imagery.shared.motor import motor_channels
from bci_server.decoders.imagery.shared.tangent import to_matrices, to_vectors
from bci_server.decoders.imagery.shared.windows import window_starts
from bci_server.decoders.options import option
from bci_server.decoders.task import Validation

_MOST_KEPT_TRIALS = 120
_MOST_VIEWS = 32


class Multiview(Decoder):
    """A model keeps the aligned mean features of its newest trials, so that a later calibration can start from it."""

    kind = "imagery"
    _continuous = False

    recentre: bool = option(True, "Follow the signal's slow changes during use, without labels.")

    def plans(self) -> list[Plan]:
        """The views, each on one of `bands`."""
        raise NotImplementedError

    def slow_prior(self) -> float:
        """The weight of the slow potentials before any trial is seen. With none, they are not looked at."""
        return 0.0

    def start_from(self, earlier: Decoder) -> None:
        self.task = continued_task(self, earlier)
        assert isinstance(earlier, Multiview)
        if (wanted := list(self._priors())) != list(earlier.examples_):
            raise OptionError(
                f"The earlier model looks at {listing(map(repr, earlier.examples_))}, and this one at "
                f"{listing(map(repr, wanted))}. Use the same options and task_seconds."
            )
        self._earlier = earlier

    def unfitted(self) -> Self:
        fresh = super().unfitted()
        if hasattr(self, "_earlier"):
            fresh._earlier = self._earlier
        return fresh

    def successor(self, channels: tuple[str, ...]) -> Decoder:
        """It is fitted on the trials that the model keeps, so it does not start from an earlier one as well."""
        fresh = super().successor(channels)
        fresh.__dict__.pop("_earlier", None)
        return fresh

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        earlier: Multiview | None = getattr(self, "_earlier", None)
        groups = session_groups(labels, sessions, set(labels.tolist()) - {self.task.paradigm.idle})
        self._group_of = dict(zip(sessions.tolist(), groups.tolist(), strict=True))
        features = self._learn_views(trials, labels, groups, earlier)
        self.slow_: Slow | None = None
        if self.slow_prior():
            features[SLOW_NAME] = self._learn_slow(trials, labels, earlier)[:, None]
        examples = {name: each.mean(axis=1) for name, each in features.items()}
        if earlier:
            renumbered = np.array([self.task.paradigm.labels.index(each) for each in earlier.task.paradigm.labels])
            labels = np.concatenate([renumbered[earlier.labels_], labels])
            groups = np.concatenate([earlier.groups_, groups + earlier.groups_.max() + 1])
            examples = {name: np.concatenate([earlier.examples_[name], each]) for name, each in examples.items()}

        def fit_head(names: list[str]) -> Head:
            chosen = {name: features[name] for name in names}
            fitted = fit_discriminant(chosen, self._priors(), labels, groups, earlier.examples_ if earlier else None)
            offsets = {name: to_matrices(fitted.offsets[name]) for name in names if name in self.views_}
            weights = fitted.weights | {
                name: to_vectors(sharpened(to_matrices(fitted.weights[name]), each)) for name, each in offsets.items()
            }
            return Head(
                weights={name: each.astype(np.float32) for name, each in weights.items()},
                offsets={name: (fitted.offsets[name] * fitted.reliability).astype(np.float16) for name in offsets},
                shares=fitted.shares,
                bias=fitted.bias,
                gain=fitted.gain,
            )

        timeless = [name for name, view in self.views_.items() if view["stop"] is None]
        self.head_ = fit_head(list(features))
        self.uncued_head_ = fit_head(timeless) if len(timeless) < len(features) else None
        each_class = max(_MOST_KEPT_TRIALS // self.task.class_count, 1)
        kept = np.sort(np.concatenate([np.flatnonzero(labels == k)[-each_class:] for k in np.unique(labels)]))
        self.examples_: dict[str, FloatArray] = {name: each[kept].astype(np.float16) for name, each in examples.items()}
        self.labels_: IntArray = labels[kept]
        self.groups_: IntArray = groups[kept]

    def _priors(self) -> dict[str, float]:
        slow = {SLOW_NAME: self.slow_prior()} if self.slow_prior() else {}
        return {plan.name: plan.prior for plan in self.plans()} | slow

    def _learn_views(
        self, trials: FloatArray, labels: IntArray, groups: IntArray, earlier: "Multiview | None"
    ) -> dict[str, FloatArray]:
        window, names = self.task.window_samples, self.task.channels
        self.views_: dict[str, View] = {}
        self._references: dict[str, FloatArray] = {}
        features = {}
        for plan in self.plans():
            band = self.bands().index(plan.band)
            if earlier:
                view = earlier.views_[plan.name].copy()
            else:
                channels = motor_channels(names) if plan.motor else list(range(len(names)))
                basis = spatial_basis(trials[:, band], channels, plan.most_dimensions)
                stop = window // 2 if plan.early else None
                view = View(band=band, stop=stop, basis=basis, shrinkage=SHRINKAGE, reference=np.empty(0), scatter=0.0)
            covariances = view_covariances(view, trials, window_starts(trials.shape[-1], window), window)
            aligned = align(covariances, labels, groups, (view["reference"], len(earlier.labels_)) if earlier else None)
            view["reference"], view["scatter"] = aligned.newest, max(aligned.scatter, view["scatter"])
            self.views_[plan.name], self._references[plan.name] = view, aligned.references
            features[plan.name] = aligned.features
        return features

    def _learn_slow(self, trials: FloatArray, labels: IntArray, earlier: "Multiview | None") -> FloatArray:
        known = earlier.slow_ if earlier else None
        self.slow_ = known.copy() if known else fit_slow(trials, self.bands().index(SLOW_BAND), self.task.sample_rate)
        features = slow_features(self.slow_, trials)
        shift = np.average(features, axis=0, weights=1 / np.bincount(labels)[labels])
        shift *= len(labels) / (len(labels) + (len(earlier.labels_) if earlier else 0))
        self.slow_["centre"] = self.slow_["centre"] + shift.reshape(self.slow_["centre"].shape)
        return features - shift

    def scores(self, windows: FloatArray) -> FloatArray:
        weights = self.head_["weights"]
        scores = np.tile(self.head_["bias"], (len(windows), 1))
        for name, view in self.views_.items():
            covariances = view_covariances(view, windows, [0], windows.shape[-1])[:, 0]
            scores += to_vectors(tangent_shapes(covariances, view["reference"])) @ weights[name].T
        if self.slow_:
            features = slow_features(self.slow_, windows)
            scores += features @ weights[SLOW_NAME][:, : features.shape[1]].T
        return scores

    def scorer(self) -> Scorer:
        sizes = [len(view["reference"]) for view in self.views_.values()]
        if len(sizes) > _MOST_VIEWS or max(sizes) > len(self.task.channels):
            raise ValueError("its views are too many or too large")
        return TangentScorer(
            self, self.views_, self.slow_, self.head_, adapt=self.recentre, continuous=self._continuous
        )

    def uncued(self) -> Self:
        plain = copy(self)
        plain._continuous = True
        if self.uncued_head_:
            plain.views_ = {name: view for name, view in self.views_.items() if view["stop"] is None}
            plain.slow_, plain.head_, plain.uncued_head_ = None, self.uncued_head_, None
        return plain

    def _centred_on(self, session: int) -> Self:
        """As it would be when calibrated just after that recording."""
        if session not in self._group_of or self._group_of[session] == max(self._group_of.values()):
            return self
        centred = copy(self)
        centred.views_ = {name: view.copy() for name, view in self.views_.items()}
        for name, view in centred.views_.items():
            view["reference"] = self._references[name][self._group_of[session]]
        return centred

    def calibrate(self, trials: FloatArray, labels: IntArray, validation: Validation) -> FloatArray:
        """Each held-out trial is centred by the training trials of its own recording."""
        result = np.zeros((len(labels), len(validation.cuts), self.task.class_count))
        sessions = np.zeros_like(labels) if validation.sessions is None else validation.sessions
        cued = len(validation.cuts) if validation.cued_cuts is None else validation.cued_cuts
        for step, (train, test) in enumerate(validation.folds):
            validation.progress(step / (len(validation.folds) + 1), f"fold {step + 1} of {len(validation.folds)}")
            fitted = self.unfitted().fit(trials[train], labels[train], sessions[train])
            for session in np.unique(sessions[test]):
                own, centred = test[sessions[test] == session], fitted._centred_on(session)
                result[own] = centred.scores_of_cuts(trials[own], validation.cuts)
                if centred.uncued_head_ and (sliding := validation.cuts[cued:]):
                    result[own, cued:] = centred.uncued().scores_of_cuts(trials[own], sliding)
        validation.progress(1 - 1 / (len(validation.folds) + 1), "fitting on all trials")
        self.fit(trials, labels, sessions)
        return result

    def findings(self) -> dict[str, Any]:
        shares = self.head_["shares"]
        name = max(self.views_, key=shares.__getitem__)
        offsets = to_matrices(self.head_["offsets"][name])
        return {
            "chosen": {f"share of {view}": round(share, 3) for view, share in shares.items()},
            "spatial_patterns": {
                f"{label}: weaker at {name}": quietened_pattern(self.views_[name], offset).tolist()
                for label, offset in zip(self.task.paradigm.labels, offsets, strict=True)
            },
        }
