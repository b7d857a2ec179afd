"""Whether the markers really keep time with the flicker, as the paradigm says."""

from collections.abc import Callable

import numpy as np
from scipy.stats import binom

from bci_server.core.arrays import BoolArray, IntArray
from bci_server.decoders.base import Decoder
from bci_server.decoders.ssvep.base import frequency_indices, shared_frequency
from bci_server.decoders.ssvep.correlation.fbcca import Fbcca
from bci_server.decoders.ssvep.fusion.decoder import Fusion
from bci_server.fitting.fit import Fitted

_CLEARLY_LOCKED = 0.9  # an accuracy that leaves nothing to gain
_SIGNIFICANCE = 0.1


def without_phase(locked: Fitted, labels: IntArray, fit: Callable[[Decoder], Fitted]) -> Fitted | None:
    """A decoder that needs no phase, if it finds the frequency clearly more often on the same held-out trials.

    With the phase a decoder has all that one without it has, and more. So where it loses, the phase is wrong.
    """
    task, tested = locked.decoder.task, locked.tested
    frequency = frequency_indices(task)

    def hits(fitted: Fitted) -> BoolArray:
        return (frequency[fitted.scores[:, -1].argmax(axis=1)] == frequency[labels])[tested]

    if not tested.any() or hits(locked).mean() >= _CLEARLY_LOCKED:
        return None
    rivals = [fit(Fbcca(task))]
    if hits(rivals[0]).sum() < 0.75 * hits(locked).sum():
        return None
    if not shared_frequency(task.paradigm) and np.bincount(labels, minlength=task.class_count).min() > 1:
        rivals.insert(0, fit(Fusion(task)))
    best = max(rivals, key=lambda each: hits(each).sum())
    won, lost = (hits(best) & ~hits(locked)).sum(), (hits(locked) & ~hits(best)).sum()
    return best if binom.sf(won - 1, won + lost, 0.5) < _SIGNIFICANCE else None
