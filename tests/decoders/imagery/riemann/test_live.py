import numpy as np
import pytest

from tests.support.rhythms import NEW_CAP, RATE, fitted, in_turn, make_trials, run_live

WITH_REST = ("a", "b", "rest")


@pytest.fixture(scope="module")
def tsm():
    return fitted("tsm", trials=45, labels=WITH_REST)


@pytest.mark.parametrize(("name", "options"), [("tsm", {}), ("tsm", {"filter_bank": True}), ("auto", {})])
@pytest.mark.parametrize("samples", [8, 80, RATE])
def test_the_fast_path_is_the_plain_one(name, options, samples):
    decoder = fitted(name, trials=8, recentre=False, **options)
    windows = (
        make_trials(decoder, in_turn(4), seed=1)[..., :samples] * np.array([1, 1e-25, 1e25, 1])[:, None, None, None]
    )
    windows[-1] -= windows[-1].mean(axis=1, keepdims=True)
    for each in (decoder, decoder.uncued()):
        np.testing.assert_allclose(run_live(each, windows), each.scores(windows), atol=2e-3)


@pytest.mark.parametrize("name", ["tsm", "auto"])
@pytest.mark.parametrize("continuous", [False, True])
def test_recentring_undoes_a_change_of_mixing(name, continuous):
    decoder = fitted(name, labels=WITH_REST, depth=0.5)
    decoder = decoder.uncued() if continuous else decoder
    labels = in_turn(60, 3)
    windows = NEW_CAP @ make_trials(decoder, labels, seed=1, depth=0.5)
    assert decoder.score(windows, labels) < 0.6
    assert np.mean(run_live(decoder, windows).argmax(axis=1)[20:] == labels[20:]) > 0.9


@pytest.mark.parametrize(("label", "seconds"), [(0, 60), (2, 600)])
def test_a_held_command_and_a_long_rest_are_not_adapted_away(tsm, label, seconds):
    scores = run_live(tsm.uncued(), make_trials(tsm, np.full(seconds, label), seed=1))
    assert np.mean(scores[-30:].argmax(axis=1) == label) > 0.9


@pytest.mark.parametrize("gain", [0.0, 1e4, np.r_[1e3, np.ones(9)][:, None]])
def test_an_artefact_leaves_little_trace(tsm, gain):
    windows = make_trials(tsm, in_turn(20, 3), seed=1)
    spoiled = windows.copy()
    spoiled[5] *= gain
    assert np.abs(run_live(tsm, spoiled) - run_live(tsm, windows))[6:].mean() < 0.1


def last_score(decoder, signal, looks):
    scorer = decoder.scorer()
    for start, stop in looks:
        scorer.catch_up()
        scorer.catch_up()
        scores = scorer.score(signal[..., start:stop], start)
    return scores


def test_neither_the_hop_nor_early_looks_change_what_is_learned(tsm):
    signal = np.concatenate(NEW_CAP @ make_trials(tsm, in_turn(6, 3), seed=1), axis=-1)
    by_hop = {hop: [(start, start + RATE) for start in range(0, 5 * RATE + 1, hop)] for hop in (8, RATE)}
    growing = [(start, start + length) for start, _ in by_hop[RATE] for length in (32, 64, RATE)]
    expected = last_score(tsm, signal, by_hop[RATE])
    np.testing.assert_array_equal(last_score(tsm, signal, by_hop[8]), expected)
    np.testing.assert_array_equal(last_score(tsm, signal, growing), expected)
    assert np.abs(last_score(tsm, signal, by_hop[RATE][-1:]) - expected).max() > 0.1


def test_every_signal_starts_from_the_stored_state(tsm):
    windows = NEW_CAP @ make_trials(tsm, in_turn(6, 3), seed=1)
    first = run_live(tsm, windows)
    np.testing.assert_array_equal(run_live(tsm, windows), first)
    np.testing.assert_allclose(first[0], tsm.scores(windows)[0], atol=1e-3)
