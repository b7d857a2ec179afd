import json
from dataclasses import asdict, replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.special import log_softmax

from bci_server.control.intent import IntentFilter, IntentRule
from bci_server.core.paradigms import load_paradigm
from bci_server.decoders.task import Task
from bci_server.fitting.intent import IntentOptions, fit_intent, sliding_cuts


def make_task(name="drive-imagery", idle=True, window=2.0):
    paradigm = load_paradigm(name)
    return Task(paradigm if idle else replace(paradigm, classes=paradigm.classes[:-1]), 250.0, ("Cz",), window)


def stream(task, label, steps, seed, separation=4.0, hop=0.25):
    """Log-likelihoods of overlapping windows. `label` None is rest where there is no idle class."""
    overlap = max(1, round(task.window_seconds / hop))
    noise = np.random.default_rng(seed).standard_normal((steps + overlap, task.class_count))
    features = uniform_filter1d(noise, overlap, axis=0, mode="wrap")[:steps] * np.sqrt(overlap)
    return 3 * (features + separation * (np.arange(task.class_count) == label))


def fitted(task, rate=0.2, separation=4.0, change=lambda scores: scores):
    labels = np.arange(12 * task.class_count) % task.class_count
    cuts = len(sliding_cuts(task))
    scores = np.array([stream(task, label, cuts, seed, separation) for seed, label in enumerate(labels)])
    return fit_intent(task, change(scores), labels, IntentOptions(rate))


def commands(task, rule, rows, hop=0.25):
    follower = IntentFilter(rule, task.paradigm.idle, hop, task.window_seconds)
    intents = [None, *(follower.update(row)[1] for row in rows)]
    return [now for before, now in pairwise(intents) if now is not None and now != before]


@pytest.mark.parametrize("hop", [0.1, 0.25, 1.0, 10.0])
def test_rest_keeps_to_the_rate_at_any_hop(hop):
    task, minutes = make_task(), 10
    rule, _ = fitted(task, rate=0.5, separation=2.5)
    assert len(commands(task, rule, stream(task, 3, round(60 * minutes / hop), 99, 2.5, hop), hop)) <= 2 * 0.5 * minutes
    given = commands(task, rule, stream(task, 1, round(100 / hop), 98, 2.5, hop), hop)
    assert given.count(1) > 2 * (len(given) - given.count(1))


def test_a_lower_rate_takes_a_higher_threshold():
    low, usual, high = (fitted(make_task(), rate)[0].threshold for rate in (0.05, 0.2, 60))
    assert low > usual > high > 1


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_scores_of_any_scale_and_bias_are_calibrated(scale):
    task = make_task()

    def change(scores):
        return scale * (scores - [0, 0, 0, 6])

    rule, figures = fitted(task, change=change)
    assert figures["right_commands"] > 0.7
    assert figures["wrong_commands"] == 0
    assert len(commands(task, rule, change(stream(task, 3, 1200, 99)))) <= 1


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("drive-ssvep", np.asarray),
        ("drive-ssvep", lambda scores: log_softmax(scores, axis=-1)),
        ("drive-imagery", np.asarray),
    ],
)
def test_rest_is_rejected_without_an_idle_class(name, change):
    task = make_task(name, idle=False)
    rule, figures = fitted(task, separation=6.0, change=change)
    assert figures["false_commands_per_minute"] is None
    assert figures["right_commands"] > 0.7
    allowed = 20 if rule.rest_level is None else 3  # in ten minutes; rest that is only guessed gets ten times the rate
    assert len(commands(task, rule, change(stream(task, None, 2400, 99)))) <= allowed


def test_a_model_at_chance_gives_no_intent_and_says_why():
    rule, figures = fitted(make_task(), rate=60, separation=0.0)
    assert rule.threshold is None
    assert figures["right_commands"] == 0
    assert "beats chance" in figures["reason"]


def test_commands_that_differ_from_rest_but_not_from_each_other_are_held_back():
    def blur(scores):
        commanded = scores[..., :3].max(axis=-1, keepdims=True)
        noise = np.array([stream(make_task(), None, scores.shape[1], 500 + seed)[:, :3] for seed in range(len(scores))])
        return np.concatenate([commanded + noise, scores[..., 3:] + 4], axis=-1)

    assert fitted(make_task(), change=blur)[1]["wrong_commands"] < 0.1


def test_one_cut_a_trial_is_enough():
    task = make_task(window=3.5)
    assert len(sliding_cuts(task)) == 1
    rule, figures = fitted(task)
    assert figures["right_commands"] is None
    assert set(commands(task, rule, stream(task, 1, 40, 98))) == {1}
    assert IntentRule(**json.loads(json.dumps(asdict(rule)))) == rule
    assert json.loads(json.dumps(figures, allow_nan=False)) == figures


@pytest.mark.parametrize("idle", [True, False])
def test_without_trials_the_rule_is_cautious_and_follows_the_rate(idle):
    task = make_task("drive-ssvep", idle)
    none = np.zeros((0, 7, task.class_count)), np.zeros(0, int)
    rule, figures = fit_intent(task, *none, IntentOptions())
    assert figures == {}
    assert rule.threshold > fitted(task)[0].threshold
    assert rule.threshold > fit_intent(task, *none, IntentOptions(2.0))[0].threshold
