from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_server.calibration.evaluation import run
from bci_server.control.artefacts import TOO_STRONG, TOO_WEAK, ArtefactDetector, UsualSignal
from bci_server.core.events import Prediction
from bci_server.storage.model_file import load_model
from tests.support.signals import model, recording

RELEASE_MODEL = Path(__file__).parents[1] / "decoders/imagery/release/auto.bci"
RATE = 100


def clenched(source, start, stop):
    """A muscle, which reaches each electrode with a gain of its own."""
    rng = np.random.default_rng(0)
    muscle = rng.normal(0, 120, len(source.times)) * ((start <= source.times) & (source.times < stop))
    gains = rng.uniform(-1.3, 1.3, len(source.info.channels))
    return replace(source, samples=source.samples + np.outer(muscle, gains + 0.2 * np.sign(gains)))


def predictions(trained, source):
    return [event for event in run(trained, source, "continuous", 0.25) if isinstance(event, Prediction)]


@pytest.mark.parametrize("name", ["drive", "imagery", "release"])
def test_a_clench_gives_no_intent_and_says_why_but_is_not_unusable(name):
    trained = load_model(RELEASE_MODEL) if name == "release" else model(name)
    source = recording("imagery", 2, 1, channels=32) if name == "release" else recording(name, 2, 1)
    assert not any(each.artefact for each in predictions(trained, source))
    found, window = predictions(trained, clenched(source, 8, 14)), trained.decoder.task.window_seconds
    during = {(each.artefact, each.intent, each.unusable) for each in found if 8.3 < each.time < 13.7 + window}
    assert during == {(TOO_STRONG, None, None)}
    assert all(each.label and not each.artefact for each in found if not 8 < each.time < 14.5 + window)


def verdicts(*stages):
    """For (amplitude, seconds) stages of white noise, in windows of a second, where 1 is usual."""
    detector, rng = ArtefactDetector(UsualSignal(2 * np.eye(8), 5.0, False), RATE), np.random.default_rng(0)
    sizes = [size for size, seconds in stages for _ in range(seconds)]
    return [detector.judge(rng.normal(0, size, (1, 8, RATE)), at * RATE) for at, size in enumerate(sizes)]


def test_a_louder_day_is_no_artefact_but_a_held_clench_stays_one():
    assert set(verdicts((3, 60))) == {None}
    assert set(verdicts((1, 5), (3, 120))[5:]) == {TOO_STRONG}
    assert set(verdicts((6, 2000))) == {TOO_STRONG}


def test_a_signal_that_has_all_but_gone_is_no_command_either():
    assert verdicts((0.4, 1), (0.05, 1)) == [None, TOO_WEAK]


def test_a_damaged_report_leaves_an_old_model_without_the_check():
    old = load_model(RELEASE_MODEL)
    for spectra in (None, {"x": [1], "curves": {"a": ["text"]}}, {"x": [1, 2], "curves": {"a": [-1e9, -1e9]}}):
        assert replace(old, details=old.details | {"report": {"spectra": spectra}}).usual_signal is None
