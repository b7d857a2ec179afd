"""A model: all that the pipeline needs to decode one person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bci_server.control.artefacts import UsualSignal
from bci_server.control.attention import AttentionRule
from bci_server.control.intent import IntentRule
from bci_server.control.stopping import StoppingRule
from bci_server.core.paradigm import Paradigm
from bci_server.core.signal import Reference
from bci_server.decoders.base import Decoder
from bci_server.fitting.artefacts import fit_usual, usual_from_report
from bci_server.fitting.examples import Examples


@dataclass(frozen=True)
class Model:
    """All that is needed to decode one person: what `train` returns, and what a `.bci` file holds.

    `describe()` gives its paradigm, channels, modes and cross-validated scores as a dict.
    """

    decoder: Decoder
    notches: tuple[float, ...]
    reference: Reference
    stopping: StoppingRule
    intent: IntentRule
    # JSON values that decoding does not need: who, when, the cross-validated scores, and what the report shows.
    details: dict[str, Any] = field(default_factory=dict)
    # A model of format 1 has neither of these.
    attention: AttentionRule | None = None
    examples: Examples | None = None
    # Not stored. A refit brings it along, so that no prediction waits for `usual_signal`.
    usual: UsualSignal | None = None

    @classmethod
    def from_stored(
        cls,
        decoder: Decoder,
        notches: Sequence[float],
        reference: Reference,
        stopping: Mapping[str, Any],
        intent: Mapping[str, Any],
        attention: Mapping[str, Any] | None = None,
    ) -> "Model":
        """From rules that have been through JSON, which turns tuples into lists."""
        rules = StoppingRule(**_tupled(stopping)), IntentRule(**_tupled(intent))
        return cls(
            decoder,
            tuple(notches),
            reference,
            *rules,
            attention=AttentionRule(**_tupled(attention)) if attention else None,
        )

    @property
    def paradigm(self) -> Paradigm:
        return self.decoder.task.paradigm

    @cached_property
    def attention_rule(self) -> AttentionRule:
        return self.attention or AttentionRule.by_theory(
            self.stopping.gains, self.decoder.rest_score, self.paradigm.idle
        )

    @cached_property
    def usual_signal(self) -> UsualSignal | None:
        """What artefacts stand out against. None for a model that has seen no signal."""
        if self.usual is None and self.examples is not None and self.has_own_trials:
            return fit_usual(self.decoder, self.examples)
        return self.usual or usual_from_report(self.decoder, self.notches, self.details.get("report", {}))

    @property
    def is_blank(self) -> bool:
        """Whether it starts from nothing, and has not learned enough yet to have a decoder of its own."""
        return self.decoder.name == "blank"

    @property
    def was_calibrated(self) -> bool:
        return any(self.details.get("trials", {}).values())

    @property
    def keeps_calibration(self) -> bool:
        """Whether it holds labelled trials, on which its figures can be estimated again."""
        return self.examples is not None and self.examples.learned < len(self.examples)

    @property
    def has_own_trials(self) -> bool:
        """Whether its kept trials are those that its decoder was fitted on."""
        return self.keeps_calibration or not self.was_calibrated

    @property
    def can_refit(self) -> bool:
        return self.examples is not None and self.has_own_trials and not self.is_blank

    @property
    def learned(self) -> int:
        """How many of its trials come from use."""
        return 0 if self.examples is None else self.examples.learned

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
            "learned_trials": self.learned,
            "keeps_trials": self.keeps_calibration,
            "modes": ["fixed", "early"] + ([] if self.decoder.needs_onset else ["continuous"]),
        }


def _tupled(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
