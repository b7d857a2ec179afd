"""Doing without an electrode."""

from dataclasses import replace

import numpy as np
import pytest

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.events import Prediction
from bci_server.dsp.contact import ContactTest, regular, substitution
from bci_server.pipeline import refits
from bci_server.pipeline.adaptation import REFIT_SECONDS
from bci_server.pipeline.pipeline import Pipeline
from bci_server.simulation.disturbances import Disturbances
from tests.support.signals import PARADIGMS, Stuck, model, recording

VALUES = {"is flat": 3.0, "is railed": 187_500.0, "sends values that are not numbers": np.nan}


def spoiled(source, names, fault, start=0.0, stop=np.inf):
    samples, during = source.samples.copy(), (source.times >= start) & (source.times < stop)
    for name in names:
        column = source.info.names.index(name)
        noise = np.random.default_rng(column).normal(0, 25, during.sum())
        samples[during, column] = noise if fault == "is loose" else VALUES[fault]
    return replace(source, samples=samples)


def follow(pipeline, source):
    """The events, and each condition with the time at which it began."""
    events, conditions = [], [(0.0, pipeline.condition)]
    for chunk in source.chunks(10):
        events += pipeline.feed(chunk)
        if pipeline.condition != conditions[-1][1]:
            conditions.append((chunk.times[-1], pipeline.condition))
    return events, conditions[1:]


@pytest.mark.parametrize("fault", [*VALUES, "is loose"])
def test_a_bad_electrode_is_named_done_without_and_taken_back(fault):
    source = spoiled(recording("drive", 1, seed=1), ["Oz"], fault, 3, 6)
    events, ((gone, without), (back, whole)) = follow(Pipeline(model("drive"), source.info, "continuous"), source)
    assert 3 <= gone < (5 if fault == "is loose" else 3.1)
    assert (without.dropped_channels, without.faults, without.drivable) == (("Oz",), (fault,), False)
    assert 7 < back < 9
    assert (whole.dropped_channels, whole.drivable) == ((), True)
    unusable = [event for event in events if isinstance(event, Prediction) and event.unusable]
    assert [event.time for event in unusable] == pytest.approx([gone, back], abs=0.15)
    assert f"Oz {fault}" in unusable[0].unusable
    meanwhile = [event for event in events if gone + 0.2 < event.time < back - 0.1]
    assert all(event.label and event.intent is None for event in meanwhile)


def test_it_may_drive_again_once_the_false_command_rate_is_known_on_the_rest():
    source = spoiled(recording("drive", 2, seed=1), ["O1"], "is flat", 1)
    events, ((gone, first), (known, second)) = follow(Pipeline(model("drive"), source.info, "continuous"), source)
    assert "still being estimated" in first.why_not_drivable
    assert known == pytest.approx(gone + REFIT_SECONDS, abs=0.1)
    assert (second.dropped_channels, second.drivable) == (("O1",), True)
    assert min(event.time for event in events if event.time > gone and getattr(event, "intent", None)) >= known - 0.1


def test_a_refit_that_is_late_or_fails_holds_up_no_prediction():
    source, executor = spoiled(recording("drive", 1, seed=1), ["O1"], "is flat", 1), Stuck()
    pipeline = Pipeline(model("drive"), source.info, "continuous", executor=executor)
    assert follow(pipeline, source)[0][-1].label
    assert "still being estimated" in pipeline.condition.why_not_drivable
    executor.future.set_exception(OSError("its process died"))
    assert follow(pipeline, replace(source, samples=source.samples[-99:], times=source.times[-99:] + 0.4))[0][-1].label
    assert "cannot be estimated" in pipeline.condition.why_not_drivable


@pytest.mark.parametrize("name", ["ssvep", "imagery"])
def test_the_refit_is_the_model_that_never_had_the_electrode(name):
    lost, *kept = model(name).decoder.task.channels
    task, paradigm = model(name).decoder.task, replace(PARADIGMS[name], channels=tuple(kept))
    never = train([recording(name, 10)], paradigm, model(name).decoder.name, task.window_seconds)
    found, wanted = (
        evaluate(each, [recording(name, 2, seed=1)]) for each in (refits.without(model(name), [lost]), never)
    )
    assert [(t.label, t.confidence) for t in found.trials] == [
        (t.label, pytest.approx(t.confidence, abs=0.03)) for t in wanted.trials
    ]


def test_there_is_no_label_with_fewer_than_half_of_the_electrodes():
    names = model("ssvep").decoder.task.channels
    source = spoiled(recording("ssvep", 1, seed=1), names[: len(names) // 2], "is flat")
    assert evaluate(model("ssvep"), [source]).trials[0].label
    trials = evaluate(model("ssvep"), [spoiled(source, names[-1:], "is loose")]).trials
    assert all(trial.label is None and "too few are left" in trial.reason for trial in trials)


@pytest.mark.parametrize(("fault", "why"), [("is flat", "channel Cz is flat"), ("is loose", "the reference is loose")])
def test_there_is_no_label_when_a_named_reference_fails(fault, why):
    def referenced(source):
        return replace(source, info=replace(source.info, reference=("Cz",)))

    trained = train([referenced(recording("ssvep", 3))], PARADIGMS["ssvep"], "lcmv-ar")
    trials = evaluate(trained, [referenced(spoiled(recording("ssvep", 1, seed=1), ["Cz"], fault))]).trials
    assert {(trial.label, trial.reason) for trial in trials} == {(None, why)}


def test_a_loose_electrode_leaves_the_average_reference_and_comes_back_to_it():
    def averaged(source):
        return replace(source, info=replace(source.info, reference="average"))

    trained = train([averaged(recording("imagery", 3))], PARADIGMS["imagery"], "csp")
    source = averaged(spoiled(recording("imagery", 1, seed=1), ["C4", "Fz"], "is loose", 1, 5))
    conditions = follow(Pipeline(trained, source.info), source)[1]
    assert {"C4", "Fz"} in [set(each.dropped_channels) for _, each in conditions]
    assert {name for _, each in conditions for name in each.dropped_channels} == {"C4", "Fz"}
    assert conditions[-1][1].dropped_channels == ()


def test_fidgeting_blames_no_electrode():
    source = recording("drive", 1, seed=1, disturbances=Disturbances(fidgeting=True))
    assert follow(Pipeline(model("drive"), source.info), source)[1] == []


def test_the_others_predict_a_dropped_channel_and_expose_a_loose_one():
    random = np.random.default_rng(0)
    steps = random.normal(size=(4000, 3)) @ random.normal(size=(3, 8)) + 0.1 * random.normal(size=(4000, 8))
    covariance = regular(np.cov(steps.T), average_reference=False)
    assert (steps * (np.arange(8) != 2)) @ substitution(covariance, [2]).T == pytest.approx(steps, abs=0.8)
    test = ContactTest(covariance, to_scale=True, with_reference=False)
    assert test.suspects(steps[:60]) == test.suspects(9 * steps[:60]) == []
    steps[:, 5] = random.permutation(steps[:, 5])
    assert test.suspects(steps[:60]) == [5]
