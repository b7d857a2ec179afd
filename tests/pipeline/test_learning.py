"""Learning during use."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bci_server.calibration.evaluation import evaluate, play
from bci_server.calibration.training import train
from bci_server.core.errors import CalibrationError, ModelError
from bci_server.core.events import Decision
from bci_server.fitting.examples import Source
from bci_server.pipeline.pipeline import Pipeline
from bci_server.simulation.disturbances import Disturbances
from bci_server.simulation.offline import simulate_recording
from bci_server.storage.model_file import load_model, save_model
from tests.pipeline.test_properties import assert_same
from tests.support.signals import PARADIGMS, recording, unlabelled

_FOUR = PARADIGMS["ssvep"]
DISTINCT = replace(_FOUR, classes=tuple(replace(c, frequency=9.0 + 1.5 * at) for at, c in enumerate(_FOUR.classes)))


@cache
def use(trials, seed, strength=1.0, **changes):
    settings = {"channels": 12, "sample_rate": 250.0, "rest_seconds": 0.2} | changes
    return simulate_recording(DISTINCT, trials_per_class=trials, seed=seed, strength=strength, **settings)


@cache
def short():
    return train([use(1, 0)], DISTINCT)


def learned(model, source, mode="fixed"):
    pipeline = Pipeline(model, source.info, mode, learn=True)
    return pipeline, play(pipeline, source)[0]


@cache
def after_use():
    return learned(short(), unlabelled(use(8, 1), DISTINCT))


def test_it_learns_the_true_labels_unseen_and_keeps_the_calibration(tmp_path):
    pipeline, _ = after_use()
    kept, truth = pipeline.model.examples, np.array([label for _, label in DISTINCT.labelled_trials(use(8, 1).markers)])
    guessed = kept[kept.sources == Source.GUESSED]
    assert pipeline.condition.learned == len(guessed) >= 20
    assert np.mean(guessed.labels == truth[guessed.serials]) > 0.9
    assert np.array_equal(kept.steps[:4], short().examples.steps)
    assert short().learned == 0

    save_model(pipeline.model, tmp_path / "learned.bci")
    before, after = (evaluate(each, [use(3, 9)]) for each in (short(), load_model(tmp_path / "learned.bci")))
    assert after.accuracy >= max(before.accuracy, 0.9)
    assert np.mean([each.attending for each in after.trials]) > np.mean([each.attending for each in before.trials])


def test_neither_the_markers_classes_nor_the_chunks_change_an_event():
    source = use(8, 1)
    pipeline = Pipeline(short(), source.info, learn=True)
    events = [event for marker in source.markers for event in pipeline.mark(marker)]
    events += [event for chunk in source.chunks(37) for event in pipeline.feed(chunk)]
    assert_same(events, after_use()[1])


@pytest.mark.parametrize("start", ["calibrated", "nothing"])
def test_rest_teaches_nothing(start):
    model = short() if start == "calibrated" else train([], DISTINCT)
    pipeline, _ = learned(model, use(10, 2, strength=0.0))
    assert (pipeline.condition.learned, pipeline.condition.refits) == (0, 0)


def test_a_trial_whose_flicker_stopped_with_it_teaches_only_what_it_showed():
    cut_short = replace(DISTINCT, task_seconds=(0.14, 0.64))
    source = simulate_recording(cut_short, trials_per_class=5, seed=6, channels=12, sample_rate=250.0, strength=2.0)
    pipeline = Pipeline(train([use(2, 0, 2.0)], DISTINCT), source.info, learn=True)
    pipeline.judge_trials(lambda look: look.seconds > 0.45)
    play(pipeline, source)
    kept = pipeline.model.examples
    assert kept.learned >= 8
    assert all(kept.lengths[kept.sources == Source.GUESSED] <= 125)
    early, late = np.split(pipeline.model.decoder.templates_**2, 2, axis=1)
    assert late.sum() > 0.5 * early.sum()


def test_a_bad_electrode_teaches_nothing():
    assert learned(short(), use(4, 3, disturbances=Disturbances(loose="O1")))[0].condition.learned == 0


def test_what_is_taught_outweighs_the_models_own_guess():
    source = use(4, 4)
    pipeline = Pipeline(short(), source.info, learn=True)
    first, claimed = source.markers[0].time, DISTINCT.labels[DISTINCT.class_of(source.markers[0].text) - 1]
    pipeline.teach(first, claimed)
    play(pipeline, source)
    kept = pipeline.model.examples
    assert [DISTINCT.labels[each] for each in kept.labels[kept.sources == Source.TAUGHT]] == [claimed]


def test_it_starts_from_nothing_on_the_electrodes_that_the_signal_has(tmp_path):
    save_model(train([], DISTINCT), tmp_path / "blank.bci")
    source = use(7, 5, channels=16, sample_rate=256.0)
    pipeline, events = learned(load_model(tmp_path / "blank.bci"), unlabelled(source, DISTINCT))
    assert pipeline.model.decoder.name == "lcmv-ar"
    assert {"O1", "Oz", "O2", "PO3"} <= set(pipeline.model.decoder.task.channels)
    assert "Fz" not in pipeline.model.decoder.task.channels
    labels = [each.label for each in events if isinstance(each, Decision)]
    assert labels[-8:] == [DISTINCT.labels[DISTINCT.class_of(each.text)] for each in source.markers[-8:]]


def test_phases_cannot_be_told_apart_from_nothing():
    with pytest.raises(CalibrationError, match="which phase is which"):
        train([], PARADIGMS["ssvep"])


def test_a_decoder_with_nothing_to_learn_says_so():
    with pytest.raises(ModelError, match="nothing to learn"):
        Pipeline(train([], DISTINCT, "fbcca"), recording("ssvep").info, learn=True)
