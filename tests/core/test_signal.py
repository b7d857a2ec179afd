import numpy as np
import pytest

from bci_server.core.channels import Channel
from bci_server.core.errors import ChannelMismatch, listing
from bci_server.core.signal import Recording, SignalInfo, parse_reference

INFO = SignalInfo("BioSemi", 100, (Channel("A1"), Channel("A2"), Channel("A3"), Channel("EX1", "aux")))


@pytest.mark.parametrize(
    ("given", "reference"),
    [(None, None), ("Average", "average"), ("", "none"), ("EX1, EX2", ("EX1", "EX2")), (["Cz"], ("Cz",))],
)
def test_references(given, reference):
    assert parse_reference(given) == reference


def test_binding_names_what_is_missing_and_the_remedy():
    assert INFO.bind(["ex1", "A2"], "The model") == [3, 1]
    with pytest.raises(ChannelMismatch, match=r"The model needs O1 and Oz.*montage"):
        INFO.bind(["O1", "A1", "Oz"], "The model")


def test_no_chunk_spans_a_gap():
    recording = Recording(INFO, np.zeros((10, 4)), np.arange(10.0), (), gaps=(5,))
    chunks = [(len(chunk.times), chunk.follows_gap) for chunk in recording.chunks(4)]
    assert chunks == [(4, False), (1, False), (4, True), (1, False)]


def test_a_long_listing_is_cut_short():
    assert listing(range(20), most=2) == "0, 1 and 18 more"
