import re
from dataclasses import replace

import numpy as np
import pytest

from bci_server.calibration.report import render_report
from bci_server.calibration.report.verdict import verdict_of
from bci_server.calibration.training import train
from bci_server.core.markers import Marker
from tests.support.signals import PARADIGMS, model, recording

HOSTILE = "<img src=x onerror=alert(1)>$\\x$"


def test_the_report_is_self_contained_and_shows_users_text_as_text():
    paradigm = PARADIGMS["ssvep"]
    paradigm = replace(paradigm, classes=(replace(paradigm.classes[0], label=HOSTILE), *paradigm.classes[1:]))
    page = render_report(train([recording("ssvep")], paradigm, "lcmv-ar", user=HOSTILE))
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    for title in ("ITR against window length", "Confusion", "Reliability", "Spectra", "Temporal", "Spatial"):
        assert title in page


def test_the_verdict_names_a_dead_electrode_and_a_result_at_chance():
    source = recording("ssvep")
    samples = np.random.default_rng(0).normal(0, 10, source.samples.shape)
    samples[:, source.info.names.index("O1")] = 0
    verdict = verdict_of(train([replace(source, samples=samples)], PARADIGMS["ssvep"], "lcmv-cc"))
    assert verdict.headline == "No better than chance"
    assert "Check O1: it is flat." in verdict.advice
    assert verdict_of(model("ssvep")).headline == "Good enough"
    assert verdict_of(train([], PARADIGMS["drive"], "fbcca")).headline == "Ready, but untested"


def test_late_markers_show_in_the_response_delay():
    source = recording("ssvep")
    late = replace(source, markers=tuple(Marker(marker.time + 0.06, marker.text) for marker in source.markers))
    delays = [
        train([each], PARADIGMS["ssvep"], "lcmv-cc").details["report"]["delay_seconds"] for each in (source, late)
    ]
    assert 0.05 < delays[0] < 0.2
    assert delays[0] - delays[1] == pytest.approx(0.06, abs=0.01)
