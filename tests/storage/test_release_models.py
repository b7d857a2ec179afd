"""Models of format 1, and what the release that wrote them decided on a simulated recording."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from bci_server.calibration.evaluation import evaluate, play
from bci_server.calibration.training import train
from bci_server.core.errors import OptionError
from bci_server.pipeline.pipeline import Pipeline
from bci_server.simulation.disturbances import Disturbances
from bci_server.simulation.offline import simulate_recording
from bci_server.storage.archive import read_manifest
from bci_server.storage.model_file import load_model, save_model

FOLDER = Path(__file__).parents[2] / "models" / "format-1"
DECISIONS = json.loads((FOLDER / "decisions.json").read_text())
each_model = pytest.mark.parametrize("name", DECISIONS)


@cache
def stored(name):
    assert read_manifest(FOLDER / f"{name}.bci")["version"] == 1
    return load_model(FOLDER / f"{name}.bci")


@cache
def signal(name, **disturbances):
    settings = {"amplifier": "biosemi", "channels": 64, "sample_rate": 256, "seed": 5}
    paradigm = stored(name).paradigm
    return simulate_recording(paradigm, trials_per_class=1, disturbances=Disturbances(**disturbances), **settings)


@each_model
def test_it_decides_as_it_did_and_survives_being_saved_again(name, tmp_path):
    save_model(stored(name), tmp_path / "again.bci")
    trials = evaluate(load_model(tmp_path / "again.bci"), [signal(name)]).trials
    labels, confidences = zip(*DECISIONS[name], strict=True)
    assert tuple(trial.label for trial in trials) == labels
    assert [trial.confidence for trial in trials[1:]] == pytest.approx(confidences[1:], abs=0.05)
    assert all(0 <= trial.attending <= 1 for trial in trials)


@pytest.mark.parametrize(("name", "electrode"), [("speller-40", "Oz"), ("drive-ssvep", "O1"), ("drive-imagery", "FC3")])
@pytest.mark.parametrize("fault", ["flat", "loose"])
def test_it_does_without_an_electrode_but_may_not_drive(name, electrode, fault):
    source = signal(name, loose=electrode)
    if fault == "flat":
        samples = source.samples.copy()
        samples[:, source.info.names.index(electrode)] = 7.0
        source = replace(source, samples=samples)
    pipeline = Pipeline(stored(name), source.info)
    decided = [event.label for event in play(pipeline, source)[0] if hasattr(event, "confidence")]
    assert sum(label == was for label, (was, _) in zip(decided, DECISIONS[name], strict=True)) >= 0.75 * len(decided)
    assert (pipeline.condition.dropped_channels, pipeline.condition.faults) == ((electrode,), (f"is {fault}",))
    assert "cannot be estimated" in pipeline.condition.why_not_drivable


def test_it_follows_the_lag_and_keeps_its_decoder_until_use_has_taught_as_much():
    source = signal("speller-40", lag_ms=-28.0)
    pipeline = Pipeline(stored("speller-40"), source.info, learn=True)
    play(pipeline, source)
    assert pipeline.condition.lag_ms == pytest.approx(-28, abs=4)
    assert pipeline.condition.learned >= 10
    assert pipeline.model.decoder is stored("speller-40").decoder


def test_a_top_up_says_that_it_has_no_trials_to_start_from():
    with pytest.raises(OptionError, match="keeps no trials"):
        train([signal("drive-ssvep")], stored("drive-ssvep").paradigm, start_from=stored("drive-ssvep"))
