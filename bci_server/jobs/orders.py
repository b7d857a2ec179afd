"""The work that a job can be given. `Job[R]` comes back as an `R`. `tasks.perform` does each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar, get_args

from bci_server.core.paradigm import Paradigm
from bci_server.runtime.messages import JsonObject
from bci_server.storage.calibrations import RecordingEntry

Result = TypeVar("Result")


class Job(Generic[Result]):
    @classmethod
    def result_type(cls) -> type[Result]:
        return get_args(vars(cls)["__orig_bases__"][0])[0]


@dataclass(frozen=True)
class ListDecoders(Job[list[JsonObject]]):
    pass


@dataclass(frozen=True)
class ListMontages(Job[list[str]]):
    pass


@dataclass(frozen=True)
class ListWords(Job[list[str]]):
    language: str


@dataclass(frozen=True)
class CheckModel(Job[JsonObject]):
    """Load it and run it once. Gives its summary."""

    path: Path


@dataclass(frozen=True)
class RenderReport(Job[str]):
    path: Path


@dataclass(frozen=True)
class ExamineUpload(Job[RecordingEntry]):
    """Read what was uploaded to `folder/files`, and write its record."""

    folder: Path
    entry: RecordingEntry
    paradigm: Paradigm
    held: list[tuple[Path, RecordingEntry]]  # the calibration's recordings so far, whose trials it must not repeat


@dataclass(frozen=True)
class PlanTraining(Job[int]):
    """Refuse whatever is wrong with these choices. Gives the trials that a class needs."""

    paradigm: Paradigm
    decoder: str
    window_seconds: float | None
    options: dict[str, Any]


@dataclass(frozen=True)
class Train(Job[JsonObject]):
    """Write a model to `out`. Gives its summary."""

    plan: PlanTraining
    sources: list[tuple[Path, RecordingEntry]]
    start_from: Path | None
    user: str | None
    out: Path


AnyJob = ListDecoders | ListMontages | ListWords | CheckModel | RenderReport | ExamineUpload | PlanTraining | Train
