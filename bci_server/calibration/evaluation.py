"""A model run over recordings, through the pipeline that runs it live."""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import ceil
from statistics import fmean

from bci_server.control.itr import bits_per_minute
from bci_server.core.events import Decision, Event, Mode, Prediction
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, silent
from bci_server.core.signal import Recording
from bci_server.pipeline.model import Model
from bci_server.pipeline.pipeline import DEFAULT_HOP_SECONDS, Pipeline


@dataclass(frozen=True)
class TrialResult:
    file: str
    onset: float
    truth: str | None  # None for an unlabelled trial
    label: str | None
    seconds: float
    confidence: float
    reason: str | None


@dataclass(frozen=True)
class PredictionResult:
    file: str
    time: float
    label: str | None
    intent: str | None


@dataclass
class Evaluation:
    """Accuracy is over labelled trials, where an unusable one counts as wrong. In continuous mode it is over the
    predictions whose window lies within a trial's task span, or where none does, the one nearest the span's end."""

    accuracy: float | None = None
    itr_bits_per_minute: float | None = None
    trials: list[TrialResult] = field(default_factory=list)
    predictions: list[PredictionResult] = field(default_factory=list)


def run(
    model: Model,
    recording: Recording,
    mode: Mode = "fixed",
    hop_seconds: float = DEFAULT_HOP_SECONDS,
    progress: Progress = silent,
) -> list[Event]:
    """All the events of one recording."""
    pipeline = Pipeline(model, recording.info, mode, hop_seconds)
    events: list[Event] = []
    markers = deque(sorted(recording.markers, key=lambda marker: marker.time))
    for chunk in recording.chunks(ceil(recording.info.sample_rate)):
        while markers and markers[0].time <= chunk.times[-1]:
            events += pipeline.mark(markers.popleft())
        events += pipeline.feed(chunk)
        progress(float(chunk.times[-1] / max(recording.times[-1], 1e-9)), recording.info.name)
    for marker in markers:
        events += pipeline.mark(marker)
    return events + pipeline.finish()


def evaluate(
    model: Model,
    recordings: Iterable[Recording],
    mode: Mode = "fixed",
    hop_seconds: float = DEFAULT_HOP_SECONDS,
    progress: Progress = silent,
) -> Evaluation:
    """Each recording starts afresh, as a newly connected headset would. `progress` runs through once for each."""
    result, paradigm = Evaluation(), model.paradigm
    window = model.decoder.task.window_seconds
    hits: list[bool] = []
    for recording in recordings:
        events = run(model, recording, mode, hop_seconds, progress)
        if mode == "continuous":
            name = recording.info.name
            predictions = [
                PredictionResult(name, e.time, e.label, e.intent) for e in events if isinstance(e, Prediction)
            ]
            result.predictions += predictions
            hits += _window_hits(paradigm, recording, predictions, window, hop_seconds)
        else:
            trials = _trials(paradigm, recording, [event for event in events if isinstance(event, Decision)])
            result.trials += trials
            hits += [trial.label == trial.truth for trial in trials if trial.truth is not None]
    if hits:
        result.accuracy = fmean(hits)
        seconds = fmean([trial.seconds or window for trial in result.trials if trial.truth is not None] or [window])
        classes, start = len(paradigm.classes), paradigm.task_seconds[0]
        result.itr_bits_per_minute = bits_per_minute(result.accuracy, classes, seconds, start)
    return result


def _trials(paradigm: Paradigm, recording: Recording, decisions: list[Decision]) -> list[TrialResult]:
    truths: dict[float, deque[str | None]] = defaultdict(deque)
    for marker in recording.markers:
        if paradigm.starts_trial(marker.text):
            index = paradigm.class_of(marker.text)
            truths[marker.time].append(None if index is None else paradigm.labels[index])
    return [
        TrialResult(recording.info.name, d.onset, truths[d.onset].popleft(), d.label, d.seconds, d.confidence, d.reason)
        for d in sorted(decisions, key=lambda decision: decision.onset)
    ]


def _window_hits(
    paradigm: Paradigm, recording: Recording, predictions: list[PredictionResult], window: float, hop: float
) -> list[bool]:
    times = [prediction.time for prediction in predictions]
    start, end = paradigm.task_seconds
    hits = []
    for marker in recording.markers:
        if (index := paradigm.class_of(marker.text)) is not None:
            first = bisect_left(times, marker.time + min(start + window, end - hop))
            hits += [
                p.label == paradigm.labels[index] for p in predictions[first : bisect_left(times, marker.time + end)]
            ]
    return hits
