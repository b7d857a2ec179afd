import numpy as np
import pytest

from bci_server.conventions.smoothing import smooth

RATE = 256


def stamped(truth, jitter):
    random = np.random.default_rng(0)
    if jitter == "bursts":  # each sample is stamped when its burst arrives
        return truth[np.arange(len(truth)) | 7] + np.repeat(random.uniform(0, 0.002, len(truth) // 8), 8)
    return truth + random.normal(0, {"none": 0, "noise": 0.004}[jitter], len(truth))


@pytest.mark.parametrize("jitter", ["none", "noise", "bursts"])
@pytest.mark.parametrize("lost", [0, 12, 5000])
def test_times_follow_the_true_clock_and_break_only_at_a_gap(jitter, lost):
    counts = np.arange(120 * RATE)
    truth = 900 + (counts + lost * (counts >= 8000)) / (RATE * 1.005)
    times, gaps = smooth(stamped(truth, jitter), RATE)
    assert gaps == ([8000] if lost else [])
    assert np.ptp(times - truth) < 0.5 / RATE


def test_exact_stamps_show_one_lost_sample():
    assert smooth(np.delete(np.arange(2000), [5, 900, 910]) / RATE, RATE)[1] == [5, 899, 908]


def test_a_late_burst_is_no_gap():
    truth = np.arange(60 * RATE) / RATE
    stamps = truth.copy()
    stamps[5000:5150] = stamps[5150]
    times, gaps = smooth(stamps, RATE)
    assert not gaps and np.abs(times - truth).max() < 0.1 / RATE


def test_a_wandering_rate_is_followed():
    truth = np.arange(600 * RATE) / RATE
    truth += 0.05 * np.sin(truth / 60)
    times, gaps = smooth(truth, RATE)
    assert not gaps and np.abs(times - truth).max() < 0.6 / RATE
