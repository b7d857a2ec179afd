"""`release/` holds a model that release 1 trained on the simulated person, and what that release made of it."""

import json
from dataclasses import astuple, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bci_server.calibration.report.verdict import verdict_of
from bci_server.calibration.training import train
from bci_server.core.electrodes import positions
from bci_server.core.errors import OptionError
from bci_server.storage.model_file import load_model, save_model
from tests.support.signals import PARADIGMS, recording

RELEASE = Path(__file__).with_name("release")
PARADIGM = replace(PARADIGMS["imagery"], channels=("F7", "F8", "Fp1", "Fp2", "C3", "Cz", "C4"))


def gazing(strength):
    """The eyes go to a place of each class's own after its cue, and in one class they also blink."""
    source = recording("imagery", 10, channels=32, strength=strength)
    right, front, _ = positions(source.info.names).T
    nearness = np.exp(3 * (front - 1))
    samples = source.samples.astype(np.float64)
    for onset, label in PARADIGM.labelled_trials(source.markers):
        since, angle = source.times - onset, label * np.pi / 2
        held = (np.tanh((since - 0.55) / 0.02) - np.tanh((since - 2.7) / 0.02)) / 2
        samples += np.outer(held, 150 * nearness * (np.cos(angle) * right + np.sin(angle)))
        samples += np.outer(np.exp(-(((since - 1.5) / 0.08) ** 2)), 200 * nearness * (label == 0))
    return replace(source, samples=samples)


@cache
def trained(strength, **options):
    return train([gazing(strength)], PARADIGM, options=options)


def eye_warnings(model):
    return [line for line in verdict_of(model).advice if "near the eyes" in line]


def test_eye_movements_decide_only_when_asked_for():
    assert trained(0.0).details["scores"]["accuracy"] < 0.45
    assert trained(0.0, eye_movements=True).details["scores"]["accuracy"] > 0.8


def test_the_report_warns_when_the_eyes_do_as_well():
    (warning,) = eye_warnings(trained(0.0, eye_movements=True))
    assert "(F7, F8, Fp1, Fp2)" in warning
    still = train([recording("imagery", 10, channels=32)], PARADIGM)
    assert still.details["report"]["eyes"]["accuracy"] < still.details["scores"]["accuracy"]
    assert not eye_warnings(still)


def test_a_model_of_the_release_keeps_its_views_and_scores(tmp_path):
    expected = json.loads((RELEASE / "auto.json").read_text(encoding="utf-8"))
    save_model(load_model(RELEASE / "auto.bci"), tmp_path / "again.bci")
    for path in (RELEASE / "auto.bci", tmp_path / "again.bci"):
        decoder = load_model(path).decoder
        assert [list(astuple(band))[:3] for band in decoder.bands()] == expected["bands"]
        noise = np.random.default_rng(0).normal(0, 10, (3, 6, 5, decoder.task.window_samples))
        assert decoder.scores(noise) == pytest.approx(np.array(expected["scores_of_noise"]), abs=1e-4)


def test_a_calibration_inherits_the_views_of_the_model_that_it_starts_from():
    earlier = load_model(RELEASE / "auto.bci")
    today = recording("imagery", 2, seed=1, channels=32)
    model = train([today], earlier.paradigm, start_from=earlier)
    assert list(model.decoder.examples_) == json.loads((RELEASE / "auto.json").read_text(encoding="utf-8"))["views"]
    assert model.decoder.bands() == earlier.decoder.bands()
    with pytest.raises(OptionError, match="it has eye_movements=true"):
        train([today], earlier.paradigm, options={"eye_movements": False}, start_from=earlier)
