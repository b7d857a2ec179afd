import numpy as np
import pytest

from bci_server.decoders.folds import trial_folds
from bci_server.decoders.ssvep.auto import SsvepAuto
from bci_server.decoders.ssvep.blend import blend_weights
from bci_server.decoders.task import Validation
from tests.decoders.ssvep.synthetic import make_task, make_trials


def noisy_scores(random, labels, separation):
    return random.normal(size=(len(labels), 2, 4)) + separation * np.eye(4)[labels][:, None]


@pytest.mark.parametrize(("first", "second", "expected"), [(2, 0, 0), (1.5, 1.5, 0.5), (0, 2, 1)])
def test_the_blend_follows_the_evidence(first, second, expected):
    random, labels = np.random.default_rng(0), np.arange(200) % 4
    share, _ = blend_weights(noisy_scores(random, labels, first), 50 * noisy_scores(random, labels, second), labels)
    assert share == expected


def test_luck_seldom_makes_a_blend():
    random, labels = np.random.default_rng(0), np.arange(16) % 4
    shares = [blend_weights(*(noisy_scores(random, labels, 0) for _ in range(2)), labels)[0] for _ in range(40)]
    assert np.count_nonzero(shares) <= 3


@pytest.mark.parametrize(("phase_locked", "name"), [(True, "lcmv-ar"), (False, "fusion")])
def test_the_model_keeps_only_the_decoder_that_was_chosen(phase_locked, name):
    auto = SsvepAuto(make_task(idle=True, phase_locked=phase_locked))
    trials, labels = make_trials(auto, 4, strength=2)
    kept = auto.fit(trials, labels).compact()
    assert kept.name == auto.findings()["chosen"]["decoder"] == name
    assert kept.needs_onset == auto.needs_onset == phase_locked
    assert kept.scores(auto.part_for(kept, trials)) == pytest.approx(auto.scores(trials))


def test_tdca_takes_over_where_it_does_better():
    auto = SsvepAuto(make_task())
    trials, labels = make_trials(auto, 6, strength=2)
    trials[:, 0] = make_trials(auto, 6, strength=0, seed=7)[0][:, 0]  # the band that lcmv-ar sees
    scores = auto.calibrate(trials, labels, Validation(trial_folds(labels), [(0, 250)]))
    assert np.mean(scores[:, 0].argmax(axis=1) == labels) > 0.9
    assert auto.compact() is auto
    assert auto.findings()["chosen"]["tdca_share"] >= 0.5
    assert auto.score(*make_trials(auto, 5, strength=2, seed=8)) > 0.9
