"""A decoder in one file: the nearest class mean of each channel's log band power.

To install it, name it in your package's pyproject.toml:

    [project.entry-points."bci_server.decoders"]
    band-power = "band_power:BandPower"
"""

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import option
from bci_server.dsp.filters import Band


def log_power(windows: FloatArray) -> FloatArray:
    return np.log(windows[:, 0].var(axis=-1) + 1e-12)


class BandPower(Decoder):
    name = "band-power"
    kind = "imagery"
    summary = "The nearest class mean of log band power."

    low: float = option(8.0, "The band's lower edge, in Hz.", bounds=(1, 25))

    def bands(self) -> tuple[Band, ...]:
        return (Band(self.low, 30.0),)

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        features = log_power(trials)
        self.means_ = np.array([features[labels == label].mean(axis=0) for label in range(self.task.class_count)])

    def scores(self, windows: FloatArray) -> FloatArray:
        return -((log_power(windows)[:, None] - self.means_) ** 2).sum(axis=-1)
