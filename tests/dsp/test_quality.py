import numpy as np
import pytest

from bci_server.dsp.faults import FaultDetector
from bci_server.dsp.quality import assess
from bci_server.dsp.reference import AverageReference


def test_each_kind_of_bad_electrode_is_named():
    samples = np.random.default_rng(0).normal(0, 10, (125, 7))
    samples[:, 1] = 3.0
    samples[:, 2] = -3276.8
    samples[:, 3] += 259_000
    samples[:, 4] += 200 * np.sin(2 * np.pi * 60 * np.arange(125) / 250)
    samples[:, 5] *= 50
    samples[7, 6] = np.nan
    found = assess(samples, 250)
    assert [each["state"] for each in found] == ["good", "flat", "railed", "railed", "mains", "noisy", "missing"]
    assert abs(found[4]["mains"] - 200 / np.sqrt(2)) < 5


def test_a_channel_that_rails_leaves_the_average_without_a_step():
    random = np.random.default_rng(0)
    common = 100 * np.sin(np.arange(1000) / 5)
    samples = random.normal(size=(1000, 20)) + random.uniform(-22_000, 22_000, 20) + common[:, None]
    samples[300:500, 4] = 262_000
    reference = AverageReference(list(range(20)), 20, 250).feed(samples, FaultDetector(250, 20).feed(samples))
    assert np.ptp(reference - common) < 3


@pytest.mark.parametrize(
    ("millivolts", "railed"),
    [
        ([200, 230, -250], []),
        ([186, 259, 400], []),  # the third shows that neither a Cyton nor a BioSemi is at work
        ([20, -15, 259], [2]),
        ([20, -187.4, 150], [1]),
        ([20, 259, 9000], [1, 2]),
    ],
)
def test_a_large_offset_is_a_fault_only_at_the_end_of_the_amplifiers_range(millivolts, railed):
    samples = np.random.default_rng(0).normal(0, 10, (125, 3)) + 1000 * np.array(millivolts)
    faults = FaultDetector(250, 3).feed(samples)
    assert ([] if faults is None else np.flatnonzero(faults.any(axis=0)).tolist()) == railed
    assert [at for at, each in enumerate(assess(samples, 250)) if each["state"] != "good"] == railed


def test_a_signal_far_too_faint_for_eeg_is_not_good():
    assert assess(np.random.default_rng(0).normal(0, 1e-5, (125, 1)), 250)[0]["state"] == "flat"
