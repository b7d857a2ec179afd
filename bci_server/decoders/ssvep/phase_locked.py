"""What the decoders that rely on the flicker's phase have in common."""

from typing import Any, ClassVar, Self

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigm import Paradigm
from bci_server.decoders.ssvep.base import SsvepDecoder
from bci_server.decoders.ssvep.shared.reduction import response_patterns


class PhaseLockedDecoder(SsvepDecoder):
    """Compares a window with the responses that it has learned, sample by sample from the flicker's onset."""

    knows_idle: ClassVar[bool] = False

    @classmethod
    def check(cls, paradigm: Paradigm) -> None:
        if not paradigm.phase_locked:
            raise CalibrationError(
                f"The decoder '{cls.name}' needs the flicker's phase, and the paradigm is not phase-locked. "
                "Use 'auto', 'fusion' or 'fbcca', or set phase_locked = true if each marker is the flicker's onset."
            )
        if paradigm.idle is not None and not cls.knows_idle:
            raise CalibrationError(
                f"The decoder '{cls.name}' cannot tell the idle class '{paradigm.labels[paradigm.idle]}' from a "
                "target. Use 'auto', 'lcmv-ar', 'fusion' or 'fbcca'."
            )

    @property
    def needs_onset(self) -> bool:
        return True

    def fit(self, X: FloatArray, y: IntArray, sessions: IntArray | None = None) -> Self:
        super().fit(X, y, sessions)
        self.patterns_ = response_patterns(self.task, self._shaped(X)[:, 0], y)
        return self

    def findings(self) -> dict[str, Any]:
        titles = ("Strongest source of the response", "Second source")
        return {"spatial_patterns": dict(zip(titles, self.patterns_.tolist(), strict=False))}
