import numpy as np

from bci_server.decoders.imagery.riemann.discriminant import fit_discriminant


def predict(means, labels, dimensions):
    """The share of new examples of each class that are right."""
    random = np.random.default_rng(0)
    direction = np.eye(dimensions)[0]

    def draw(of):
        return random.normal(size=(len(of), dimensions)) + np.outer(np.array(means)[of], direction)

    found = fit_discriminant({"only": draw(labels)[:, None]}, {"only": 1.0}, labels, 0 * labels)
    tested = np.repeat(np.arange(len(means)), 300)
    hits = (draw(tested) @ found.weights["only"].T + found.bias).argmax(axis=1) == tested
    return hits.reshape(len(means), -1).mean(axis=1)


def test_a_class_between_two_others_is_not_masked():
    assert predict([-5, 0, 5], np.arange(60) % 3, 2).min() > 0.9


def test_a_class_with_few_trials_is_not_passed_over():
    rare, common = predict([-2.5, 2.5], np.repeat([0, 1], [8, 40]), 500)
    assert rare > 0.85
    assert abs(rare - common) < 0.1


def test_the_view_that_tells_outweighs_its_prior():
    random, labels = np.random.default_rng(0), np.arange(60) % 2
    views = {
        "noise": random.normal(size=(60, 1, 50)),
        "signal": random.normal(size=(60, 1, 50)) + labels[:, None, None],
    }
    found = fit_discriminant(views, {"noise": 2.0, "signal": 1.0}, labels, 0 * labels)
    assert found.shares["signal"] > 0.7
    assert found.reliability > 0.7
    assert (
        fit_discriminant(views, {"noise": 2.0, "signal": 1.0}, random.permutation(labels), 0 * labels).reliability < 0.3
    )
