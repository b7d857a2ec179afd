from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bci_server.calibration.training import train
from bci_server.core.errors import ModelError
from bci_server.fitting.artefacts import calm_trials
from bci_server.pipeline import refits
from bci_server.pipeline.pipeline import Pipeline
from tests.support.rhythms import NEW_CAP, in_turn, make_decoder, make_trials
from tests.support.signals import PARADIGMS, model, recording

PARADIGM = PARADIGMS["imagery"]


def sitting(trained, source, mode):
    pipeline = Pipeline(trained, source.info, mode, 0.25, learn=True)
    for marker in source.markers:
        pipeline.mark(marker)
    for chunk in source.chunks(250):
        pipeline.feed(chunk)
    return pipeline


def in_use(**changes):
    return recording("imagery", 7, seed=3, **changes)


@cache
def without_idle():
    return train([recording("imagery", 10)], replace(PARADIGM, classes=PARADIGM.classes[:-1]), "tsm", 1.5)


def test_commands_of_another_day_do_not_make_that_day_a_command():
    decoder = make_decoder("tsm", labels=("a", "rest"))
    labels, sessions, tested = np.append(in_turn(40), np.zeros(40, int)), np.repeat([0, 1], 40), in_turn(100)
    trials = make_trials(decoder, labels)
    trials[40:] = NEW_CAP @ trials[40:]
    assert decoder.fit(trials, labels, sessions).score(NEW_CAP @ make_trials(decoder, tested, seed=1), tested) > 0.95


def test_rest_teaches_imagery_nothing():
    assert sitting(model("imagery"), in_use(strength=0.0), "continuous").condition.learned == 0
    assert sitting(without_idle(), in_use(strength=0.0), "fixed").condition.learned == 0


def test_a_trial_with_a_movement_teaches_nothing():
    source = in_use()
    assert sitting(without_idle(), source, "fixed").condition.learned > 0
    rng = np.random.default_rng(0)
    twitches = sum(np.abs(source.times - each.time - 1.5) < 0.1 for each in source.markers)
    muscle = np.outer(twitches * rng.normal(0, 25, len(twitches)), rng.choice([-1, 1], source.samples.shape[1]))
    assert sitting(without_idle(), replace(source, samples=source.samples + muscle), "fixed").condition.learned == 0


def test_a_refit_must_keep_the_false_command_rate():
    def at_rate(rate, **rule):
        details = model("imagery").details | {"scores": {"continuous": {"false_commands_per_minute": rate}}}
        return replace(model("imagery"), details=details, intent=replace(model("imagery").intent, **rule))

    assert refits.keeps_false_command_rate(at_rate(0.2), at_rate(0.1))
    assert not refits.keeps_false_command_rate(at_rate(0.5), at_rate(0.1))
    assert not refits.keeps_false_command_rate(at_rate(0.0, threshold=None), at_rate(0.1))


def test_a_decoder_that_would_learn_the_day_as_a_command_says_so():
    with pytest.raises(ModelError, match="'auto' or 'tsm'"):
        Pipeline(train([recording("imagery", 2)], PARADIGM, "csp"), in_use().info, learn=True)


def test_a_calibrations_own_artefacts_are_found():
    decoder = make_decoder("tsm")
    trials = make_trials(decoder, in_turn(20))
    trials[3, :, :, 40:70] *= 6
    assert np.flatnonzero(~calm_trials(decoder.task, trials)).tolist() == [3]
