"""Proof that a model runs, before anything depends on it."""

from itertools import pairwise

import numpy as np

from bci_server.control.intent import IntentFilter
from bci_server.dsp.filters import FilterBank
from bci_server.pipeline.frontend import LATE_MARKER_SECONDS
from bci_server.pipeline.model import Model

_MOST_BANDS = 512
_MOST_ORDER = 12
_MOST_LOOKS = 500
_MOST_NOTCHES = 8


def self_test(model: Model, most_bytes: int) -> None:
    """Score noise as each mode would. Raises whatever a decoder with ill-fitting arrays raises, or a ValueError."""
    decoder, task, lengths = model.decoder, model.decoder.task, model.stopping.lengths
    bands = decoder.bands()
    held = decoder.lead + task.samples(task.paradigm.task_seconds[1] + LATE_MARKER_SECONDS + 1)
    if not 0 < len(bands) <= _MOST_BANDS or not all(0 < band.order <= _MOST_ORDER for band in bands):
        raise ValueError("its filter bank is out of range")
    if len(model.notches) > _MOST_NOTCHES or not 0 <= decoder.lead <= task.samples(LATE_MARKER_SECONDS):
        raise ValueError("its notches or its lead are out of range")
    if 16 * held * len(bands) * len(task.channels) > most_bytes:
        raise ValueError("its signal buffer would not fit in memory")
    rising = all(type(after) is int and before < after for before, after in pairwise((0, *lengths)))
    if not (rising and 0 < len(lengths) <= _MOST_LOOKS and lengths[-1] == task.window_samples):
        raise ValueError("its stopping rule does not fit its window")
    if model.examples is not None:
        model.examples.check(task)

    noise = np.random.default_rng(0).normal(0, 10, (decoder.lead + task.window_samples, len(task.channels)))
    window = FilterBank(bands, task.sample_rate, len(task.channels), model.notches).feed(noise).transpose(1, 2, 0)
    scorer = decoder.scorer()
    for step, length in enumerate(lengths):
        scorer.catch_up()
        scores = scorer.score(window[..., : decoder.lead + length], decoder.lead)
        probabilities = model.stopping.probabilities(scores, step)
        if scores.shape != (task.class_count,) or not np.isfinite(probabilities).all():
            raise ValueError(f"it gives no probability for each of its {task.class_count} classes")
        model.stopping.suffices(probabilities, step)
        if not np.isfinite(model.attention_rule.log_odds(scores, step, task.paradigm.idle)):
            raise ValueError("its attention rule gives no probability")
    decoder.refusal(scores)
    scores = decoder.uncued().scorer().score(window, decoder.lead)
    if not np.isfinite(
        IntentFilter(model.intent, task.paradigm.idle, 0.1, task.window_seconds).update(scores)[0]
    ).all():
        raise ValueError("its intent rule gives no probabilities")
