"""The default imagery decoder: many views of each window, weighed by how well they explain the labels."""

from bci_server.decoders.base import Decoder
from bci_server.decoders.imagery.riemann.multiview import Multiview
from bci_server.decoders.imagery.riemann.slow import SLOW_BAND
from bci_server.decoders.imagery.riemann.views import Plan
from bci_server.decoders.imagery.shared.motor import motor_channels
from bci_server.decoders.options import option
from bci_server.dsp.filters import Band

_RHYTHMS = (Band(8, 30), Band(8, 13), Band(10, 14), Band(13, 30))
_FINER_RHYTHMS = (*_RHYTHMS[:3], Band(13, 20), Band(20, 30))
_BELOW_ALPHA = Band(1, 8, 2)
# A view keeps so many principal components, so its cost hardly grows with the channels.
_MOTOR_DIMENSIONS = 16
_HEAD_DIMENSIONS = 32
_BELOW_ALPHA_PRIOR = 1.5
_SLOW_PRIOR = 3.0


class ImageryAuto(Multiview):
    """A stored view names its band by its place in `bands`. So for given options, that order must never change."""

    name = "auto"
    summary = "Several bands, regions and stretches of time, each weighed by what it tells about this person."

    cue_locked: bool = option(True, "In trials that fill the window, also use the cue's timing.")
    eye_movements: bool = option(
        False, "Also look below 8 Hz, where blinks and the gaze can pass for imagery.", formerly=True
    )

    @property
    def _cued(self) -> bool:
        return self.cue_locked and self.task.window_samples == self.task.span_samples

    def bands(self) -> tuple[Band, ...]:
        if self.eye_movements:
            return (*_RHYTHMS, _BELOW_ALPHA, *[SLOW_BAND] * self._cued)
        return (*_FINER_RHYTHMS, _RHYTHMS[-1])

    def plans(self) -> list[Plan]:
        motor = len(motor_channels(self.task.channels)) < len(self.task.channels)
        finest = _RHYTHMS if self.eye_movements else _FINER_RHYTHMS
        plans = [Plan(band, most_dimensions=_HEAD_DIMENSIONS) for band in (_RHYTHMS if motor else finest)]
        if self.eye_movements:
            plans.append(Plan(_BELOW_ALPHA, most_dimensions=_HEAD_DIMENSIONS, prior=_BELOW_ALPHA_PRIOR))
        if motor:
            plans += [Plan(band, motor=True, most_dimensions=_MOTOR_DIMENSIONS) for band in finest]
        if self._cued:
            plans.append(Plan(_RHYTHMS[0], motor=motor, early=True, most_dimensions=_MOTOR_DIMENSIONS))
        return plans

    def slow_prior(self) -> float:
        return _SLOW_PRIOR if self._cued and self.eye_movements else 0.0

    def start_from(self, earlier: Decoder) -> None:
        """Options that are at their defaults give way to the earlier model's, whose views are kept."""
        if isinstance(earlier, ImageryAuto):
            self.cue_locked &= earlier.cue_locked
            self.eye_movements |= earlier.eye_movements
        super().start_from(earlier)
