import numpy as np
import pytest
from scipy.special import softmax

from bci_server.control.intent import TOLL, IntentFilter, IntentRule, advance
from bci_server.core.errors import ModelError

RULE = IntentRule(1.0, 0.0, 2.5)
REST, FIRST, SECOND = [-4, -4, 0], [3, -4, 0], [-4, 3, 0]


def follow(stages, hop=0.25, rule=RULE, idle=2):
    """The intents for (scores, seconds) stages, with a window of 2 s."""
    follower = IntentFilter(rule, idle, hop, 2.0)
    rows = [scores for scores, seconds in stages for _ in range(round(seconds / hop))]
    return [follower.update(np.array(row, float))[1] for row in rows]


@pytest.mark.parametrize("hop", [0.01, 0.05, 0.1, 0.5, 1.0])
def test_a_command_takes_as_long_at_any_hop(hop):
    def seconds(hop):
        return (follow([(REST, 3), (FIRST, 3)], hop).index(0) + 1) * hop - 3

    assert seconds(hop) == pytest.approx(seconds(0.25), abs=max(hop, 0.25))


@pytest.mark.parametrize("hop", [0.01, 0.25])
def test_a_moment_of_evidence_is_no_command_however_many_windows_show_it(hop):
    assert set(follow([(REST, 3), ([6, -4, 0], 0.25), (REST, 3)], hop)) == {None}


def test_at_a_long_hop_one_window_must_suffice_alone():
    assert follow([([6, -4, 0], 10)], 10) == [0]
    assert set(follow([([1.5, -4, 0], 100)], 10)) == {None}


@pytest.mark.parametrize("hop", [0.05, 0.25])
def test_a_prompt_rule_answers_strong_evidence_sooner_and_lasting_doubt_never(hop):
    prompt, strong, doubt = IntentRule(1.0, 0.0, 3.5, prompt=True), [(REST, 3), ([7, -4, 0], 3)], [([0.3, -4, 0], 60)]
    assert follow(strong, hop, prompt).index(0) * hop <= follow(strong, hop).index(0) * hop - 0.5
    assert follow(doubt, hop)[-1] == 0
    assert set(follow(doubt, hop, prompt)) == {None}


def test_weak_evidence_adds_up():
    intents = follow([([1, -4, 0], 8)])
    assert intents[:8] == [None] * 8
    assert intents[-1] == 0


def test_the_intent_ends_with_the_first_window_against_it():
    intents = follow([([500, -4, 0], 60), ([-0.1, -4, 0], 0.25), ([0.1, -4, 0], 1)])
    assert intents[-6:] == [0, None, None, None, None, None]


def test_another_command_needs_evidence_of_its_own():
    after = follow([(FIRST, 5), (SECOND, 5)])[20:]
    assert after[0] is None
    assert after[-1] == 1


def test_reset_forgets_the_evidence():
    follower = IntentFilter(RULE, 2, 0.25, 2.0)
    assert [follower.update(np.array(FIRST, float))[1] for _ in range(20)][-1] == 0
    follower.reset()
    assert follower.update(np.array(FIRST, float))[1] is None


def test_without_an_idle_class_a_command_must_beat_the_runner_up_and_the_rest_level():
    rule = IntentRule(1.0, 0.5, 4.0, rest_level=0.0)
    assert follow([([6, 0], 5)], rule=rule, idle=None)[-1] == 0
    assert set(follow([([6, 5.8], 20), ([-1, -9], 20)], rule=rule, idle=None)) == {None}


def test_without_a_threshold_there_are_probabilities_and_no_intent():
    follower = IntentFilter(IntentRule(1.0, 0.0, None), None, 1.0, 2.0)
    probabilities, intent = follower.update(np.array([1e6, -1e6]))
    assert intent is None
    assert probabilities == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("fields", [(np.nan, 0, 4), (-1, 0, 4), (1, "0", 4), (1, 0, -3), (1, 0, 4, np.inf)])
def test_a_damaged_rule_is_refused(fields):
    with pytest.raises(ModelError, match="Train the model again"):
        IntentRule(*fields)


@pytest.mark.parametrize("idle", [None, 1])
@pytest.mark.parametrize(("hop", "spread"), [(0.1, 2.0), (0.25, 500.0), (5.0, 5.0)])
@pytest.mark.parametrize("prompt", [False, True])
def test_the_live_filter_agrees_with_the_one_that_calibration_simulates(idle, hop, spread, prompt):
    rule = IntentRule(1.3, 0.4, 1.0, rest_level=0.2, prompt=prompt)
    live, state = IntentFilter(rule, idle, hop, 2.0), 4 if idle is None else idle
    belief = np.eye(5 if idle is None else 4)[state]
    for scores in np.random.default_rng(0).normal(0, spread, (100, 4)):
        evidence = rule.evidence(scores, idle)
        belief = advance(belief, evidence, state, hop, 2.0, TOLL * prompt)
        shown = (belief + softmax(evidence))[:4] + 1e-300
        assert np.allclose(live.update(scores)[0], shown / shown.sum())
