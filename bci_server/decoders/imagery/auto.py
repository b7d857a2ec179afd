"""The default imagery decoder."""

from bci_server.decoders.imagery.motor import motor_channels
from bci_server.decoders.imagery.tsm import Tsm


class ImageryAuto(Tsm):
    name = "auto"
    summary = "The tangent space of the motor channels."

    def choose_channels(self) -> tuple[str, ...]:
        return tuple(self.task.channels[index] for index in motor_channels(self.task.channels))
