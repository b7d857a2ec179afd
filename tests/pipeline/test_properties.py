"""What holds for every signal, in every mode."""

from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server.calibration.evaluation import run
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk
from bci_server.pipeline.pipeline import Pipeline
from bci_server.storage.model_file import load_model
from tests.support.signals import model, recording

CASES = [
    ("ssvep", "fixed", 250.0),
    ("ssvep", "early", 1000.0),
    ("drive", "continuous", 512.0),
    ("imagery", "continuous", 250.0),
    ("imagery", "early", 160.0),
]
each_case = pytest.mark.parametrize(("name", "mode", "rate"), CASES)


@cache
def rough(name, rate):
    """With a stretch of NaN, a clock that is 0.8% off, and an average reference that loses a channel."""
    source = recording(name, 1, seed=3, sample_rate=rate)
    samples = source.samples.copy()
    samples[int(4.2 * rate) : int(4.3 * rate), -1] = np.nan
    samples[int(7.0 * rate) : int(7.2 * rate), 0] = 0
    markers = tuple(Marker(marker.time * 1.008, marker.text) for marker in source.markers)
    info = replace(source.info, reference="average")
    return replace(source, info=info, samples=samples, times=source.times * 1.008, markers=markers)


@cache
def expected(name, mode, rate):
    events = run(model(name), rough(name, rate), mode)
    assert any(event.label for event in events)
    return events


def assert_same(found, wanted):
    assert [type(each) for each in found] == [type(each) for each in wanted]
    for one, other in zip(map(asdict, found), map(asdict, wanted), strict=True):
        assert one.pop("probabilities", {}) == pytest.approx(other.pop("probabilities", {}), abs=1e-4)
        assert one == pytest.approx(other, abs=1e-4)


@each_case
@settings(max_examples=8)
@given(sizes=st.lists(st.integers(1, 40) | st.integers(1, 3000), min_size=1, max_size=8).filter(lambda s: sum(s) > 20))
def test_any_split_into_chunks_gives_the_same_events(name, mode, rate, sizes):
    source = rough(name, rate)
    pipeline = Pipeline(model(name), source.info, mode)
    events = [event for marker in source.markers for event in pipeline.mark(marker)]
    cuts = np.cumsum(np.resize(sizes, len(source.times)))
    for part in np.split(np.arange(len(source.times)), cuts[cuts < len(source.times)]):
        events += pipeline.feed(Chunk(source.samples[part], source.times[part]))
        pipeline.catch_up()
    assert_same(events + pipeline.finish(), expected(name, mode, rate))


@each_case
@settings(max_examples=8)
@given(share=st.floats(0, 0.99))
def test_no_event_depends_on_a_later_sample(name, mode, rate, share):
    source, wanted = rough(name, rate), expected(name, mode, rate)
    time = wanted[int(share * len(wanted))].time
    samples = source.samples.copy()
    samples[source.times > time] = np.random.default_rng(0).normal(0, 900, samples[source.times > time].shape)
    found = run(model(name), replace(source, samples=samples), mode)
    assert_same([each for each in found if each.time <= time], [each for each in wanted if each.time <= time])


@each_case
def test_no_event_depends_on_the_class_that_a_marker_names(name, mode, rate):
    source, first = rough(name, rate), model(name).paradigm.classes[0].marker
    for text in ("trial", first):
        markers = tuple(Marker(marker.time, text) for marker in source.markers)
        assert run(model(name), replace(source, markers=markers), mode) == expected(name, mode, rate)


@each_case
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_a_saved_and_loaded_model_predicts_the_same(model_files, name, mode, rate, seed):
    source = recording(name, 1, seed=seed, sample_rate=rate)
    assert_same(run(load_model(model_files(name)), source, mode), run(model(name), source, mode))
