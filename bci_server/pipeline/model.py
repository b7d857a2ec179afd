"""A model: all that the pipeline needs to decode one person."""

from dataclasses import dataclass, field
from typing import Any

from bci_server.control.intent import IntentRule
from bci_server.control.stopping import StoppingRule
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Reference
from bci_server.decoders.base import Decoder


@dataclass(frozen=True)
class Model:
    decoder: Decoder
    notches: tuple[float, ...]
    reference: Reference
    stopping: StoppingRule
    intent: IntentRule
    # JSON values that decoding does not need: who, when, the cross-validated scores, and what the report shows.
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def paradigm(self) -> Paradigm:
        return self.decoder.task.paradigm

    def describe(self) -> dict[str, Any]:
        task = self.decoder.task
        return {
            "decoder": self.decoder.name,
            **{key: value for key, value in self.details.items() if key != "report"},
            "paradigm": self.paradigm.to_dict(),
            "channels": list(task.channels),
            "sample_rate": task.sample_rate,
            "window_seconds": task.window_seconds,
            "reference": self.reference,
            "modes": ["fixed", "early"] + ([] if self.decoder.needs_onset else ["continuous"]),
        }
