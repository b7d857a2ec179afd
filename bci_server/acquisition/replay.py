"""A recording played as real LSL outlets."""

import threading
from dataclasses import replace

import numpy as np

from bci_server.acquisition.lsl import clock
from bci_server.acquisition.outlets import MarkerOutlet, SignalOutlet
from bci_server.core.errors import OptionError, RecordingError
from bci_server.core.markers import Marker
from bci_server.core.progress import Progress, silent
from bci_server.core.signal import Recording

SPEEDS = (0.01, 1000.0)

_CHUNK_SECONDS = 0.02
_SEAM_SECONDS = 0.5
_LINGER_SECONDS = 1.0  # an inlet drops what it has not yet handed over when its outlet goes
_MARKER_CONSUMER_SECONDS = 1.0


def _with_visible_gaps(recording: Recording) -> Recording:
    """A stream tells of a gap only by its stamps, but a file may have one across which its times run on."""
    times, markers, period = recording.times, recording.markers, 1 / recording.info.sample_rate
    for gap in recording.gaps:
        if 0 < gap < len(times) and times[gap] - times[gap - 1] < 1.5 * period:
            pause, after = round(_SEAM_SECONDS / period) * period, times[gap] - period / 2
            markers = tuple(Marker(each.time + pause, each.text) if each.time > after else each for each in markers)
            times = times + pause * (np.arange(len(times)) >= gap)
    return replace(recording, times=times, markers=tuple(sorted(markers, key=lambda each: each.time)))


class Replay:
    """The outlets `name` and `name-Markers`, listed from now until `run` ends or `close` is called.

    At any speed the stamps keep the recording's own spacing. Each round of a loop follows a gap.
    """

    def __init__(self, recording: Recording, name: str | None = None, speed: float = 1.0, loop: bool = False) -> None:
        if not SPEEDS[0] <= speed <= SPEEDS[1]:
            raise OptionError(f"The speed is {speed:g}. Give {SPEEDS[0]:g} to {SPEEDS[1]:g}; 1 is real time.")
        if not len(recording.times):
            raise RecordingError(f"'{recording.info.name}' holds no samples, so there is nothing to replay.")
        self.name = recording.info.name if name is None else name
        self.started_at: float | None = None  # the stamp of the recording's time 0 in the first round
        self._recording, self._speed, self._loop = _with_visible_gaps(recording), speed, loop
        source_id = f"replay-{self.name}"
        self._markers = MarkerOutlet(f"{self.name}-Markers", f"{source_id}-markers")
        self._signal = SignalOutlet.describing(replace(recording.info, name=self.name), source_id)

    def wait_for_consumer(self, timeout: float) -> bool:
        """Whether somebody reads the signal. They get a moment more to open the markers too."""
        if not self._signal.wait_for_consumer(timeout):
            return False
        self._markers.wait_for_consumer(_MARKER_CONSUMER_SECONDS)
        return True

    def run(self, stop: threading.Event, progress: Progress = silent) -> None:
        """Play until the end, or until `stop` is set."""
        try:
            self.started_at = started = clock()
            elapsed = 0.0
            while self._play(started, elapsed, stop, progress) and self._loop:
                elapsed += float(self._recording.times[-1]) + _SEAM_SECONDS
            stop.wait(_LINGER_SECONDS)
        finally:
            self.close()

    def close(self) -> None:
        self._signal.close()
        self._markers.close()

    def _play(self, started: float, elapsed: float, stop: threading.Event, progress: Progress) -> bool:
        recording, zero = self._recording, started + elapsed
        size = max(1, round(recording.info.sample_rate * min(_CHUNK_SECONDS * max(self._speed, 1), 1.0)))
        waiting, end = list(reversed(recording.markers)), float(recording.times[-1])
        for chunk in recording.chunks(size):
            newest = float(chunk.times[-1])
            if stop.wait(max(started + (elapsed + newest) / self._speed - clock(), 0.0)):
                return False
            while waiting and (waiting[-1].time <= newest or newest == end):
                marker = waiting.pop()
                self._markers.push(marker.text, zero + marker.time)
            self._signal.push(chunk.samples, zero + chunk.times)
            progress(newest / end if end else 1.0, "replaying")
        return True
