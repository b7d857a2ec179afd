"""In a headset's process: the calibrations that collect from it."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from bci_server.core.errors import Conflict
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.runtime.link import ChildEnd
from bci_server.runtime.messages import Reply, Report
from bci_server.worker.collector import Collector

_LAST_TRIAL_SECONDS = 1.0  # how long the end of a collection waits for a trial that is nearly over


class Collections:
    def __init__(self, link: ChildEnd[Report]) -> None:
        self._link = link
        self._open: dict[str, Collector] = {}
        self._ending: dict[str, tuple[float, int | None]] = {}  # calibration → deadline, and the request to answer
        self._closing: list[tuple[Collector, int | None]] = []

    def __iter__(self) -> Iterator[Collector]:
        return iter(self._open.values())

    def begin(self, folder: Path, paradigm: Paradigm, info: SignalInfo, lead_in: Iterable[Chunk]) -> None:
        if folder.name in self._open:
            raise Conflict("This calibration is still ending its last collection. Try again in a second.")
        info.bind(paradigm.channels or (), "The paradigm")
        self._open[folder.name] = Collector(self._link, folder, paradigm, info, lead_in)

    def end(self, calibration: str, request: int | None, now: float) -> None:
        if calibration in self._open and calibration not in self._ending:
            self._ending[calibration] = (now + _LAST_TRIAL_SECONDS, request)
        elif request is not None:
            self._link.send(Reply(request))

    def restart(self, info: SignalInfo) -> None:
        """A file holds one layout, so a new layout starts new files."""
        for name, collector in self._open.items():
            self._close(collector, None)
            self._open[name] = Collector(self._link, collector.folder, collector.paradigm, info, ())

    def tend(self, now: float) -> None:
        for collector in self:
            collector.hand_over(now)
        for name, (deadline, request) in list(self._ending.items()):
            if now >= deadline or not self._open[name].has_open_trials:
                del self._ending[name]
                self._close(self._open.pop(name), request)
        for collector, answer in list(self._closing):
            if not collector.is_writing:
                self._closing.remove((collector, answer))
                if answer is not None:
                    self._link.send(Reply(answer))

    def close(self) -> None:
        """Returns when all is on the disk."""
        for collector in self:
            self._close(collector, None)
        while any(collector.is_writing for collector, _ in self._closing):
            time.sleep(0.01)

    def _close(self, collector: Collector, request: int | None) -> None:
        collector.close()
        self._closing.append((collector, request))
