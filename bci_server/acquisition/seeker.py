"""The slow half of a source: a thread that finds, opens and drops inlets, so that reading never waits for that."""

import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue

from bci_server.acquisition.discovery import Sighting, carries_markers, identities, look, named
from bci_server.acquisition.inlets import Inlet, MarkerInlet, SignalInlet
from bci_server.acquisition.succession import companions, successors
from bci_server.core.errors import BciError

_OPEN_SECONDS = 1.5
_IDLE_SECONDS = 2.0
_RETRY_SECONDS = 0.1

_log = logging.getLogger(__name__)


class Seeker:
    """Puts the inlets that replace the present ones into `arrivals`. `obstacle` says why none is coming."""

    def __init__(
        self,
        signal: SignalInlet,
        markers: MarkerInlet | None,
        marker_name: str | None,
        open_signal: Callable[[Sighting, float], SignalInlet],
        sightings: list[Sighting],
    ) -> None:
        self.arrivals: SimpleQueue[Inlet] = SimpleQueue()
        self.obstacle = ""
        self._signal, self._markers, self._marker_name = signal, markers, marker_name
        self._open_signal = open_signal
        self._silent = self._closed = False
        self._rivals = {each.uid for each in self._namesakes(sightings)}
        self._beside: set[str] = set()
        self._abandoned: set[str] = set()
        self._retired: SimpleQueue[Inlet] = SimpleQueue()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lsl-seeker", daemon=True)
        self._thread.start()

    def report(self, silent: bool) -> None:
        """Tell whether the signal has stopped."""
        self._silent = silent
        if silent:
            self._wake.set()

    def retire(self, inlet: Inlet) -> None:
        """Take over an inlet that is no longer read. Dropping one waits for its threads."""
        self._retired.put(inlet)
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        while True:
            lacks_markers = self._markers is not None and self._markers.lost
            self._wake.wait(_RETRY_SECONDS if self._silent or lacks_markers else _IDLE_SECONDS)
            self._wake.clear()
            if self._closed:
                return
            try:
                self._search()
            except BciError as error:
                self.obstacle = str(error)
            except Exception as error:  # the search must go on, whatever a sender has come up with
                _log.exception("The search for stream %r failed", self._signal.sighting.summary.name)
                self.obstacle = f"The search for it failed: {error}."
            while not self._retired.empty():
                self._retired.get()

    def _search(self) -> None:
        was_silent = self._silent
        sightings = look()
        if self._closed:
            return
        if not (was_silent or self._silent):
            self._note_rivals(sightings)
        successor = self._successor(sightings) if self._silent else None
        try:
            self._renew_markers(sightings, successor)  # first, so that no marker of the new signal is missed
        finally:
            if successor:
                inlet = self._open_signal(successor, _OPEN_SECONDS)
                self._abandoned = (self._abandoned & {each.uid for each in sightings}) | {self._signal.sighting.uid}
                self._signal, self._silent, self.obstacle = inlet, False, ""
                self.arrivals.put(inlet)

    def _namesakes(self, sightings: list[Sighting]) -> list[Sighting]:
        own = self._signal.sighting
        return [each for each in named(sightings, own.summary.name) if each.is_signal and each.uid != own.uid]

    def _note_rivals(self, sightings: list[Sighting]) -> None:
        """A restart may overlap for a moment, so it takes two searches in a row to make a rival."""
        beside = {each.uid for each in self._namesakes(sightings)} - self._abandoned
        self._rivals |= beside & self._beside
        self._beside = beside

    def _successor(self, sightings: list[Sighting]) -> Sighting | None:
        own = self._signal.sighting
        same_device = successors(own, sightings, self._rivals)
        fresh = [each for each in same_device if each.uid != own.uid and each.uid not in self._abandoned]
        candidates = fresh or (same_device if self._signal.lost else [])
        strangers = self._namesakes(sightings)
        self.obstacle = ""
        if len(candidates) > 1:
            self.obstacle = f"{len(candidates)} streams could be it: {identities(candidates)}. Stop all but one."
        elif strangers and all(each.uid == own.uid for each in same_device):
            self.obstacle = (
                f"Another device has its name ({identities(strangers)}). To use that one, connect the headset anew."
            )
        return candidates[0] if len(candidates) == 1 else None

    def _renew_markers(self, sightings: list[Sighting], successor: Sighting | None) -> None:
        present = self._markers
        if self._marker_name:
            found = [each for each in named(sightings, self._marker_name) if carries_markers(each)]
        else:
            found = companions((successor or self._signal.sighting).summary, sightings)
        if present and not present.lost:
            # Silence is normal for markers, so only a later start of the same sender shows that this one is frozen.
            own = present.sighting
            found = [
                each
                for each in found
                if each.uid != own.uid
                and each.summary.hostname == own.summary.hostname
                and (successor or each.summary.source_id == own.summary.source_id)
                and each.handle.created_at() > own.handle.created_at()
            ]
        elif present and len(found) > 1:
            found = named(found, present.sighting.summary.name, present.sighting.summary.source_id)
        if len(found) == 1:
            self._markers = MarkerInlet(found[0], _OPEN_SECONDS)
            self.arrivals.put(self._markers)
