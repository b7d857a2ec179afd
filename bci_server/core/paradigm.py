"""The paradigm: what the person does, and what each marker means."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from bci_server.core.markers import UNLABELLED_TRIAL, Marker, marker_key

Kind = Literal["ssvep", "imagery"]

VOID_TRIAL = "void-trial"
_SAME_TIME = 0.001


@dataclass(frozen=True)
class TaskClass:
    """One thing that the person can do. `frequency` (Hz) and `phase` (radians) are those of an SSVEP target."""

    label: str
    marker: str
    frequency: float | None = None
    phase: float = 0.0
    idle: bool = False


@dataclass(frozen=True)
class Paradigm:
    """Made and checked by `bci_server.core.paradigms.load_paradigm`."""

    kind: Kind
    task_seconds: tuple[float, float]
    classes: tuple[TaskClass, ...]
    phase_locked: bool = False
    channels: tuple[str, ...] | None = None
    name: str | None = None

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(each.label for each in self.classes)

    @cached_property
    def idle(self) -> int | None:
        """The index of the idle class."""
        return next((index for index, each in enumerate(self.classes) if each.idle), None)

    @property
    def span_seconds(self) -> float:
        return self.task_seconds[1] - self.task_seconds[0]

    @property
    def highest_frequency(self) -> float | None:
        return max((each.frequency for each in self.classes if each.frequency), default=None)

    @cached_property
    def _by_marker(self) -> dict[str, int]:
        return {marker_key(each.marker): index for index, each in enumerate(self.classes)}

    def class_of(self, marker_text: str) -> int | None:
        """The index of the class that a marker names."""
        return self._by_marker.get(marker_key(marker_text))

    def starts_trial(self, marker_text: str) -> bool:
        return self.class_of(marker_text) is not None or marker_key(marker_text) == UNLABELLED_TRIAL

    def labelled_trials(self, markers: Iterable[Marker]) -> list[tuple[float, int]]:
        """The onset and class of each labelled trial that was not withdrawn, in time order."""
        ordered = sorted(markers, key=lambda marker: marker.time)
        trials = [(marker.time, self.class_of(marker.text)) for marker in ordered if self.starts_trial(marker.text)]
        onsets = [onset for onset, _ in trials]
        withdrawn = {self.withdrawn_by(marker, onsets) for marker in ordered}
        return [(onset, label) for at, (onset, label) in enumerate(trials) if label is not None and at not in withdrawn]

    def withdrawn_by(self, marker: Marker, onsets: Sequence[float]) -> int | None:
        """Which of these rising onsets a `void-trial` marker withdraws: that of the trial in hand at its time."""
        if marker.text.strip() != VOID_TRIAL:
            return None
        latest = bisect_right(onsets, marker.time + _SAME_TIME) - 1
        return latest if latest >= 0 and marker.time <= onsets[latest] + self.task_seconds[1] else None

    def to_dict(self) -> dict[str, Any]:
        """The form that a TOML or JSON file has."""
        classes = [
            {"label": each.label, "marker": each.marker}
            | ({} if each.frequency is None else {"frequency": each.frequency, "phase": each.phase})
            | ({"idle": True} if each.idle else {})
            for each in self.classes
        ]
        return {
            **({"name": self.name} if self.name else {}),
            "kind": self.kind,
            "task_seconds": list(self.task_seconds),
            **({"phase_locked": self.phase_locked} if self.kind == "ssvep" else {}),
            **({"channels": list(self.channels)} if self.channels else {}),
            "classes": classes,
        }
