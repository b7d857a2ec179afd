"""A model run over recordings, through the pipeline that runs it live."""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import ceil, inf
from statistics import fmean

from bci_server.calibration.as_live import stretches
from bci_server.calibration.trials import MARKED_BAD
from bci_server.calibration.twins import seen_in_training
from bci_server.control.itr import bits_per_minute
from bci_server.core.errors import OptionError
from bci_server.core.events import Decision, Event, Mode, Prediction
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, silent
from bci_server.core.signal import Recording
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import DEFAULT_HOP_SECONDS, Pipeline


@dataclass(frozen=True)
class Look:
    seconds: float
    probabilities: dict[str, float]
    attending: float


@dataclass(frozen=True)
class TrialResult:
    file: str
    onset: float
    truth: str | None  # None for an unlabelled trial
    label: str | None
    seconds: float
    confidence: float
    reason: str | None
    attending: float | None = None
    looks: list[Look] | None = None  # where they were asked for


@dataclass(frozen=True)
class PredictionResult:
    file: str
    time: float
    label: str | None
    intent: str | None
    unusable: str | None = None
    artefact: str | None = None


@dataclass(frozen=True)
class FileResult:
    """How decoding stood at the end of a recording."""

    file: str
    dropped_channels: list[str]  # all that it did without at any time
    lag_ms: float | None
    learned: int


@dataclass
class Evaluation:
    """Accuracy is over labelled trials, where an unusable one counts as wrong. In continuous mode it is over the
    predictions whose window lies within a trial's task span, or where none does, the one nearest the span's end. A
    trial that its recording marks as bad is not counted."""

    accuracy: float | None = None
    itr_bits_per_minute: float | None = None
    trials: list[TrialResult] = field(default_factory=list)
    predictions: list[PredictionResult] = field(default_factory=list)
    files: list[FileResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def run(
    model: Model,
    recording: Recording,
    mode: Mode = "fixed",
    hop_seconds: float = DEFAULT_HOP_SECONDS,
    progress: Progress = silent,
) -> list[Event]:
    """All the events of one recording."""
    return _play_afresh(model, recording, mode, hop_seconds, progress, looks=False)[0]


def _play_afresh(
    model: Model, recording: Recording, mode: Mode, hop_seconds: float, progress: Progress, looks: bool
) -> tuple[list[Event], FileResult, dict[float, list[Prediction]]]:
    """With a new pipeline, and in a recorded run with another wherever a live one began. Also each trial's looks."""
    events: list[Event] = []
    seen: dict[float, list[Prediction]] = {}
    dropped: dict[str, None] = {}
    for stretch in stretches(recording, model.paradigm.task_seconds[1]):
        pipeline = Pipeline(model, recording.info, mode, hop_seconds)
        watched = pipeline.watch_looks() if looks else {}
        found, ending = play(pipeline, stretch.recording, progress, stretch.start)
        events += [event for event in found if mode != "continuous" or event.time < stretch.stop]
        seen |= watched
        dropped |= dict.fromkeys(ending.dropped_channels)
    return events, replace(ending, dropped_channels=list(dropped)), seen


def play(
    pipeline: Pipeline, recording: Recording, progress: Progress = silent, stale_before: float = -inf
) -> tuple[list[Event], FileResult]:
    """Feed a pipeline a whole recording."""
    dropped: dict[str, None] = {}
    events: list[Event] = []
    markers = deque(sorted(recording.markers, key=lambda marker: marker.time))
    for chunk in recording.chunks(ceil(recording.info.sample_rate)):
        while markers and markers[0].time <= chunk.times[-1]:
            events += pipeline.mark(markers.popleft())
        events += pipeline.feed(chunk, stale_before)
        pipeline.catch_up()
        dropped |= dict.fromkeys(pipeline.condition.dropped_channels)
        progress(float(chunk.times[-1] / max(recording.times[-1], 1e-9)), recording.info.name)
    for marker in markers:
        events += pipeline.mark(marker)
    condition = pipeline.condition
    return events + pipeline.finish(), FileResult(
        recording.info.name, list(dropped), condition.lag_ms, condition.learned
    )


def evaluate(
    model: Model,
    recordings: Iterable[Recording],
    mode: Mode = "fixed",
    hop_seconds: float = DEFAULT_HOP_SECONDS,
    progress: Progress = silent,
    *,
    learn: bool = False,
    looks: bool = False,
) -> Evaluation:
    """Each recording starts afresh, as a newly connected headset would. With `learn` they are one sitting, in which the
    model learns from its own decisions. `looks` adds each trial's looks up to the window's end, wherever it stopped.
    `progress` runs through once for each recording."""
    if looks and mode == "continuous":
        raise OptionError("Looks are of trials, and mode continuous has none. Use mode fixed or early.")
    pipeline: Pipeline | None = None
    result, paradigm = Evaluation(), model.paradigm
    window = model.decoder.task.window_seconds
    hits: list[bool] = []
    for recording in recordings:
        if learn:
            if pipeline:
                pipeline.resume(recording.info)
            pipeline = pipeline or Pipeline(model, recording.info, mode, hop_seconds, learn)
            seen = pipeline.watch_looks() if looks else {}
            events, ending = play(pipeline, recording, progress)
        else:
            events, ending, seen = _play_afresh(model, recording, mode, hop_seconds, progress, looks)
        result.files.append(ending)
        if warning := seen_in_training(model.details.get("report", {}).get("fingerprint"), recording, paradigm):
            result.warnings.append(warning)
        if mode == "continuous":
            name = recording.info.name
            predictions = [
                PredictionResult(name, e.time, e.label, e.intent, e.unusable, e.artefact)
                for e in events
                if isinstance(e, Prediction)
            ]
            result.predictions += predictions
            hits += _window_hits(paradigm, recording, predictions, window, hop_seconds)
        else:
            trials = _trials(paradigm, recording, [event for event in events if isinstance(event, Decision)])
            if looks:
                trials = [replace(trial, looks=_looks(seen.get(trial.onset, []))) for trial in trials]
            result.trials += trials
            hits += [
                trial.label == trial.truth for trial in trials if trial.truth is not None and trial.reason != MARKED_BAD
            ]
    if hits:
        result.accuracy = fmean(hits)
        seconds = fmean([trial.seconds or window for trial in result.trials if trial.truth is not None] or [window])
        classes, start = len(paradigm.classes), paradigm.task_seconds[0]
        result.itr_bits_per_minute = bits_per_minute(result.accuracy, classes, seconds, start)
    return result


def _trials(paradigm: Paradigm, recording: Recording, decisions: list[Decision]) -> list[TrialResult]:
    end = paradigm.task_seconds[1]
    truths: dict[float, deque[str | None]] = defaultdict(deque)
    for marker in recording.markers:
        if paradigm.starts_trial(marker.text):
            index = paradigm.class_of(marker.text)
            truths[marker.time].append(None if index is None else paradigm.labels[index])
    return [
        TrialResult(
            recording.info.name,
            d.onset,
            truths[d.onset].popleft(),
            d.label,
            d.seconds,
            d.confidence,
            MARKED_BAD if d.reason and recording.is_marked_bad(d.onset, d.onset + end) else d.reason,
            d.attending,
        )
        for d in sorted(decisions, key=lambda decision: decision.onset)
    ]


def _looks(predictions: list[Prediction]) -> list[Look]:
    """None at all for a trial that was unusable before its window's end."""
    if not predictions or not predictions[-1].last:
        return []
    return [Look(each.seconds or 0.0, each.probabilities, each.attending or 0.0) for each in predictions]


def _window_hits(
    paradigm: Paradigm, recording: Recording, predictions: list[PredictionResult], window: float, hop: float
) -> list[bool]:
    times = [prediction.time for prediction in predictions]
    start, end = paradigm.task_seconds
    hits = []
    for marker in recording.markers:
        index = paradigm.class_of(marker.text)
        if index is not None and not recording.is_marked_bad(marker.time, marker.time + end):
            first = bisect_left(times, marker.time + min(start + window, end - hop))
            hits += [
                p.label == paradigm.labels[index] for p in predictions[first : bisect_left(times, marker.time + end)]
            ]
    return hits
