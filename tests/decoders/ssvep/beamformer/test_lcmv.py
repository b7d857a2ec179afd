import numpy as np
import pytest

from bci_server.core.errors import OptionError
from bci_server.decoders.ssvep.beamformer.lcmv import Lcmv, LcmvMglc
from bci_server.decoders.ssvep.beamformer.weights import lcmv_weights, roc_threshold, segment_indices, shrunk_covariance
from tests.decoders.ssvep.synthetic import held_out_accuracy, make_task, make_trials

SHRINKAGES = ("cc", "glc", "mcc", "mglc")


def segments(count, size=12):
    mixing = np.eye(size) + np.random.default_rng(0).normal(0, 0.15, (size, size))
    truth = mixing.T @ mixing
    return np.random.default_rng(1).normal(size=(count, size)) @ mixing, truth * size / np.trace(truth)


def test_segments_keep_time_with_a_period_that_is_no_whole_number_of_samples():
    indices = segment_indices(250 / 12, 2500, 2)
    assert len(indices) == 120
    assert np.abs(indices[:, 0] - np.arange(120) * 250 / 12).max() <= 0.5 + 1e-9


def test_a_window_under_one_period_gives_a_short_segment():
    assert segment_indices(50.0, 7, 2).tolist() == [[0, 2, 4, 6]]


@pytest.mark.parametrize("shrinkage", SHRINKAGES)
def test_shrinkage_helps_few_segments_and_leaves_many_alone(shrinkage):
    few, truth = segments(10)
    errors = [np.linalg.norm(shrunk_covariance(few, each) - truth) for each in (shrinkage, "none")]
    assert errors[0] < 0.8 * errors[1]
    many, _ = segments(20_000)
    assert shrunk_covariance(many, shrinkage) == pytest.approx(shrunk_covariance(many, "none"), abs=0.01)


def test_the_convex_weight_is_the_studys():
    x, _ = segments(15)
    x = x - x.mean(axis=0)
    x /= np.sqrt((x**2).mean())
    sample = x.T @ x / 15
    rho = ((x**2).sum(axis=1) ** 2).sum() / 15**2 - (sample**2).sum() / 15
    alpha = rho / (rho + ((sample - np.eye(12)) ** 2).sum())
    assert shrunk_covariance(x, "cc") == pytest.approx(alpha * np.eye(12) + (1 - alpha) * sample)


def test_the_filter_passes_its_pattern_with_the_least_variance():
    patterns, covariance = segments(2)
    weights = lcmv_weights(covariance, patterns)
    assert (weights * patterns).sum(axis=1) == pytest.approx(1)
    plain = patterns[0] / (patterns[0] @ patterns[0])
    assert weights[0] @ covariance @ weights[0] < plain @ covariance @ plain


def test_the_roc_threshold_parts_targets_from_the_rest():
    assert roc_threshold(np.array([0.9, 0.1, 0.3, 0.7, 0.0]), np.array([1.0, 0, 0, 1, 0])) == pytest.approx(0.5)


@pytest.mark.parametrize("head", ["max", "svm", "knn"])
def test_each_head_tells_targets_that_differ_by_phase(head):
    task = make_task(((12, 0), (12, 3.14), (15, 0), (15, 3.14)))
    assert held_out_accuracy(LcmvMglc(task, head=head), 8) > 0.9


def test_thresholds_refuse_noise_and_pass_responses():
    decoder = Lcmv(make_task(), thresholds=True)
    decoder.fit(*make_trials(decoder, 10, strength=2))

    def refused(strength):
        scores = decoder.scores(make_trials(decoder, 10, strength=strength, seed=5)[0])
        return np.mean([decoder.refusal(row) is not None for row in scores])

    assert refused(0) > 0.9
    assert refused(2) < 0.1


def test_thresholds_with_a_trained_head_are_refused():
    decoder = Lcmv(make_task(), thresholds=True, head="svm")
    with pytest.raises(OptionError, match="head"):
        decoder.fit(*make_trials(decoder, 2))
