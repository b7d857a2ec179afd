"""One trial a class, a top-up, and markers that do not keep time."""

from dataclasses import replace

import numpy as np
import pytest

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.report.verdict import verdict_of
from bci_server.calibration.training import train
from bci_server.core.errors import CalibrationError
from bci_server.core.markers import Marker
from bci_server.simulation.disturbances import Disturbances
from tests.pipeline.test_learning import DISTINCT, use
from tests.support.signals import PARADIGMS, model, recording


@pytest.mark.parametrize(
    ("name", "decoder"), [("ssvep", "auto"), ("ssvep", "etrca"), ("drive", "auto"), ("imagery", "auto")]
)
def test_one_trial_a_class_gives_a_model_that_claims_no_figure_and_gives_no_commands(name, decoder):
    trained = train([recording(name, 1)], PARADIGMS[name], decoder)
    assert trained.details["scores"]["accuracy"] is None
    assert trained.details["scores"]["more_trials_help"]
    assert trained.intent.threshold is None
    assert evaluate(trained, [recording(name, 2, seed=1)]).accuracy > 0.3


def test_a_calibration_that_is_surely_right_needs_no_more_trials():
    assert not model("ssvep").details["scores"]["more_trials_help"]


def test_a_top_up_joins_yesterdays_trials_across_a_lag_and_is_scored_on_todays():
    def today(trials, seed):
        return recording("ssvep", trials, seed=seed, disturbances=Disturbances(lag_ms=32.0))

    topped_up = train([today(2, 7)], PARADIGMS["ssvep"], start_from=model("ssvep"))
    assert (len(topped_up.examples), topped_up.details["scores"]["tested_trials"]) == (48, 8)
    result = evaluate(topped_up, [today(2, 8)])
    assert (result.accuracy, result.files[0].lag_ms) == (1, 0)


def test_a_top_up_needs_the_same_targets():
    with pytest.raises(CalibrationError, match="other frequencies"):
        train([use(1, 0, channels=16)], DISTINCT, start_from=model("ssvep"))


def test_markers_that_do_not_keep_time_are_noticed_and_decoded_without_the_phase():
    def untimed(source):
        errors = np.random.default_rng(0).uniform(-0.06, 0.06, len(source.markers))
        return replace(
            source, markers=tuple(Marker(m.time + e, m.text) for m, e in zip(source.markers, errors, strict=True))
        )

    trained = train([untimed(use(8, 0, 2.0))], DISTINCT)
    assert trained.details["out_of_phase"]
    assert any("do not keep time" in each for each in verdict_of(trained).advice)
    assert evaluate(trained, [untimed(use(3, 1, 2.0))]).accuracy > 0.9
    assert not train([use(8, 0, 0.4)], DISTINCT).details["out_of_phase"]
