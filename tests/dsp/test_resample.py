import numpy as np
import pytest

from bci_server.dsp.resample import Resampler
from bci_server.dsp.ring import RingBuffer


def resampled(signal, rate, wanted, size=37):
    resampler, times = Resampler(rate, wanted, 1), np.arange(len(signal)) / rate
    parts = [resampler.feed(signal[at : at + size, None], times[at : at + size]) for at in range(0, len(signal), size)]
    samples, centres, newest = (np.concatenate(each) for each in zip(*parts, strict=True))
    return samples[:, 0], centres, newest


@pytest.mark.parametrize(("rate", "wanted"), [(2048, 256), (5000, 256), (16384, 128), (160, 250), (250, 256)])
def test_a_wave_keeps_its_size_and_phase_on_top_of_a_large_offset(rate, wanted):
    samples, times, newest = resampled(22_000 + np.sin(2 * np.pi * 31 * np.arange(2 * rate) / rate), rate, wanted)
    assert np.allclose(np.diff(times), 1 / wanted)
    assert np.abs(samples - 22_000 - np.sin(2 * np.pi * 31 * times))[20:].max() < 0.01
    assert ((newest >= times) & (newest - times < 6.5 / min(rate, wanted))).all()


def test_what_would_alias_is_damped():
    samples, _, _ = resampled(np.sin(2 * np.pi * 241 * np.arange(4096) / 2048), 2048, 256)
    assert np.abs(samples[20:]).max() < 0.003


def test_equal_rates_pass_untouched_and_at_once():
    signal = np.random.default_rng(0).normal(size=500)
    samples, times, newest = resampled(signal, 250, 250)
    assert np.array_equal(samples, signal)
    assert np.array_equal(times, newest)


def test_the_ring_gives_any_recent_span_and_refuses_an_old_one():
    ring = RingBuffer(10)
    for start in range(0, 70, 7):
        ring.append(np.arange(start, start + 7))
    assert ring.view(60, 70).tolist() == list(range(60, 70))
    with pytest.raises(IndexError):
        ring.view(59, 70)
