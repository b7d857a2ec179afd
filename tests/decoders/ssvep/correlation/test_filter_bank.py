import numpy as np
import pytest
from scipy.linalg import subspace_angles

from bci_server.core.errors import CalibrationError
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.ssvep.correlation.fbcca import Fbcca
from bci_server.decoders.ssvep.shared.harmonics import (
    centred,
    filter_bank,
    harmonic_bases,
    sinusoids,
    squared_correlations,
)
from bci_server.decoders.ssvep.shared.occipital import occipital_channels
from tests.decoders.ssvep.synthetic import held_out_accuracy, make_task, make_trials


def test_the_squared_correlation_is_that_of_the_least_angle_between_the_spans():
    signal = np.random.default_rng(0).normal(size=(3, 200))
    angle = subspace_angles(centred(signal).T, centred(sinusoids(8, 5, 200, 250)).T).min()
    assert squared_correlations(signal, harmonic_bases(make_task(), 200))[0] == pytest.approx(np.cos(angle) ** 2)


def test_a_harmonic_on_the_mains_is_left_out():
    mains = sinusoids(60, 1, 250, 250)
    assert squared_correlations(mains, harmonic_bases(make_task(), 250)).max() < 1e-6


def test_the_bank_follows_the_targets():
    assert [band.low for band in filter_bank(make_task())] == [6, 14, 22, 30, 38]
    assert [band.low for band in filter_bank(make_task(((35, 0), (40, 0))))] == [33, 68]


def test_a_large_cap_is_cut_to_the_back_of_the_head():
    back, front = ("O1", "Oz", "O2", "POz", "PO7", "Pz"), ("Fp1", "Fp2", "Fz", "F3", "F4", "Cz", "C3", "C4", "T7")
    assert occipital_channels(front + back) == back
    assert occipital_channels(front) == front
    unnamed = tuple(f"Ch{index}" for index in range(64))
    assert occipital_channels(unnamed) == unnamed


@pytest.mark.parametrize("name", ["ecca", "etrca", "tdca", "lcmv-mglc", "lcmv-ar"])
def test_many_unnamed_channels_are_reduced(name):
    assert held_out_accuracy(create_decoder(name, make_task(channels=24)), 6, tested=5, strength=2) > 0.9


@pytest.mark.parametrize("name", ["ecca", "etrca", "tdca"])
def test_targets_that_differ_by_phase_alone_are_told_apart(name):
    decoder = create_decoder(name, make_task(((12, 0), (12, 1.57), (12, 3.14)), window=0.5))
    assert held_out_accuracy(decoder, 6, strength=1.5) > 0.9


@pytest.mark.parametrize("name", ["ecca", "etrca", "tdca", "lcmv"])
def test_a_paradigm_that_does_not_fit_is_refused_with_a_decoder_that_does(name):
    with pytest.raises(CalibrationError, match=r"phase.*'fusion'"):
        create_decoder(name, make_task(phase_locked=False))
    with pytest.raises(CalibrationError, match=r"idle class 'rest'.*'auto'"):
        create_decoder(name, make_task(idle=True))


def uncalibrated(task):
    decoder = Fbcca(task)
    trials, labels = make_trials(decoder, 1)
    return decoder.fit(trials[:0], labels[:0])


def test_fbcca_needs_no_trials_and_is_sure_only_of_a_response():
    decoder = uncalibrated(make_task())
    trials, labels = make_trials(decoder, 10, strength=2)
    assert decoder.score(trials, labels) > 0.9
    assert np.median(decoder.predict_proba(trials).max(axis=1)) > 0.8
    noise = make_trials(decoder, 10, strength=0)[0]
    assert max(decoder.predict_proba(noise[..., :length]).max() for length in (40, 100, 250)) < 0.95


def test_fbcca_knows_rest_with_and_without_trials():
    task = make_task(idle=True)
    assert uncalibrated(task).score(*make_trials(Fbcca(task), 10, strength=2)) > 0.85
    assert held_out_accuracy(Fbcca(task), 6, strength=2) > 0.9
