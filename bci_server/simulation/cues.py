"""Cues for a simulated person, as they travel over LSL from a server's guide."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bci_server.acquisition.lsl import library
from bci_server.core.errors import BciError
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import parse_paradigm

SIMULATED = "simulated-"  # how the source id of a simulated amplifier begins

_LOOK_SECONDS = 0.1
_OPEN_SECONDS = 2.0


def cue_source_id(amplifier_source_id: str) -> str:
    return f"bci-server-cues-{amplifier_source_id}"


@dataclass(frozen=True)
class Cue:
    """Its onset is its timestamp. With no label the person rests, and with no length they go on until the next."""

    paradigm: Paradigm
    label: str | None
    seconds: float | None

    def to_text(self) -> str:
        return json.dumps({"paradigm": self.paradigm.to_dict(), "label": self.label, "seconds": self.seconds})

    @classmethod
    def from_text(cls, text: str) -> "Cue":
        fields = json.loads(text)
        return cls(parse_paradigm(fields["paradigm"]), fields["label"], fields["seconds"])


def follow_cues(
    amplifier_source_id: str, obey: Callable[[Cue, float], None], guided: threading.Event, stop: threading.Event
) -> None:
    """Until `stop` is set, pass on each cue and its onset. `guided` is set for as long as a server is sending."""
    wanted, pylsl = cue_source_id(amplifier_source_id), library()
    resolver = pylsl.ContinuousResolver(pred="starts-with(source_id,'bci-server-cues-')", forget_after=2.0)
    while not stop.wait(_LOOK_SECONDS):
        for found in (each for each in resolver.results() if each.source_id() == wanted):
            with suppress(RuntimeError):  # pylsl's errors: the server has closed the line, or gone
                _follow(
                    pylsl.StreamInlet(found, recover=False, processing_flags=pylsl.proc_clocksync), obey, guided, stop
                )
            guided.clear()


def _follow(inlet: Any, obey: Callable[[Cue, float], None], guided: threading.Event, stop: threading.Event) -> None:
    guided.set()  # first, so that no trial of their own begins once the server has heard them
    inlet.time_correction(_OPEN_SECONDS)  # the first takes a while, and must not hold up a cue
    inlet.open_stream(_OPEN_SECONDS)
    while not stop.is_set():
        sample, onset = inlet.pull_sample(_LOOK_SECONDS)
        with suppress(BciError, ValueError, KeyError, TypeError):  # anybody can publish a stream of this name
            if sample:
                obey(Cue.from_text(sample[0]), onset)
