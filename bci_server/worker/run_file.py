"""In a headset's process: a live run on its way to an XDF file."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

import orjson

from bci_server.core.errors import StorageError
from bci_server.core.events import Decision
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.recordings import XdfWriter
from bci_server.recordings.xdf_format import Log
from bci_server.runtime import messages as m
from bci_server.runtime.link import ChildEnd

_WRITE_SECONDS = 0.2
_MOST_WAITING_SECONDS = 30.0
_MOST_WAITING = 100_000
_TOO_SLOW = "The disk is too slow for this signal. Choose a data directory on a faster one."


class RunFile:
    """A thread writes, so a slow disk delays no prediction. After `is_open` turns false, nothing more is taken."""

    def __init__(self, link: ChildEnd[m.Report], order: m.StartRecording, info: SignalInfo) -> None:
        self._link, self._id, self._rate = link, order.id, info.sample_rate
        self._writer = XdfWriter(order.path, info, with_logs=True)
        self._waiting: deque[tuple[int, Callable[[], None]]] = deque()  # each write, and the samples taken by then
        self._samples = 0
        self._ending = threading.Event()
        self._problem: str | None = None
        self._channels_changed = False
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    @property
    def is_open(self) -> bool:
        return not self._ending.is_set()

    def add_chunk(self, chunk: Chunk) -> None:
        self._samples += len(chunk.times)
        self._add(partial(self._writer.write_chunk, chunk))

    def add_marker(self, marker: Marker) -> None:
        self._add(partial(self._writer.write_marker, marker))

    def add_decision(self, decision: Decision) -> None:
        self._add(lambda: self._log("Decisions", decision.time, {"type": "decision", **asdict(decision)}))

    def add_drive(self, order: m.RecordDrive) -> None:
        self._add(partial(self._writer.write_log, "Drive", order.time, order.text))

    def add_decoder(self, time: float, order: m.StartDecoding, history: Sequence[Chunk]) -> None:
        """Where a decoder began, and on which earlier samples: `evaluate` begins anew at the same place."""
        first = max(self._samples - sum(len(chunk.times) for chunk in history), 0)
        choice = {"model": Path(order.model_path).stem, "mode": order.mode, "hop_seconds": order.hop_seconds}
        choice["learn"] = order.learn
        began = {"type": "decoder", **choice, "first_sample": first, "live_sample": self._samples}
        self._add(partial(self._log, "Decoder", time, began))

    def recorded_part(self, history: Sequence[Chunk]) -> list[Chunk]:
        """Of the latest chunks, those that the file holds."""
        kept, left = [], self._samples
        for chunk in reversed(history):
            if (left := left - len(chunk.times)) < 0:
                break
            kept.append(chunk)
        return kept[::-1]

    def end(self, channels_changed: bool = False) -> None:
        """The server is told when all is on the disk."""
        if self.is_open:
            self._channels_changed = channels_changed
            self._ending.set()

    def wait(self) -> None:
        self._thread.join()

    def _log(self, log: Log, time: float, message: m.JsonObject) -> None:
        self._writer.write_log(log, time, orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY).decode())

    def _add(self, write: Callable[[], None]) -> None:
        if not self.is_open:
            return
        self._waiting.append((self._samples, write))
        with suppress(IndexError):  # the thread has just taken the last one
            behind = (self._samples - self._waiting[0][0]) / self._rate
            if behind > _MOST_WAITING_SECONDS or len(self._waiting) > _MOST_WAITING:
                self._problem = _TOO_SLOW
                self._ending.set()

    def _write_all(self) -> None:
        try:
            with self._writer:
                ending = False
                while not ending:
                    ending = self._ending.wait(_WRITE_SECONDS)
                    while self._waiting:
                        self._waiting.popleft()[1]()
                    self._writer.flush()
        except StorageError as error:
            self._problem = str(error)
        finally:
            self._ending.set()
            self._waiting.clear()
            self._link.send(m.RecordingEnded(self._id, self._problem, self._channels_changed))
