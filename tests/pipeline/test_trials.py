"""The markers' lag, attending, and who ends a trial."""

from dataclasses import replace

import numpy as np
import pytest

import bci_server
from bci_server.calibration.evaluation import evaluate, play, run
from bci_server.calibration.training import train
from bci_server.core.errors import OptionError
from bci_server.core.events import Decision, Prediction
from bci_server.pipeline.pipeline import Pipeline
from bci_server.simulation.disturbances import Disturbances
from tests.support.signals import PARADIGMS, joined, model, recording


def lagging(milliseconds, trials=3, seed=1):
    return recording("ssvep", trials, seed=seed, disturbances=Disturbances(lag_ms=milliseconds))


@pytest.mark.parametrize("lag_ms", [-48.0, -17.0, 0.0, 33.0])
def test_the_lag_is_found_with_no_labels_and_nothing_wrong_is_sure_meanwhile(lag_ms):
    result = evaluate(model("ssvep"), [lagging(lag_ms)])
    assert result.files[0].lag_ms == pytest.approx(lag_ms, abs=4)
    assert all(trial.label == trial.truth for trial in result.trials[4:])
    assert all(trial.label == trial.truth for trial in result.trials if trial.confidence > 0.9)


def test_a_strong_response_with_no_lag_is_not_taken_for_its_opposite_half_a_period_away():
    targets = [(12.0, 0.0), (12.0, np.pi), (15.0, 0.0), (15.0, np.pi)]
    classes = [{"label": str(at), "frequency": hertz, "phase": phase} for at, (hertz, phase) in enumerate(targets)]
    paradigm = {"kind": "ssvep", "task_seconds": [0.14, 1.14], "phase_locked": True, "classes": classes}

    def run_of(seed):
        times, signal = np.arange(250 * 22) / 250, np.random.default_rng(seed).normal(0, 8, (8, 250 * 22))
        markers = [(4.0 + 2 * at, str(cue)) for at, cue in enumerate([0, 2, 1, 3, 3, 1, 2, 0])]
        for onset, cue in markers:
            (hertz, phase), since = targets[int(cue)], times - onset - 0.13
            signal += 4 * (np.abs(since - 0.6) < 0.6) * np.sin(2 * np.pi * hertz * since + phase)
        return bci_server.read_recording((signal, 250, markers), unit="uV")

    trained = bci_server.train([run_of(0)], paradigm)
    trials = [trial for seed in range(1, 13) for trial in evaluate(trained, [run_of(seed)]).trials]
    assert [trial.label for trial in trials] == [trial.truth for trial in trials]


def test_a_decoder_of_correlations_follows_the_lag_too():
    result = evaluate(train([recording("ssvep", 10)], PARADIGMS["ssvep"], "etrca"), [lagging(25.0, 4)])
    assert result.files[0].lag_ms == pytest.approx(25, abs=4)
    assert all(trial.label == trial.truth for trial in result.trials[8:])


def test_a_lag_that_changes_is_followed():
    result = evaluate(model("ssvep"), [joined([lagging(0.0), lagging(-25.0, seed=2)])])
    assert result.files[0].lag_ms == pytest.approx(-25, abs=4)
    assert all(trial.label == trial.truth for trial in result.trials[-7:])


@pytest.mark.parametrize("decoder", ["lcmv-ar", "etrca"])
def test_attending_tells_a_trial_from_rest_with_no_idle_class(decoder):
    trained = train([recording("ssvep", 6)], PARADIGMS["ssvep"], decoder)
    busy, resting = (evaluate(trained, [recording("ssvep", 3, seed=1, strength=each)]).trials for each in (2.0, 0.0))
    assert np.median([each.attending for each in busy]) > 0.8
    assert np.median([each.attending for each in resting]) < 0.2


def test_with_an_idle_class_attending_is_all_the_rest():
    looks = [each for each in run(model("drive"), recording("drive", 1, seed=1)) if isinstance(each, Prediction)]
    assert [each.attending for each in looks] == pytest.approx([1 - each.probabilities["rest"] for each in looks])


@pytest.mark.parametrize(("name", "mode"), [("ssvep", "early"), ("ssvep", "fixed"), ("imagery", "early")])
def test_looks_run_to_the_windows_end_and_change_no_decision(name, mode):
    source, task = recording(name, 1, seed=1), model(name).decoder.task
    cut = int((source.markers[-1].time + 0.9) * 250)
    source = replace(source, samples=source.samples[:cut], times=source.times[:cut])
    trials = evaluate(model(name), [source], mode, looks=True).trials
    assert [replace(each, looks=None) for each in trials] == evaluate(model(name), [source], mode).trials
    lengths = [each / task.sample_rate for each in model(name).stopping.lengths]
    assert [[look.seconds for look in each.looks] for each in trials] == [lengths] * (len(trials) - 1) + [[]]
    assert sum(trials[0].looks[0].probabilities.values()) == pytest.approx(1)


def test_continuous_mode_has_no_looks():
    with pytest.raises(OptionError, match="continuous has none"):
        evaluate(model("drive"), [], "continuous", looks=True)


def test_a_judge_ends_trials_in_place_of_the_stopping_rule():
    source = recording("ssvep", 1, seed=1)
    pipeline = Pipeline(model("ssvep"), source.info, "fixed")
    pipeline.judge_trials(lambda look: look.seconds > 0.5)
    assert {round(each.seconds, 1) for each in play(pipeline, source)[0] if isinstance(each, Decision)} <= {0.5, 0.6}


def test_a_trial_can_be_ended_on_its_latest_look_but_only_once():
    source = recording("ssvep", 1, seed=1)
    pipeline, onset = Pipeline(model("ssvep"), source.info), source.markers[0].time
    pipeline.judge_trials(lambda look: False)
    pipeline.mark(source.markers[0])
    latest = pipeline.feed(next(source.chunks(int((onset + 0.7) * 250))))[-1]
    (decision,) = pipeline.end_trial(onset)
    assert (decision.label, decision.seconds, decision.attending) == (latest.label, latest.seconds, latest.attending)
    assert pipeline.end_trial(onset) == pipeline.finish() == []
