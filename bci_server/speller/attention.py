"""Whether the person is spelling at all, and whether a sleeper wants to wake."""

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.speller.choices import Choice

# A trial selects nothing unless it is this sure that the person looked at a key: by all trials, and by itself.
ATTENDED = 0.9
ATTENDED_BY_ITSELF = 0.2
_AT_FIRST = 0.5
_RESTING = 0.3
# The chances, from one trial to the next, of looking away: after a word, after another selection, and amid one.
_TO_REST = (0.1, 0.02, 0.003)
_TO_WORK = 0.25  # and of looking back, which falls once a pause has lasted a few trials
_SHORT_PAUSE = 3
_ODDS = (1e-3, 1e4)  # no single trial is believed further
_ARTEFACTS = 0.01  # the share of trials of rest that look like attending, through a blink or a burst of alpha
_STARING_BITS = 30.0
_BITS_A_SELECTION = (1.5, 7.0)  # so a run is staring after 5 to 20 selections
_WAKING_BITS = 9.0


def odds(attending: float) -> float:
    return float(np.clip(attending / max(1 - attending, 1e-12), *_ODDS))


class Attention:
    """A hidden Markov filter over trials. A trial's `evidence` is how much likelier its signal is if the person looked
    at a key than if not.

    With a weak response one trial says next to nothing of that. What tells is that trial after trial favours the same
    choice, which the evidence includes: it weighs each key by the speller's prior.
    """

    def __init__(self) -> None:
        self.prior = _AT_FIRST
        self.resting_trials = 0
        self._since_selection = 0

    def given(self, evidence: float) -> float:
        evidence /= 1 - _ARTEFACTS + _ARTEFACTS * evidence
        return self.prior * evidence / (self.prior * evidence + 1 - self.prior)

    def pass_trial(self, attended: float, chosen: Choice | None) -> float:
        """Returns the probability that the person attended to this trial, if they attend to the next."""
        self._since_selection = 0 if chosen else self._since_selection + 1
        self.resting_trials = self.resting_trials + 1 if attended < _RESTING else 0
        stays = attended * (1 - _TO_REST[2 if not chosen else 0 if chosen.result.endswith(" ") else 1])
        self.prior = stays + (1 - attended) * _TO_WORK / max(1, self._since_selection - _SHORT_PAUSE + 1)
        return stays / self.prior


class Staring:
    """Somebody who dozes off with their eyes on a key, or whose alpha rhythm resembles its flicker, would select it for
    ever. A run of one key is taken for that once it is far too unlikely as text."""

    def __init__(self) -> None:
        self._key, self._bits = -1, 0.0

    def goes_on(self, key: int, prior: float, selects: bool) -> bool:
        """Note a trial in which the person looked at a key that had this prior."""
        if key != self._key:
            self._key, self._bits = key, 0.0
        if selects:
            self._bits += float(np.clip(-np.log2(prior + 1e-9), *_BITS_A_SELECTION))
        return self._bits >= _STARING_BITS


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
        wake = evidence[self.wake_key]
        # If not waking, the person is looking away, or at either lit key, or at any other.
        otherwise = 0.6 + 0.15 * wake + 0.15 * evidence[self.other_key] + 0.1 * evidence.mean()
        self._bits = max(0.0, self._bits + float(np.log2(0.04 + 0.96 * wake / otherwise)))
        self.wake_key, self.other_key = self.other_key, self.wake_key
