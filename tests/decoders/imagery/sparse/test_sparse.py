import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_server.decoders.imagery.sparse.codes import SOLVERS, dictionary_pair
from bci_server.decoders.imagery.sparse.multiclass_csp import label_information, multiclass_csp

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_recovers_a_planted_vector(solver):
    dictionary = np.random.default_rng(0).normal(size=(30, 60))
    dictionary /= np.linalg.norm(dictionary, axis=0)
    planted = np.zeros((60, 2))
    planted[[4, 17, 50], 0], planted[[1, 33], 1] = (1, -0.7, 0.5), (0.8, 0.6)
    assert np.allclose(SOLVERS[solver](dictionary, dictionary @ planted), planted, atol=0.03)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_copes_with_a_target_out_of_reach(solver):
    codes = SOLVERS[solver](np.eye(4)[:, [0, 0, 1]], np.array([[0.6], [0], [0], [0.8]]))
    assert np.allclose([codes[:2].sum(), codes[2, 0]], [0.6, 0], atol=0.02)


@given(st.integers(0, 1000), st.integers(1, 5), st.floats(0.01, 10), st.floats(0, 1))
def test_the_dpl_objective_never_rises(seed, atoms, gamma, lam):
    own, others = np.random.default_rng(seed).normal(size=(2, 8, 20))
    synthesis, _, history = dictionary_pair(own, others, atoms, gamma, lam, 8)
    assert (np.diff(history) <= 1e-9 * history[0]).all()
    assert (np.linalg.norm(synthesis, axis=0) <= 1 + 1e-9).all()


def test_a_dictionary_pair_rebuilds_its_own_class_and_not_the_others():
    random = np.random.default_rng(0)
    own, others = random.normal(size=(2, 8, 2)) @ random.normal(size=(2, 2, 30))
    synthesis, analysis, _ = dictionary_pair(own, others, 2, 1, 0.1, 20)
    assert np.allclose(synthesis @ analysis @ own, own, atol=0.01)
    assert np.allclose(analysis @ others, 0, atol=0.01)


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_multiclass_csp_unmixes_the_sources_that_the_classes_quieten(classes):
    mixing = np.random.default_rng(0).normal(size=(20, 20))
    powers = 1 - np.eye(classes, 20) * np.linspace(0.8, 0.5, classes)[:, None]
    gains = np.abs(multiclass_csp(mixing * powers[:, None] @ mixing.T, classes) @ mixing)
    assert np.allclose(gains / gains.max(axis=1, keepdims=True), np.eye(classes, 20), atol=0.01)


def test_a_stronger_contrast_always_tells_more():
    variances = np.ones((5, 40))
    variances[0] = np.geomspace(1, 1000, 40)
    assert (np.diff(label_information(variances)) > 0).all()
