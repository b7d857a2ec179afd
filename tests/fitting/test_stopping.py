import json
from itertools import pairwise

import numpy as np
import pytest

from bci_server.control.itr import bits_per_minute
from bci_server.core.paradigms import load_paradigm
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task
from bci_server.fitting.gains import fit_gains
from bci_server.fitting.stopping import StoppingOptions, fit_stopping, trial_lengths

TASK = Task(load_paradigm("ssvep-4"), 250.0, ("Oz",), 1.0)
LENGTHS = tuple(range(25, 251, 25))


def walks(trials, drift, seed=0):
    """Evidence that adds up, so that the log-likelihood is `drift` × the score."""
    random, labels = np.random.default_rng(seed), np.arange(trials) % 4
    steps = random.normal(0, 0.1**0.5, (trials, len(LENGTHS), 4)) + 0.1 * drift * np.eye(4)[labels][:, None]
    return steps.cumsum(axis=1), labels


def in_use(rule, drift):
    """Each new trial's hit, confidence and seconds."""
    scores, labels = walks(4000, drift, seed=99)
    probabilities = rule.probabilities_by_look(scores)
    steps = rule.stops(probabilities)
    final = probabilities[np.arange(len(labels)), steps]
    return final.argmax(axis=1) == labels, final.max(axis=1), np.take(LENGTHS, steps) / 250


def test_the_gains_find_the_true_likelihood_at_any_scale():
    scores, labels = walks(2000, 2.0)
    assert fit_gains(1e6 * scores, labels) * 1e6 == pytest.approx(2.0, rel=0.15)


def test_decisions_at_nine_tenths_are_right_nine_times_in_ten():
    rule, _ = fit_stopping(TASK, LENGTHS, *walks(400, 3.0), StoppingOptions())
    hits, confidences, _ = in_use(rule, 3.0)
    near = np.abs(confidences - 0.9) < 0.05
    assert near.sum() > 300
    assert hits[near].mean() == pytest.approx(confidences[near].mean(), abs=0.03)


def test_stopping_early_beats_every_fixed_window():
    rule, _ = fit_stopping(TASK, LENGTHS, *walks(100, 4.0), StoppingOptions())
    hits, _, seconds = in_use(rule, 4.0)
    scores, labels = walks(4000, 4.0, seed=99)
    accuracies = (scores.argmax(axis=2) == labels[:, None]).mean(axis=0)
    fixed = max(bits_per_minute(each, 4, length / 250, 0.14) for each, length in zip(accuracies, LENGTHS, strict=True))
    assert bits_per_minute(hits.mean(), 4, seconds.mean(), 0.14) > 1.1 * fixed


def test_the_accuracy_asked_for_is_reached_and_paid_for_in_time():
    times = []
    for wanted in (0.85, 0.98):
        rule, _ = fit_stopping(TASK, LENGTHS, *walks(200, 4.5), StoppingOptions(stop_accuracy=wanted))
        hits, _, seconds = in_use(rule, 4.5)
        assert hits.mean() > wanted - 0.01
        times.append(seconds.mean())
    assert times[1] > 1.3 * times[0]


def test_eight_trials_that_are_right_by_luck_do_not_make_it_stop_on_noise():
    scores, _ = walks(8, 0.0)
    rule, _ = fit_stopping(TASK, LENGTHS, scores, scores[:, -1].argmax(axis=1), StoppingOptions())
    assert rule.threshold >= 0.85
    assert in_use(rule, 0.0)[2].mean() > 0.6


def test_scores_that_tell_nothing_never_stop_early():
    rule, figures = fit_stopping(TASK, LENGTHS, *walks(40, 0.0), StoppingOptions())
    _, confidences, seconds = in_use(rule, 0.0)
    assert seconds.min() == 1.0
    assert confidences.mean() < 0.35
    assert figures["accuracy"] < 0.45


def test_the_figures_are_json_and_foretell_use():
    rule, figures = fit_stopping(TASK, LENGTHS, *walks(400, 3.0), StoppingOptions())
    hits, _, seconds = in_use(rule, 3.0)
    assert json.loads(json.dumps(figures)) == figures
    assert figures["threshold"] == rule.threshold
    assert (figures["accuracy"], figures["seconds"]) == pytest.approx((hits.mean(), seconds.mean()), abs=0.04)
    assert sum(each["count"] for each in figures["reliability"]) == 400


def test_without_trials_the_scores_are_taken_as_they_are():
    rule, figures = fit_stopping(TASK, LENGTHS, *walks(0, 1.0), StoppingOptions())
    assert (set(rule.gains), rule.threshold, figures) == ({1.0}, 0.95, {})


@pytest.mark.parametrize("window", [0.1, 0.16, 1.0, 60.0])
def test_the_looks_rise_to_the_window_and_stay_few(window):
    task = Task(TASK.paradigm, 250.0, ("Oz",), window)
    lengths = trial_lengths(create_decoder("lcmv", task))
    assert lengths[-1] == task.window_samples
    assert len(lengths) < 80
    assert all(before < after for before, after in pairwise((0, *lengths)))
