"""What every decoder must do."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from sklearn.base import clone

from bci_server.calibration.evaluation import evaluate, play, run
from bci_server.calibration.report import render_report
from bci_server.calibration.training import train
from bci_server.calibration.trials import cut_trials
from bci_server.core.errors import CalibrationError
from bci_server.core.markers import Marker
from bci_server.decoders.registry import KINDS, decoder_names
from bci_server.pipeline.pipeline import Pipeline
from bci_server.simulation.offline import simulate_recording
from bci_server.storage.model_file import load_model, save_model
from tests.support.signals import PARADIGMS, Stuck

TASKS = {
    "ssvep": PARADIGMS["ssvep"],
    "unlocked": PARADIGMS["drive"],
    "imagery": replace(PARADIGMS["imagery"], classes=PARADIGMS["imagery"].classes[1:3]),
}
EVERY = [("unlocked" if name == "fusion" else kind, name) for kind in KINDS for name in decoder_names(kind)]
pytestmark = [pytest.mark.parametrize(("task", "name"), EVERY), pytest.mark.filterwarnings("error")]


@cache
def person(task, trials, seed=0):
    return simulate_recording(TASKS[task], trials_per_class=trials, channels=16, sample_rate=250, seed=seed, strength=2)


def test_it_learns_despite_bad_channels_and_survives_a_file(task, name, tmp_path):
    source, test = person(task, 10), person(task, 6, seed=1)
    samples = source.samples.copy()
    samples[:, -1] = 5.0
    samples[:, -2] = samples[:, -3]
    model = train([replace(source, samples=samples)], TASKS[task], name)
    assert set(model.details["bad_channels"]) == set(source.info.names[-3:])
    # Two of this paradigm's targets share each frequency, which leaves a decoder that ignores phase at a half.
    assert evaluate(model, [test]).accuracy >= (0.3 if name == "fbcca" else 0.65)

    save_model(model, tmp_path / "model.bci")
    loaded = load_model(tmp_path / "model.bci")
    for mode in model.describe()["modes"]:
        assert run(loaded, person(task, 1, seed=2), mode, 0.5) == run(model, person(task, 1, seed=2), mode, 0.5)
    flat = test.samples.copy()
    flat[:, test.info.names.index(model.decoder.task.channels[0])] = 0
    events, ending = play(Pipeline(loaded, test.info, executor=Stuck()), replace(test, samples=flat))
    assert ending.dropped_channels[0] == model.decoder.task.channels[0]
    assert all(event.label for event in events)
    if name == "auto":
        assert "Confusion matrix" in render_report(loaded)


def test_shuffled_labels_give_chance(task, name):
    source, chance = person(task, 12), 1 / len(TASKS[task].classes)
    # Each false label gets an equal share of every true class, so that nothing can be learned by luck.
    by_class = sorted(source.markers, key=lambda marker: marker.text)
    texts = [each.marker for each in TASKS[task].classes] * 12
    markers = sorted((Marker(m.time, text) for m, text in zip(by_class, texts, strict=True)), key=lambda m: m.time)
    model = train([replace(source, markers=tuple(markers))], TASKS[task], name)
    spread = np.sqrt(chance * (1 - chance) / len(markers))
    assert model.details["scores"]["accuracy"] < chance + 2.5 * spread


def test_two_trials_a_class_work_as_an_estimator_or_it_says_how_many_it_needs(task, name):
    source = person(task, 2)
    try:
        fitted = train([source], TASKS[task], name).decoder
    except CalibrationError as error:
        assert f"'{name}' needs " in str(error)
        assert "trials of each class" in str(error)
        return
    trials = cut_trials([source], fitted, (), "average")
    trials.windows[:, :, 0] = 0
    estimator = clone(fitted).fit(trials.windows, trials.labels)
    probabilities = estimator.predict_proba(trials.windows)
    assert np.allclose(probabilities.sum(axis=1), 1)
    assert np.array_equal(estimator.predict(trials.windows), probabilities.argmax(axis=1))
