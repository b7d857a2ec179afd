import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from bci_server.decoders.heads import HEADS, fit_head, head_scores

pytestmark = pytest.mark.filterwarnings("error")


def clouds(classes, apart, seed):
    labels = np.arange(30 * classes) % classes
    return np.random.default_rng(seed).normal(size=(len(labels), 5)) + apart * np.eye(5)[labels], labels


@pytest.mark.parametrize("kind", HEADS)
@pytest.mark.parametrize("classes", [2, 4])
def test_a_head_separates_clouds_at_any_scale(kind, classes):
    (features, labels), (fresh, truth) = clouds(classes, 5, 0), clouds(classes, 5, 1)
    scores = head_scores(fit_head(kind, features, labels, classes), fresh)
    assert np.mean(scores.argmax(axis=1) == truth) > 0.9
    tiny = fit_head(kind, 1e-6 * features + 1e-5, labels, classes)
    assert np.allclose(head_scores(tiny, 1e-6 * fresh + 1e-5), scores, atol=1e-2)


@pytest.mark.parametrize(
    ("kind", "plain"),
    [
        ("svm", SVC()),
        ("knn", KNeighborsClassifier(11)),
        ("tree", DecisionTreeClassifier(min_samples_leaf=6, random_state=0)),
    ],
)
def test_the_arrays_predict_as_scikit_learn_does(kind, plain):
    (features, labels), (fresh, _) = clouds(2, 1, 0), clouds(2, 1, 1)
    centre = features.mean(axis=0)
    expected = plain.fit(features - centre, labels).predict(fresh - centre)
    assert np.array_equal(head_scores(fit_head(kind, features, labels, 2), fresh).argmax(axis=1), expected)


def test_qda_tells_classes_apart_by_their_spread():
    features, labels = clouds(2, 0, 0)
    features[labels == 1] *= 6
    assert np.mean(head_scores(fit_head("qda", features, labels, 2), features).argmax(axis=1) == labels) > 0.85


@pytest.mark.parametrize("kind", HEADS)
@pytest.mark.parametrize("features", [np.zeros((2, 3)), np.eye(2, 3)])
def test_one_example_a_class_gives_finite_scores(kind, features):
    assert np.isfinite(head_scores(fit_head(kind, features, np.arange(2), 2), features)).all()


def test_a_forged_tree_cannot_loop_for_ever():
    features, labels = clouds(2, 1, 0)
    head = fit_head("tree", features, labels, 2)
    head |= {"depth": 10**12, "children": np.zeros_like(head["children"])}
    assert head_scores(head, features).shape == (60, 2)
