"""How decoding stands just now."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Condition:
    dropped_channels: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # what is wrong with each of them: "is flat", "is loose"
    lag_ms: float | None = None  # how late the markers are against the calibration; None until that is known
    learned: int = 0  # trials that the model has learned during use
    refits: int = 0  # how often learning has replaced the model in this run
    why_not_drivable: str | None = None

    @property
    def drivable(self) -> bool:
        """Whether the false-command rate is known to hold on the electrodes in use."""
        return self.why_not_drivable is None
