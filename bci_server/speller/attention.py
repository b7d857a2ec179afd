"""Whether the person is spelling at all, and whether a sleeper wants to wake."""

import numpy as np

from bci_server.core.arrays import FloatArray

ATTENDED = 0.9  # a trial selects nothing unless it is this sure that the person looked at a key
_TO_REST = 0.04  # the chances, from one trial to the next, of looking away and of looking back
_TO_WORK = 0.25
_ODDS = (1e-2, 1e4)  # no single trial is believed further
_WAKING_BITS = 9.0


def odds(attending: float) -> float:
    return float(np.clip(attending / max(1 - attending, 1e-12), *_ODDS))


class Attention:
    """A hidden Markov filter over trials. A trial's `evidence` is how much likelier its signal is if the person looked
    at a key than if not."""

    def __init__(self) -> None:
        self.prior = 0.5
        self.idle_trials = 0

    def given(self, evidence: float) -> float:
        return self.prior * evidence / (self.prior * evidence + 1 - self.prior)

    def pass_trial(self, attending: float) -> None:
        self.idle_trials = 0 if attending >= ATTENDED else self.idle_trials + 1
        # The longer a rest has lasted, the longer it is likely to go on.
        self.prior = attending * (1 - _TO_REST) + (1 - attending) * _TO_WORK / max(1, self.idle_trials - 2)


class Sleep:
    """Two keys are lit, and they swap after each trial: one wakes, and the other does not. Only following the first
    adds up. Staring at one place does not, and nor does a rhythm of the brain that resembles one key's flicker."""

    def __init__(self, key_count: int) -> None:
        self.wake_key, self.other_key = key_count - 1, 0
        self._bits = 0.0

    @property
    def progress(self) -> float:
        return min(self._bits / _WAKING_BITS, 1.0)

    def pass_trial(self, evidence: FloatArray) -> None:
        """`evidence` is each key's against looking away."""
        wake, other = evidence[self.wake_key], evidence[self.other_key]
        self._bits = max(0.0, self._bits + float(np.log2(0.04 + 0.96 * wake / (0.6 + 0.2 * wake + 0.2 * other))))
        self.wake_key, self.other_key = self.other_key, self.wake_key
