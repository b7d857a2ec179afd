"""The slow half of a source: a thread that finds, opens and drops inlets, so that reading never waits for that."""

import logging
import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue

from bci_server.acquisition.discovery import Sighting, carries_markers, identities, look, named
from bci_server.acquisition.inlets import Inlet, MarkerInlet, SignalInlet
from bci_server.acquisition.succession import companions, marker_successors, successors
from bci_server.conventions.marker_streams import companion_names
from bci_server.core.errors import BciError, listing

_OPEN_SECONDS = 1.5
_IDLE_SECONDS = 2.0
_RETRY_SECONDS = 0.1

_log = logging.getLogger(__name__)


class Seeker:
    """Puts the inlets that join or replace the present ones into `arrivals`.

    `obstacle` says why no signal is coming, and `marker_obstacle` why no marker stream is.
    """

    _signal: SignalInlet

    def __init__(
        self,
        signal: Sighting,
        marker_name: str | None,
        has_marker_channel: bool,
        open_signal: Callable[[Sighting, float], SignalInlet],
        open_markers: Callable[[Sighting, float], MarkerInlet],
    ) -> None:
        self.arrivals: SimpleQueue[Inlet] = SimpleQueue()
        self.obstacle = self.marker_obstacle = ""
        self._first, self._marker_name, self._has_marker_channel = signal, marker_name, has_marker_channel
        self._open_signal, self._open_markers = open_signal, open_markers
        # For each marker stream that there may be: the names that it goes by, and the last inlet on it.
        self._wanted = [[marker_name]] if marker_name else companion_names(signal.summary.name)
        self._markers: dict[int, MarkerInlet] = {}
        self._silent = self._closed = False
        self._rivals: set[str] = set()
        self._beside: set[str] = set()
        self._abandoned: set[str] = set()
        self._retired: SimpleQueue[Inlet] = SimpleQueue()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lsl-seeker", daemon=True)

    def first_markers(self, sightings: list[Sighting]) -> list[MarkerInlet]:
        """Before `start`: inlets on the marker streams that are there already."""
        return list(self._renew_markers(sightings, self._first, restarted=False))

    def start(self, signal: SignalInlet, sightings: list[Sighting]) -> None:
        self._signal = signal
        self._rivals = {each.uid for each in self._namesakes(sightings)}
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
            awaits_markers = self._marker_name and not self._markers
            lacks_markers = awaits_markers or any(inlet.lost for inlet in self._markers.values())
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
            # First, so that no marker of the new signal is missed.
            for markers in self._renew_markers(sightings, successor or self._signal.sighting, bool(successor)):
                self.arrivals.put(markers)
        except BciError as error:
            self.marker_obstacle = str(error)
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

    def _renew_markers(self, sightings: list[Sighting], signal: Sighting, restarted: bool) -> Iterator[MarkerInlet]:
        obstacle = ""
        for slot, names in enumerate(self._wanted):
            present = self._markers.get(slot)
            if self._marker_name:
                found = [c for c in named(sightings, names[0]) if carries_markers(c, self._has_marker_channel)]
            else:
                found = companions(signal.summary, names, sightings)
            fitting = marker_successors(present.sighting, present.lost, found, restarted) if present else found
            if len(fitting) == 1:
                self._markers[slot] = self._open_markers(fitting[0], _OPEN_SECONDS)
                yield self._markers[slot]
            elif present and not present.lost:
                continue
            elif fitting:
                obstacle = f"No marker stream is read, as several could be this amplifier's: {identities(fitting)}."
            elif found:
                obstacle = (
                    f"Marker stream '{found[0].summary.name}' is now on another machine ({identities(found)}), and may "
                    "be somebody else's. To use it, connect the headset anew."
                )
            elif self._marker_name and not present:
                others = listing(f"'{each.summary.name}'" for each in sightings if not each.is_signal)
                obstacle = (
                    f"No LSL stream is named '{self._marker_name}' yet. It is read as soon as it appears. "
                    f"Marker streams in reach: {others}."
                )
        self.marker_obstacle = obstacle
