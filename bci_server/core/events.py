"""What the pipeline gives out. `time` is always the timestamp of the newest sample used."""

from dataclasses import dataclass
from typing import Literal

Mode = Literal["fixed", "early", "continuous"]
MODES: tuple[Mode, ...] = ("fixed", "early", "continuous")


@dataclass(slots=True)
class Prediction:
    """The evidence so far. Where the signal is unusable, `unusable` says why and there is no label.

    In mode continuous, `artefact` says why a window of sound electrodes is unlike the calibration. It has no intent.
    The rest is for a look at a trial. `attending` is the probability that the person is doing the task at all, while
    `probabilities` says which class, given that it is one.
    """

    time: float
    label: str | None
    intent: str | None
    probabilities: dict[str, float]
    unusable: str | None = None
    artefact: str | None = None
    attending: float | None = None
    onset: float | None = None  # the trial's marker
    seconds: float | None = None  # of signal used
    last: bool | None = None  # whether the window is full, so that no look follows


@dataclass(slots=True)
class Decision:
    """The end of a trial, or a new intent. Without a label, `reason` says why there is none."""

    time: float
    label: str | None
    confidence: float
    onset: float
    seconds: float  # of signal used
    reason: str | None = None
    attending: float | None = None  # as in the trial's last prediction


Event = Prediction | Decision
