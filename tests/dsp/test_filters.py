import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import sosfilt

from bci_server.dsp.filters import Band, FilterBank

BANDS = (Band(8, 30), Band(0.5, 4, 2), Band(3, 200, 5))


@given(st.lists(st.integers(1, 60), min_size=1, max_size=30))
def test_the_block_matrices_agree_with_scipy(sizes):
    signal = np.random.default_rng(0).normal(size=(sum(sizes), 3)) + 20_000
    bank = FilterBank(BANDS, 250, 3, (50.0,))
    result = np.concatenate([bank.feed(part) for part in np.split(signal, np.cumsum(sizes)[:-1])])
    for at, band in enumerate(BANDS):
        assert np.allclose(result[:, at], sosfilt(band.sections(250, (50.0,)), signal - signal[0], axis=0), atol=1e-9)


def test_an_offset_makes_no_transient():
    assert not FilterBank(BANDS, 250, 2).feed(np.full((100, 2), 22_000.0)).any()
