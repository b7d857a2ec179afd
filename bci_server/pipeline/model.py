"""A model: all that the pipeline needs to decode one person."""

from collections.abc import Mapping, Sequence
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

    @classmethod
    def from_stored(
        cls,
        decoder: Decoder,
        notches: Sequence[float],
        reference: Reference,
        stopping: Mapping[str, Any],
        intent: Mapping[str, Any],
    ) -> "Model":
        """From rules that have been through JSON, which turns tuples into lists."""
        return cls(decoder, tuple(notches), reference, StoppingRule(**_tupled(stopping)), IntentRule(**_tupled(intent)))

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


def _tupled(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
