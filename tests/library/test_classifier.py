import pickle
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import bci_server as bci
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task
from bci_server.library.labels import classes_in, described_classes
from bci_server.library.run_up import run_up
from benchmarks.classifier import epochs_of
from benchmarks.tasks import load_tasks
from tests.support.signals import PARADIGMS, recording

HANDS = replace(PARADIGMS["imagery"], classes=PARADIGMS["imagery"].classes[1:3])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@cache
def hands(seed=0):
    source = bci.simulate_recording(HANDS, trials_per_class=12, channels=16, sample_rate=125, seed=seed, strength=2)
    return source, *epochs_of([source], HANDS)


def mne_epochs(source, tmin, tmax):
    raw = source.to_raw()
    events, names = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, names, tmin, tmax, baseline=None, preload=True, verbose="error")


def test_epochs_with_labels_1_and_2_are_cross_validated_by_their_auc():
    epochs = mne_epochs(hands()[0], -0.5, 2.5)
    assert set(epochs.events[:, 2]) == {1, 2}
    assert cross_val_score(bci.Classifier("csp"), epochs, epochs.events[:, 2], cv=2, scoring="roc_auc").mean() > 0.8


def test_it_filters_and_takes_any_unit_in_a_pipeline_and_a_search():
    (_, X, y), (_, unseen, truth) = hands(), hands(1)
    drift = np.random.default_rng(0).normal(0, 300, (*X.shape[:2], 1)) * np.linspace(5, 6, X.shape[2])
    pipeline = make_pipeline(FunctionTransformer(), bci.Classifier(sample_rate=125))
    search = GridSearchCV(pipeline, {"classifier__decoder": ["csp", "tsm"]}, cv=2).fit((X + drift) * 1e-6, y)
    fitted = pickle.loads(pickle.dumps(search.best_estimator_))
    assert fitted.score(unseen + drift, truth) > 0.8
    assert np.allclose(fitted.predict_proba(unseen), fitted.predict_proba(unseen * 1e-6), atol=1e-4)


def test_shuffled_labels_give_chance_and_no_confidence():
    (_, X, y), (_, unseen, truth) = hands(), hands(1)
    shuffled = np.empty_like(y)
    shuffled[np.argsort(y, kind="stable")] = ["left", "right"] * 12
    probabilities = bci.Classifier("tsm", 125).fit(X, shuffled).predict_proba(unseen)
    assert log_loss(truth, probabilities) == pytest.approx(np.log(2), abs=0.15)


def test_an_ssvep_classifier_is_a_model_for_live_use():
    paradigm, unseen = PARADIGMS["ssvep"], recording("ssvep", 2, seed=3)
    known, fresh = mne_epochs(recording("ssvep"), -0.2, 1.2), mne_epochs(unseen, -0.2, 1.2)
    fitted = bci.Classifier("lcmv-ar", paradigm=paradigm).fit(known, known.events[:, 2])
    assert fitted.score(fresh.reorder_channels(fresh.ch_names[::-1]), fresh.events[:, 2]) == 1
    assert bci.evaluate(fitted.model_, unseen).accuracy == 1


def test_an_unusable_epoch_gets_equal_probabilities_and_a_warning():
    _, X, y = hands()
    fitted = bci.Classifier("csp", 125).fit(X, y)
    with pytest.warns(UserWarning, match="1 of 2 epochs are unusable"):
        assert fitted.predict_proba([X[0], 0 * X[1]])[1].tolist() == [0.5, 0.5]
    for wrong, words in ((X[:, :5], "5 channels"), (X[..., :100], "Cut them as"), (X[:, 0], "shape")):
        with pytest.raises(ValueError, match=words):
            fitted.predict(wrong)


def test_labels_find_their_flicker():
    def hertz(labels, frequencies):
        return [each.get("frequency") for each in described_classes(labels, frequencies, None)]

    assert hertz(["13", "9.25", "rest"], [9.25, 13]) == [13, 9.25, None]
    assert hertz([1, 2], np.array([15, 12])) == [15, 12]
    assert hertz(["a", "b"], {"b": 9, "c": 8, "a": None}) == [None, 9]
    drive = PARADIGMS["drive"]
    assert classes_in(drive, [5, 6, 7, 8], {}) == drive.classes
    assert [each.label for each in classes_in(drive, [1, 2], {1: "right", 2: "left"})] == ["right", "left"]
    with pytest.raises(ValueError, match="its labels or markers"):
        classes_in(drive, ["a", "b", "c", "d"], {})
    with pytest.raises(ValueError, match="2 frequencies for the 3 labels"):
        hertz([0, 1, 2], [9, 10])


def test_the_run_up_carries_the_mains_on_in_phase():
    seconds = np.arange(-250, 250) / 250
    signal = 5000 + 100 * np.sin(2 * np.pi * 50 * seconds + [[0.3], [2.0]])
    signal += np.random.default_rng(0).normal(size=signal.shape)
    assert np.abs(run_up(signal[:, 250:], 250, 250) - signal[:, :250])[:, -60:].max() < 10


def test_a_bare_decoder_says_what_it_does_not_do():
    source, X, y = hands()
    decoder = create_decoder("csp", Task(HANDS, 125, source.info.names, 2.0))
    for labels in (y, 1 + (y == "left")):
        with pytest.raises(ValueError, match=r"from 0 to 1\. bci_server\.Classifier"):
            decoder.fit(X[:, None], labels)
    with pytest.raises(ValueError, match=r"bci_server\.Classifier"):
        decoder.fit(mne_epochs(source, 0.5, 2.5), y == "left")
    with pytest.warns(UserWarning, match="looks unfiltered"):
        decoder.fit(X, y == "left")
    decoder.fit(mne.filter.filter_data(X.astype(float), 125, 8, 30, verbose="error"), y == "left")


class OnTables(bci.Classifier):
    """scikit-learn's checks bring tables. Here each row becomes an epoch, with a channel as loud as each value."""

    def fit(self, X, y):
        return super().fit(self._lifted(X), y)

    def _logits(self, X):
        return super()._logits(self._lifted(X))

    @staticmethod
    def _lifted(X):
        table = np.asarray(X, float)
        noise = np.random.default_rng(0).normal(size=(table.shape[1], 40))
        return (1 + np.logaddexp(0, table.clip(-20, 20)))[..., None] * noise + 0 * table[..., None]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "check",
    [
        "estimator_cloneable",
        "estimator_repr",
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "do_not_raise_errors_in_init_or_set_params",
        "get_params_invariance",
        "set_params",
        "mixin_order",
        "valid_tag_types",
        "estimators_unfitted",
        "estimators_fit_returns_self",
        "estimators_overwrite_params",
        "dont_overwrite_parameters",
        "dict_unchanged",
        "estimators_pickle",
        "pipeline_consistency",
        "classifiers_one_label",
        "classifiers_regression_target",
        "supervised_y_2d",
        "supervised_y_no_nan",
        "requires_y_none",
        "decision_proba_consistency",
        "methods_subset_invariance",
        "n_features_in",
    ],
)
def test_scikit_learns_check(check):
    getattr(estimator_checks, f"check_{check}")("Classifier", OnTables("csp", 125, unit="uV"))


def test_real_epochs_need_only_their_frequencies(data_dir):
    task = load_tasks("twelve")[0]
    frequencies = {each.label: each.frequency for each in task.paradigm.classes}
    classifier = bci.Classifier(sample_rate=256, frequencies=frequencies).fit(*epochs_of(task.train(), task.paradigm))
    assert classifier.model_.paradigm.phase_locked
    assert classifier.score(*epochs_of(task.test(), task.paradigm)) > 0.95
