import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from bci_server.decoders.ssvep.correlation.tdca import Tdca
from bci_server.decoders.ssvep.matched.latency import delayed
from bci_server.decoders.ssvep.matched.lcmv_ar import LcmvAr
from bci_server.decoders.ssvep.shared.autoregression import fit_innovations, innovations, lagged_moments
from tests.decoders.ssvep.synthetic import held_out_accuracy, make_task, make_trials

GRID = [(hz, row * np.pi / 2) for hz in (9, 11, 13, 14) for row in range(4)]


@pytest.fixture(scope="module")
def fitted():
    decoder = LcmvAr(make_task())
    return decoder.fit(*make_trials(decoder, 6)), *make_trials(decoder, 10, seed=3)


def test_lagged_moments_equal_the_plain_product():
    signals = np.random.default_rng(0).normal(size=(3, 2, 20))
    rows = sliding_window_view(signals, 5, axis=2).transpose(0, 2, 3, 1).reshape(-1, 10)
    assert lagged_moments(signals, 4) == pytest.approx(rows.T @ rows / len(rows))


def test_innovations_are_white():
    noise = np.array([[1, 0.9], [0.3, 1]]) @ lfilter(
        [1], [1, -1.2, 0.5], np.random.default_rng(0).normal(size=(20, 2, 500))
    )
    white = innovations(noise.mT, fit_innovations(noise, 4))
    assert lagged_moments(white.mT, 3) == pytest.approx(np.eye(8), abs=0.04)


def test_a_delay_may_be_a_fraction_of_a_sample():
    def bump(at):
        return np.exp(-(((np.arange(100) - at) / 5) ** 2))[None, :, None]

    assert delayed(bump(50), np.array([0.006]), 250) == pytest.approx(bump(51.5), abs=1e-6)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 250)), min_size=1, max_size=12))
def test_the_running_scorer_equals_the_plain_one_for_any_order_of_looks(fitted, looks):
    decoder, trials, _ = fitted
    scorer = decoder.scorer()
    for trial, length in looks:
        window = trials[trial, ..., : decoder.lead + length]
        assert scorer.score(window, 1000 * trial) == pytest.approx(decoder.scores(window[None])[0], abs=1e-8)


def test_cuts_are_scored_as_windows_are(fitted):
    decoder, trials, _ = fitted
    scores = decoder.scores_of_cuts(trials, [(0, 60), (0, 250)])
    assert scores[:, 0] == pytest.approx(decoder.scores(trials[..., : decoder.lead + 60]))


def test_a_burst_of_noise_counts_for_little(fitted):
    decoder, trials, labels = fitted
    spoiled = trials.copy()
    spoiled[..., 120:160] += np.random.default_rng(0).normal(0, 300, spoiled[..., 120:160].shape)
    assert decoder.score(spoiled, labels) > 0.9


def test_refitting_forgets_the_earlier_templates():
    decoder = LcmvAr(make_task())
    trials, labels = make_trials(decoder, 4, strength=2)
    decoder.fit(trials, labels).predict(trials)
    assert decoder.fit(trials, 3 - labels).score(trials, 3 - labels) > 0.9


def test_rounding_has_no_say_in_the_templates():
    decoder = LcmvAr(make_task(GRID))
    trials, labels = make_trials(decoder, 3)
    templates = decoder.fit(trials, labels).templates_
    nudged = decoder.fit(trials * (1 + 1e-12), labels).templates_
    assert np.abs(nudged - templates).max() < 1e-6 * np.abs(templates).max()


@pytest.mark.parametrize(("mains", "target"), [(60, 3), (50, 1)])
def test_a_template_learns_no_hum(mains, target):
    """On a new day the first guesses may favour a target with a harmonic on the mains, which would draw all trials."""
    decoder = LcmvAr(make_task())
    trials, labels = make_trials(decoder, 8)
    hum = np.sin(2 * np.pi * mains * np.arange(trials.shape[-1]) / decoder.task.sample_rate)
    decoder.fit(trials + hum * (labels == target)[:, None, None, None], labels)
    power = (np.abs(np.fft.rfft(decoder.templates_[target], axis=0)) ** 2).sum(axis=1)
    assert power[mains] < 1e-3 * power.sum()


def test_a_target_may_flicker_at_the_frequency_of_the_mains():
    decoder = LcmvAr(make_task(((50, 0), (50, np.pi), (60, 0), (60, np.pi))))
    assert held_out_accuracy(decoder, 6, strength=2) > 0.9


def test_sharing_the_response_beats_a_template_for_each_target():
    task = make_task(GRID)
    shared, separate = (held_out_accuracy(each(task), 2, tested=5, strength=0.4) for each in (LcmvAr, Tdca))
    assert shared > separate + 0.1


def test_the_screen_and_the_delay_of_its_rows_are_found():
    decoder, delays = LcmvAr(make_task(GRID)), np.tile([0, 0.004, 0.008, 0.012], 4)
    decoder.fit(*make_trials(decoder, 4, strength=2, delays=delays, refresh=60))
    assert decoder.findings()["chosen"]["flicker"] == "square wave at 60 frames a second"
    assert np.std(decoder.latencies_ - delays) < 0.001


def test_wrong_phases_in_the_paradigm_are_learned_round():
    right, wrong = LcmvAr(make_task(GRID)), LcmvAr(make_task([(hz, 2 * np.pi - phase - 0.5) for hz, phase in GRID]))
    wrong.fit(*make_trials(right, 5, strength=1.5))
    assert wrong.score(*make_trials(right, 3, strength=1.5, seed=4)) > 0.9


def test_jitter_in_the_markers_is_found():
    decoder = LcmvAr(make_task())
    assert held_out_accuracy(decoder, 10, strength=2, jitter=0.008) > 0.95
    assert decoder.findings()["chosen"]["marker_jitter_ms"] >= 6


def test_rest_is_told_from_the_targets():
    assert held_out_accuracy(LcmvAr(make_task(idle=True)), 6, strength=1.5) > 0.9


def test_the_spatial_pattern_is_the_sources(fitted):
    found = next(iter(fitted[0].findings()["spatial_patterns"].values()))
    truth = np.random.default_rng(99).normal(size=4)
    assert abs(found @ truth) > 0.95 * np.linalg.norm(found) * np.linalg.norm(truth)
