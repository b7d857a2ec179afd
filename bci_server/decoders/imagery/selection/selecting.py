"""Any imagery decoder on its best few electrodes."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import OptionError
from bci_server.core.progress import Progress, part_of
from bci_server.decoders.base import Decoder, Scorer
from bci_server.decoders.imagery.selection.ranking import CRITERIA
from bci_server.decoders.options import option
from bci_server.decoders.parallel import spread
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.search import SearchingDecoder, fit_watched, watcher
from bci_server.decoders.task import Validation
from bci_server.dsp.filters import Band


@dataclass(frozen=True)
class SelectionOptions:
    select: int = option(0, "Use only the best so many electrodes; 0 for no selection.", bounds=(0, 64))
    select_by: str = option(
        "distance",
        "What `select` raises: the distance between the classes' covariances, or mutual information.",
        choices=tuple(CRITERIA),
    )


def with_selection(decoder: Decoder, options: SelectionOptions, earlier: Decoder | None) -> Decoder:
    """The decoder to calibrate. One that starts from an earlier model keeps that model's electrodes."""
    if earlier is None:
        return Selecting(decoder.task, decoder, options.select, options.select_by) if options.select else decoder
    if 0 < options.select < len(earlier.task.channels):
        raise OptionError(
            f"The earlier model fixes its {len(earlier.task.channels)} electrodes, so select={options.select} cannot "
            "pick among them. Add the earlier recordings instead, or leave select out."
        )
    if isinstance(earlier, Rereferenced):
        decoder.start_from(earlier.member_)
        return Rereferenced.around(decoder)
    decoder.start_from(earlier)
    return decoder


class Selecting(SearchingDecoder):
    """Picks electrodes on the trials that it is fitted on, and fits a copy of `inner` on those alone."""

    name = "select"
    kind = "imagery"
    summary = "Another decoder, on its best few electrodes."
    search_share = 0.3

    inner: Decoder
    count: int
    criterion: str = "distance"

    def __post_init__(self) -> None:
        if self.task.average_reference and self._count < 2:
            raise OptionError("One electrode against its own average is no signal. Give select 2 or more.")

    @property
    def any_length(self) -> bool:  # type: ignore[override]
        return self.inner.any_length

    @property
    def _count(self) -> int:
        return min(self.count, len(self.task.channels))

    @cached_property
    def _judge(self) -> Decoder:
        """The decoder that scores the smaller counts. A search for each of them would take too long."""
        return create_decoder("tsm", self.task) if isinstance(self.inner, SearchingDecoder) else self.inner

    @cached_property
    def _needs(self) -> tuple[tuple[Band, ...], int]:
        """The bands and the lead, which may depend on how many channels a decoder has."""
        members = [self._narrowed(self.inner, range(self._count))]
        members += [self._narrowed(self._judge, range(count)) for count in range(1, self._count)]
        bands = [band for member in members for band in member.bands()] + list(self._picking_bands())
        return tuple(dict.fromkeys(bands)), max(member.lead for member in members)

    def _picking_bands(self) -> tuple[Band, ...]:
        return CRITERIA[self.criterion].bands(self.inner.bands())

    def bands(self) -> tuple[Band, ...]:
        return self._needs[0]

    @property
    def lead(self) -> int:
        return self._needs[1]

    def _narrowed(self, decoder: Decoder, picked: Sequence[int]) -> Decoder:
        member = decoder.unfitted()
        member.task = replace(self.task, channels=tuple(self.task.channels[index] for index in sorted(picked)))
        return Rereferenced.around(member) if self.task.average_reference else member

    def _windows_for(self, member: Decoder, windows: FloatArray) -> FloatArray:
        return self.part_for(member, windows[..., _columns(member, self), :])

    def search(self, trials: FloatArray, labels: IntArray, sessions: IntArray, progress: Progress) -> None:
        own = trials[:, [self.bands().index(band) for band in self._picking_bands()], :, self.lead :]
        self.picked_ = CRITERIA[self.criterion].pick(own, labels, self.task, self._count, part_of(progress, 0, 0.3))
        self.accuracy_: list[float] = []
        self.member_ = self._narrowed(self.inner, self.picked_)
        fit_watched(self.member_, self._windows_for(self.member_, trials), labels, sessions, part_of(progress, 0.3, 1))

    def scores(self, windows: FloatArray) -> FloatArray:
        return self.member_.scores(self._windows_for(self.member_, windows))

    def uncued(self) -> Self:
        plain = copy(self)
        plain.member_ = self.member_.uncued()
        return plain

    def cross_validate(
        self, of_folds: Sequence[Self], trials: FloatArray, labels: IntArray, validation: Validation
    ) -> FloatArray:
        sessions = np.zeros_like(labels) if validation.sessions is None else validation.sessions
        calls = [(each, trials, labels, sessions, *fold) for each, fold in zip(of_folds, validation.folds, strict=True)]
        if hits := spread(Selecting._hits_by_count, calls, validation.progress, "comparing counts, fold"):
            self.accuracy_ = np.hstack(hits).mean(axis=1).tolist()
        return super().cross_validate(of_folds, trials, labels, validation)

    def _hits_by_count(
        self,
        trials: FloatArray,
        labels: IntArray,
        sessions: IntArray,
        train: IntArray,
        test: IntArray,
        progress: Progress,
    ) -> FloatArray:
        """(counts, test trials), for a copy that was fitted on `train`."""
        hits = np.full((self._count, len(test)), 1 / self.task.class_count)
        for count in range(2 if self.task.average_reference else 1, self._count):
            progress(count / self._count, f"trying {count} of the electrodes")
            member = self._narrowed(self._judge, self.picked_[:count])
            windows = self._windows_for(member, trials)
            member.fit(windows[train], labels[train], sessions[train])
            hits[count - 1] = member.predict(windows[test]) == labels[test]
        hits[-1] = self.predict(trials[test]) == labels[test]
        return hits

    def compact(self) -> Decoder:
        return self.member_.compact()

    def findings(self) -> dict[str, Any]:
        found, picked = self.member_.findings(), [self.task.channels[index] for index in self.picked_]
        placing = np.eye(len(self.task.channels))[_columns(self.member_, self)]
        patterns = {
            title: (np.array(each) @ placing).tolist() for title, each in found.get("spatial_patterns", {}).items()
        }
        return found | {
            "chosen": found.get("chosen", {}) | {"selected": picked},
            "spatial_patterns": patterns,
            "selection": {"channels": picked, "accuracy": self.accuracy_, "smaller_counts_by": self._judge.name},
        }


def _columns(member: Decoder, whole: Decoder) -> list[int]:
    return [whole.task.channels.index(name) for name in member.task.channels]


class Rereferenced(Decoder):
    """A decoder behind the average of its own channels, which cancels the average of whatever else a headset has."""

    name = "rereferenced"
    kind = "imagery"
    summary = "Another decoder, referenced to the average of its own electrodes."

    if TYPE_CHECKING:  # an annotation alone would make it a parameter
        member_: Decoder = field(init=False)

    @classmethod
    def around(cls, member: Decoder, channels: tuple[str, ...] = ()) -> Self:
        """`channels` are averaged: the member's own, unless it has dropped some since it was fitted."""
        wrapper = cls(replace(member.task, channels=channels or member.task.channels))
        wrapper.member_ = member
        return wrapper

    @cached_property
    def _matrix(self) -> FloatArray:
        count = len(self.task.channels)
        return np.eye(count)[_columns(self.member_, self)] - 1 / count

    def bands(self) -> tuple[Band, ...]:
        return self.member_.bands()

    @property
    def lead(self) -> int:
        return self.member_.lead

    def unfitted(self) -> Self:
        return self.around(self.member_.unfitted(), self.task.channels)

    def successor(self, channels: tuple[str, ...]) -> Decoder:
        own = tuple(name for name in self.member_.task.channels if name in channels)
        return self.around(self.member_.successor(own), channels)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        fit_watched(self.member_, self._matrix @ trials, labels, sessions, watcher(self))

    def calibrate(self, trials: FloatArray, labels: IntArray, validation: Validation) -> FloatArray:
        return self.member_.calibrate(self._matrix @ trials, labels, validation)

    def scores(self, windows: FloatArray) -> FloatArray:
        return self.member_.scores(self._matrix @ windows)

    def scorer(self) -> Scorer:
        return _RereferencedScorer(self.member_.scorer(), self._matrix)

    def refusal(self, scores: FloatArray) -> str | None:
        return self.member_.refusal(scores)

    def uncued(self) -> Self:
        return self.around(self.member_.uncued(), self.task.channels)

    def compact(self) -> Self:
        return self.around(self.member_.compact(), self.task.channels)

    def findings(self) -> dict[str, Any]:
        return self.member_.findings()


class _RereferencedScorer(Scorer):
    def __init__(self, inner: Scorer, matrix: FloatArray) -> None:
        self._inner, self._matrix = inner, matrix

    def score(self, window: FloatArray, start: int) -> FloatArray:
        return self._inner.score(self._matrix @ window, start)

    def catch_up(self) -> None:
        self._inner.catch_up()
