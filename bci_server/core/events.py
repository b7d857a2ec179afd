"""What the pipeline gives out. `time` is always the timestamp of the newest sample used."""

from dataclasses import dataclass
from typing import Literal

Mode = Literal["fixed", "early", "continuous"]
MODES: tuple[Mode, ...] = ("fixed", "early", "continuous")


@dataclass(slots=True)
class Prediction:
    """The evidence so far. Where the signal is unusable, `unusable` says why and there is no label.

    In mode continuous, `artefact` says why a window of sound electrodes is unlike the calibration. It has no intent.
    """

    time: float
    label: str | None
    intent: str | None
    probabilities: dict[str, float]
    unusable: str | None = None
    artefact: str | None = None


@dataclass(slots=True)
class Decision:
    """The end of a trial, or a new intent. Without a label, `reason` says why there is none."""

    time: float
    label: str | None
    confidence: float
    onset: float
    seconds: float  # of signal used
    reason: str | None = None


Event = Prediction | Decision
