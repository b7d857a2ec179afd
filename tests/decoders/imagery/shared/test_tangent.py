import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from sklearn.covariance import ledoit_wolf

from bci_server.decoders.imagery.shared.covariance import shrunk_covariances
from bci_server.decoders.imagery.shared.tangent import (
    inverse_root,
    moved,
    riemann_mean,
    tangent_matrices,
    tangent_vectors,
    to_matrices,
)
from bci_server.decoders.imagery.shared.windows import window_starts
from tests.support.rhythms import MIXING

WINDOWS = MIXING @ np.random.default_rng(0).normal(size=(12, len(MIXING), 60))
COVARIANCES = shrunk_covariances(WINDOWS)


def test_shrinkage_is_ledoit_and_wolfs():
    np.testing.assert_allclose(COVARIANCES[0], ledoit_wolf(WINDOWS[0].T, assume_centered=True)[0])


@pytest.mark.parametrize("amount", [None, 0.0, 0.01])
@pytest.mark.parametrize("signal", [WINDOWS - WINDOWS.mean(axis=1, keepdims=True), 0 * WINDOWS, WINDOWS[..., :1]])
def test_singular_signals_give_positive_covariances(signal, amount):
    assert np.linalg.eigvalsh(shrunk_covariances(signal, amount)).min() > 0


def test_tangent_vectors_are_pyriemanns():
    found = tangent_vectors(COVARIANCES, inverse_root(riemann_mean(COVARIANCES)))
    np.testing.assert_allclose(found, TangentSpace().fit_transform(COVARIANCES), atol=0.01)


def test_a_tangent_vector_leads_back_to_its_covariance():
    point, whitener = COVARIANCES[0], inverse_root(COVARIANCES[0])
    steps = to_matrices(tangent_vectors(COVARIANCES, whitener))
    np.testing.assert_allclose(steps, tangent_matrices(COVARIANCES, whitener), atol=1e-12)
    np.testing.assert_allclose(moved(point, steps), COVARIANCES, atol=1e-10)


def test_training_windows_cover_the_span():
    assert window_starts(300, 300) == [0]
    assert window_starts(300, 100) == [0, 50, 100, 150, 200]
    assert window_starts(6000, 100)[::6] == [0, 5900]
