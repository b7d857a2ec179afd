"""The maths of `mi-select`."""

import numpy as np
import pytest
from scipy.signal import sosfilt

from bci_server.decoders.imagery.selection.entropy import kpn_entropy, mutual_information
from bci_server.decoders.imagery.selection.ica import cleaning_matrix
from bci_server.decoders.imagery.selection.reduction import inliers, l1_pca, nwfe
from bci_server.dsp.filters import Band

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("dimensions", [1, 3, 6])
def test_kpn_recovers_the_entropy_of_a_gaussian(dimensions):
    random = np.random.default_rng(0)
    root = np.eye(dimensions) + 0.3 * random.normal(size=(dimensions, dimensions))
    exact = 0.5 * np.linalg.slogdet(2 * np.pi * np.e * root @ root.T)[1]
    assert kpn_entropy(random.normal(size=(1000, dimensions)) @ root.T) == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(("apart", "exact"), [(0, 0), (20, np.log(2))])
def test_mutual_information_runs_from_nothing_to_one_bit(apart, exact):
    labels = np.arange(400) % 2
    points = np.random.default_rng(0).normal(size=(400, 2)) + apart * labels[:, None]
    assert mutual_information(points, labels) == pytest.approx(exact, abs=0.08)


def test_l1_pca_withstands_an_outlier_that_turns_plain_pca():
    points = np.random.default_rng(0).normal(size=(200, 3)) * (3, 0.3, 0.1)
    points[0] = (0, 0, 60)
    directions = l1_pca(points, 2)
    assert abs(np.linalg.svd(points)[2][0, 2]) > 0.9
    assert abs(directions[0, 0]) > 0.98
    assert np.allclose(directions.T @ directions, np.eye(2))


def test_the_one_class_svm_drops_the_planted_outliers():
    points = np.random.default_rng(0).normal(size=(40, 4))
    points[[7, 22]] += [[9], [-9]]
    assert np.flatnonzero(~inliers(points, np.arange(40) % 2, 0.05)).tolist() == [7, 22]


def test_nwfe_finds_the_telling_axis_beside_louder_ones():
    labels = np.arange(200) % 2
    points = np.random.default_rng(0).normal(size=(200, 4)) * (1, 5, 5, 5)
    points[:, 0] += 4 * labels
    direction = nwfe(points, labels, 1)[:, 0]
    assert abs(direction[0]) / np.linalg.norm(direction) > 0.98


def test_ica_removes_blinks_and_muscle_and_keeps_the_rhythms():
    random = np.random.default_rng(0)
    noise = random.normal(size=(20, 8, 250))
    sources = sosfilt(Band(8, 14).sections(125), noise) * random.uniform(0.5, 1.5, (20, 8, 1))
    sources[:, 0] = 20 * noise[:, 0] * (random.random((20, 250)) < 0.01)
    sources[:, 1] = sosfilt(Band(22, 30).sections(125), noise[:, 1]) * random.uniform(0, 3, (20, 1))
    mixing = np.linalg.qr(random.normal(size=(8, 8)))[0]
    matrix, removed = cleaning_matrix(mixing @ sources, 125, np.full((8, 3), np.nan))
    assert removed == 2
    assert np.allclose(np.linalg.norm(matrix @ mixing, axis=0), [0, 0, 1, 1, 1, 1, 1, 1], atol=0.2)
