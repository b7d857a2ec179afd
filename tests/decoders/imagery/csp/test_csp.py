import numpy as np
import pytest

from bci_server.core.electrodes import positions
from bci_server.decoders.imagery.csp.csp import best_in_folds
from bci_server.decoders.imagery.csp.spatial_filters import csp_filters, smoothness_penalty
from tests.support.rhythms import MIXING, NAMES, fitted, in_turn, make_decoder, make_trials

MEANS = np.array([MIXING @ np.diag(np.where(np.arange(len(NAMES)) == k, 0.3, 1)) @ MIXING.T for k in range(2)])


def test_filters_unmix_the_sources_that_differ():
    gains = np.abs(csp_filters(MEANS, 1) @ MIXING)
    np.testing.assert_allclose(gains / gains.max(axis=1, keepdims=True), np.eye(len(NAMES))[[1, 0]], atol=1e-8)


def test_the_smoothness_penalty_smooths_the_filters():
    penalty = smoothness_penalty(positions(NAMES))
    np.testing.assert_allclose(penalty.sum(axis=1), 0, atol=1e-12)
    plain, smooth = (csp_filters(MEANS, 1, alpha * penalty)[0] for alpha in (0, 10))
    assert smooth @ penalty @ smooth < 0.2 * plain @ penalty @ plain


def test_the_inner_folds_pick_the_features_that_tell():
    labels, noise = in_turn(30), np.random.default_rng(0).normal(size=(3, 30, 2, 4))
    noise[2] += labels[:, None, None]
    assert best_in_folds(labels, lambda train: list(noise)) == 2


@pytest.mark.parametrize(
    ("name", "options"), [("csp", {}), ("trcsp", {}), ("rcsp", {}), ("rcsp", {"penalty": "channels"}), ("seg-csp", {})]
)
def test_three_classes_with_rest_on_windows_from_anywhere(name, options):
    decoder = fitted(name, labels=("a", "b", "rest"), span=2.0, **options)
    labels = in_turn(60, 3)
    assert decoder.score(make_trials(decoder, labels, seed=1)[..., 90:], labels) > 0.85
    pattern = next(iter(decoder.findings()["spatial_patterns"].values()))
    assert abs(np.corrcoef(pattern, MIXING[:, 0])[0, 1]) > 0.9


def test_pieces_see_an_order_in_time_that_plain_csp_cannot():
    labels, accuracy = in_turn(80), {}
    for name in ("csp", "seg-csp"):
        decoder = make_decoder(name)
        trials = make_trials(decoder, 0 * labels, depth=0.3, during=slice(64))
        trials[labels == 1] = trials[labels == 1, ..., ::-1]
        accuracy[name] = decoder.fit(trials[:30], labels[:30]).score(trials[30:], labels[30:])
    assert accuracy["csp"] < 0.7 < 0.95 < accuracy["seg-csp"]
    assert set(decoder.findings()["chosen"]) == {"piece_seconds", "shift_seconds"}
