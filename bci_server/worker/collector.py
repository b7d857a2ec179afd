"""In a headset's process: a calibration's signal and markers on their way to the disk."""

import threading
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from math import inf
from pathlib import Path
from queue import SimpleQueue

from bci_server.core.errors import StorageError
from bci_server.core.markers import Marker
from bci_server.core.paradigm import VOID_TRIAL, Paradigm
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.recordings import XdfWriter
from bci_server.runtime.link import ChildEnd
from bci_server.runtime.messages import Collected, CollectingFailed, Report
from bci_server.storage.calibrations import RecordingEntry, files_of
from bci_server.storage.files import writing

_FILE = "recording.xdf"
_BATCH_SECONDS = 0.25
_MOST_BATCHES_WAITING = 240
_MOST_IGNORED = 20
_FAR_SECONDS = 5.0
_OVERDUE_SECONDS = 2.0
_MARGIN_SECONDS = 0.03  # the resampler reads a little past a trial's end

_Batch = tuple[list[Chunk | Marker], dict[str, int], dict[str, int], list[str]]


class Collector:
    """A trial is reported only once it is on the disk. A thread writes, so a slow disk delays no prediction."""

    def __init__(
        self, link: ChildEnd[Report], folder: Path, paradigm: Paradigm, info: SignalInfo, lead_in: Iterable[Chunk]
    ) -> None:
        self.folder, self.paradigm = folder, paradigm
        self.stray_marker: str | None = None  # why a marker has not been passed on yet
        self._link, self._info = link, info
        self._why_no_trial: str | None = None
        self._batch: list[Chunk | Marker] = []
        self._batches: SimpleQueue[_Batch | None] = SimpleQueue()
        self._markers: list[Marker] = []
        self._open: list[float] = []
        self._ignored: Counter[str] = Counter()
        self._spans: list[list[float]] = []  # the unbroken stretches of signal
        self._handed_at = -inf
        self._counts: dict[str, int] = {}
        self._news = True  # the counts may have changed
        self._failed = False
        for chunk in lead_in:
            self.add_chunk(chunk)
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    @property
    def has_open_trials(self) -> bool:
        return bool(self._open)

    @property
    def is_writing(self) -> bool:
        return self._thread.is_alive()

    def add_chunk(self, chunk: Chunk) -> None:
        self._batch.append(chunk)
        if chunk.follows_gap or not self._spans:
            self._spans.append([float(chunk.times[0]), 0.0])
        self._spans[-1][1] = float(chunk.times[-1])

    def add_marker(self, marker: Marker) -> None:
        self._batch.append(marker)
        withdraws = marker.text.strip() == VOID_TRIAL
        if withdraws or self.paradigm.starts_trial(marker.text):
            self._markers.append(marker)
        if withdraws:
            self._news = True
        elif self.paradigm.class_of(marker.text) is not None:
            self._open.append(marker.time)
        elif marker.text[:80] in self._ignored or len(self._ignored) < _MOST_IGNORED:
            self._ignored[marker.text[:80]] += 1

    def hand_over(self, now: float) -> None:
        """Pass on what has gathered, if a trial has ended or it is time."""
        ended_by = self._spans[-1][1] - self.paradigm.task_seconds[1] - _MARGIN_SECONDS if self._spans else -inf
        if self._open and min(self._open) <= ended_by:
            self._open, self._news = [onset for onset in self._open if onset > ended_by], True
        if self._news or now >= self._handed_at + _BATCH_SECONDS:
            self._why_no_trial = None if self._counts else self._find_fault(now)
            self._pass_on()
            self._handed_at = now

    def close(self) -> None:
        """`is_writing` turns false when all is on the disk."""
        self._news = True
        self._pass_on()
        self._batches.put(None)

    def _pass_on(self) -> None:
        if self._batches.qsize() > _MOST_BATCHES_WAITING:
            self._fail("The disk is too slow for this signal. Choose a data directory on a faster one.")
        if self._news:
            self._counts = self._count()
        warnings = [self._why_no_trial] if self._why_no_trial and not self._counts else []
        if not self._failed:
            self._batches.put((self._batch, self._counts, dict(self._ignored), warnings))
        self._batch, self._news = [], False

    def _count(self) -> dict[str, int]:
        length = self.paradigm.task_seconds[1] - 1.5 / self._info.sample_rate
        return dict(
            Counter(
                self.paradigm.labels[label]
                for onset, label in self.paradigm.labelled_trials(self._markers)
                if any(first <= onset and onset + length <= last for first, last in self._spans)
            )
        )

    def _find_fault(self, now: float) -> str | None:
        """Why the markers that name a class have given no trial, once that is more than a matter of waiting."""
        end, spans = self.paradigm.task_seconds[1], self._spans
        onsets = [onset for onset, _ in self.paradigm.labelled_trials(self._markers)]
        if not onsets:
            was_withdrawn = any(self.paradigm.class_of(each.text) is not None for each in self._markers)
            return f"Every trial was withdrawn by the marker '{VOID_TRIAL}'." if was_withdrawn else self.stray_marker
        newest = spans[-1][1] if spans else -inf
        for onset in reversed(onsets):
            if any(first <= onset and onset + end <= last for first, last in spans):
                return None  # it is about to be counted
            if onset > max(now, newest) + _FAR_SECONDS or (spans and onset < spans[0][0]):
                return (
                    f"The markers are stamped {'ahead of' if onset > newest else 'before'} the recorded signal. Stamp "
                    "them with the LSL clock, check 'marker_offset_ms', or set 'timestamps' to 'arrival'."
                )
            if onset + end <= newest:
                return (
                    "The signal has a gap in each trial: samples are lost, or its timestamps jump. Check the "
                    "amplifier's link; if only the timestamps are at fault, set 'timestamps' to 'arrival'."
                )
            if now > onset + end + _OVERDUE_SECONDS:
                return "Markers come, but the signal for their trials does not. See the headset's state and notes."
        return None

    def _fail(self, detail: str) -> None:
        if not self._failed:
            self._failed = True
            self._link.send(CollectingFailed(self.folder.name, detail))

    def _write_all(self) -> None:
        entry, writer, listed = RecordingEntry([_FILE], [_FILE]), None, False
        folder = files_of(self.folder, entry.id)
        try:
            while (batch := self._batches.get()) is not None:
                items, trials, ignored, warnings = batch
                if writer is None:
                    with writing("the recording"):
                        folder.parent.mkdir()  # not its parents: a deleted calibration stays deleted
                        folder.mkdir()
                    writer = XdfWriter(folder / _FILE, self._info)
                for item in items:
                    writer.write_chunk(item) if isinstance(item, Chunk) else writer.write_marker(item)
                writer.flush()
                if (items and not listed) or batch[1:] != (entry.trials, entry.ignored_markers, entry.warnings):
                    writer.sync()
                    entry.trials, entry.ignored_markers, entry.warnings, listed = trials, ignored, warnings, True
                    entry.save(folder.parent)
                    self._link.send(Collected(self.folder.name, entry))
        except StorageError as error:
            self._fail(str(error))
        finally:
            if writer:
                with suppress(StorageError):
                    writer.close()
