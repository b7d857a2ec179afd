import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_server.conventions.triggers import TriggerEdges
from bci_server.core.markers import Marker, marker_key


@pytest.mark.parametrize("text", ["1", " 1.0 ", "001", "S  1", "s1", "Stimulus/S  1", "mk7=S  1", "Comment/1"])
def test_spellings_of_one_code(text):
    assert marker_key(text) == "1"


@pytest.mark.parametrize("text", ["Response/R  1", "1.5", "Left", "T1", "-1"])
def test_other_text_is_kept(text):
    assert marker_key(text) == text


def edges(levels):
    return TriggerEdges().feed(np.array(levels, np.float32), np.arange(len(levels)))


def test_a_marker_is_a_change_to_a_code_whatever_the_status_bits():
    levels = [255, 255, 0, -8191999, 1 + 2**22, np.nan, 2]
    assert edges(levels) == [Marker(3, "1"), Marker(6, "2")]


def test_minus_one_is_no_code_and_what_follows_it_is_a_change():
    assert edges([-1, 4, 4, -1, 4, -1, 0, -1]) == [Marker(1, "4"), Marker(4, "4")]


@given(st.lists(st.integers(-1, 3), max_size=30), st.integers(1, 7))
def test_chunks_make_no_difference(levels, size):
    finder, values, times = TriggerEdges(), np.array(levels, float), np.arange(len(levels))
    parts = [slice(start, start + size) for start in range(0, len(levels), size)]
    assert [marker for part in parts for marker in finder.feed(values[part], times[part])] == edges(levels)
