import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bci_server.decoders.imagery.graph import laplacian as graph


def resistances(laplacian):
    inverse = np.linalg.inv(laplacian + 1 / len(laplacian))
    return np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse


@given(st.integers(0, 1000), st.integers(2, 12))
def test_kron_reduction_keeps_effective_resistances(seed, count):
    weights = graph.structural_weights(np.random.default_rng(seed).random((12, 3)), 0.5, 2)
    full, kept = graph.laplacian(weights), graph.strongest_vertices(weights, count)
    reduced = graph.kron_reduction(full, kept)
    assert np.allclose(reduced.sum(axis=1), 0)
    assert np.allclose(resistances(reduced), resistances(full)[np.ix_(kept, kept)])


def test_resistors_in_series_add_up_beside_a_vertex_with_no_edges():
    weights = np.diag([1, 1 / 3, 0], 1)
    reduced = graph.kron_reduction(graph.laplacian(weights + weights.T), np.array([0, 2]))
    assert np.allclose(reduced, np.array([[1, -1], [-1, 1]]) / 4)


def test_the_fourier_basis_of_a_path_is_the_cosine_transform():
    basis = graph.fourier_basis(graph.laplacian(np.eye(8, k=1) + np.eye(8, k=-1)), 3)
    cosines = np.cos(np.pi * np.outer(np.arange(3), np.arange(8) + 0.5) / 8)
    assert np.allclose(np.abs(basis @ cosines.T), np.diag(np.linalg.norm(cosines, axis=1)))


def test_edges_fall_with_distance_and_with_lost_correlation():
    weights = graph.structural_weights(np.array([[0, 0, 0], [0.5, 0, 0], [1.2, 0, 0]]), 0.5, 1)
    assert np.allclose(weights[0], [0, np.exp(-0.5), 0])
    assert graph.strongest_vertices(weights, 1) == [1]
    assert np.isclose(graph.functional_weights(np.array([[4.0, 1], [1, 1]]), 0.5)[0, 1], np.exp(-0.5))
