import numpy as np
import pytest

from bci_server.control.stopping import StoppingRule

RULE = StoppingRule((50, 100, 150), (0.5, 1.0, 2.0), 0.9)


def test_each_look_has_its_own_gain():
    scores = np.log([1.0, 3.0])
    assert RULE.probabilities(scores, 1) == pytest.approx([0.25, 0.75])
    assert RULE.probabilities(scores, 2) == pytest.approx([0.1, 0.9])


def test_huge_scores_do_not_overflow():
    assert RULE.probabilities(np.array([1e9, -1e9]), 2).tolist() == [1, 0]


def test_whole_trials_stop_where_the_live_looks_would():
    scores = np.random.default_rng(0).normal(0, 3, (50, 3, 4))
    live = [
        next((step for step in range(3) if RULE.suffices(RULE.probabilities(trial[step], step), step)), 2)
        for trial in scores
    ]
    assert set(live) == {0, 1, 2}
    assert RULE.stops(RULE.probabilities_by_look(scores)).tolist() == live
