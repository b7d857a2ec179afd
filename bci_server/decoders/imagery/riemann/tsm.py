"""Covariances in the tangent space at their mean, under a linear head."""

from bci_server.decoders.imagery.riemann.multiview import Multiview
from bci_server.decoders.imagery.riemann.views import Plan
from bci_server.decoders.imagery.shared.motor import motor_channels
from bci_server.decoders.options import option
from bci_server.dsp.filters import Band

_BANK = (Band(8, 13), Band(13, 20), Band(20, 30))


class Tsm(Multiview):
    name = "tsm"
    summary = "Covariances in the tangent space, under a linear head. Fast, and follows a drifting signal."

    filter_bank: bool = option(False, "Look at 8–13, 13–20 and 20–30 Hz apart, in place of 8–30 Hz.")
    motor_only: bool = option(False, "Use only the electrodes over the motor cortex.")

    def bands(self) -> tuple[Band, ...]:
        return _BANK if self.filter_bank else (Band(8, 30),)

    def plans(self) -> list[Plan]:
        return [Plan(band, self.motor_only) for band in self.bands()]

    def choose_channels(self) -> tuple[str, ...]:
        names = self.task.channels
        return tuple(names[index] for index in motor_channels(names)) if self.motor_only else names
