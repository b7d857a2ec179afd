"""Labelled trials, cut from recordings by the front end that runs live."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from bci_server.conventions.echoes import ECHO_SECONDS
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, silent
from bci_server.core.signal import Recording, Reference
from bci_server.decoders.base import Decoder
from bci_server.fitting.examples import Examples, run_in
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.wiring import reference_for

MARKED_BAD = "the signal is marked as bad there"


@dataclass(frozen=True)
class Trials:
    """In time order. `windows` is (trials, bands, channels, lead + task span)."""

    windows: FloatArray
    labels: IntArray
    sessions: IntArray  # the recording that each is from
    dropped: Counter[str]  # why → how many
    examples: Examples  # the same trials, as a model keeps them


def usable_trials(recording: Recording, paradigm: Paradigm) -> tuple[list[tuple[float, int]], Counter[str]]:
    """The onset and class of the labelled trials that may be learned from, and why the others may not."""
    kept: list[tuple[float, int]] = []
    dropped: Counter[str] = Counter()
    for onset, label in paradigm.labelled_trials(recording.markers):
        if recording.is_marked_bad(onset, onset + paradigm.task_seconds[1]):
            dropped[MARKED_BAD] += 1
        elif kept and kept[-1][1] == label and onset - kept[-1][0] < ECHO_SECONDS / 2:
            dropped["its cue came twice"] += 1  # calibrations that release 1 recorded can hold such
        else:
            kept.append((onset, label))
    return kept, dropped


def count_trials(recording: Recording, paradigm: Paradigm) -> Counter[str]:
    """The labelled markers whose task span was recorded."""
    last = recording.times[-1] + 1.5 / recording.info.sample_rate if len(recording.times) else -np.inf
    trials, _ = usable_trials(recording, paradigm)
    return Counter(paradigm.labels[label] for onset, label in trials if 0 <= onset <= last - paradigm.task_seconds[1])


def cut_trials(
    recordings: Sequence[Recording],
    decoder: Decoder,
    notches: Sequence[float],
    reference: Reference,
    progress: Progress = silent,
) -> Trials:
    task = decoder.task
    length = task.start_samples + task.span_samples
    most = sum(task.paradigm.class_of(marker.text) is not None for each in recordings for marker in each.markers)
    windows = np.empty((most, len(decoder.bands()), len(task.channels), decoder.lead + task.span_samples))
    plain = np.empty((most, len(task.channels), run_in(task) + task.span_samples), np.float32)
    labels: list[int] = []
    sessions: list[int] = []
    dropped: Counter[str] = Counter()
    for session, recording in enumerate(recordings):
        frontend = Frontend(recording.info, decoder, notches, reference_for(recording.info, reference))
        usable, unusable = usable_trials(recording, task.paradigm)
        waiting = deque(usable)
        dropped += unusable
        running: deque[tuple[int, str | None, int]] = deque()
        for chunk in recording.chunks(ceil(recording.info.sample_rate)):
            for _ in frontend.feed(chunk):
                while waiting and (found := frontend.locate(waiting[0][0])):
                    running.append((*found, waiting.popleft()[1]))
                while running and running[0][0] + length <= frontend.end:
                    onset, void, label = running.popleft()
                    if reason := void or frontend.trouble(onset, onset + length):
                        dropped[reason] += 1
                        continue
                    windows[len(labels)] = frontend.window(onset + task.start_samples, onset + length)
                    plain[len(labels)] = frontend.plain(onset + task.start_samples, onset + length)
                    labels.append(label)
                    sessions.append(session)
            share = float(chunk.times[-1] / max(recording.times[-1], 1))
            progress((session + share) / len(recordings), f"filtering {recording.info.name}")
        if waiting or running:
            dropped["the recording ended before the trial did"] += len(waiting) + len(running)
    whole = np.full(len(labels), task.span_samples)
    examples = Examples.of(plain[: len(labels)], np.array(labels, np.int64), np.array(sessions, np.int64), whole)
    return Trials(windows[: len(labels)], examples.labels, examples.sessions, dropped, examples)
