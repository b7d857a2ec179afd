"""The graph, sparse and selecting decoders, on noise in which each class quietens one electrode."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import sosfilt

from bci_server.calibration.evaluation import evaluate, run
from bci_server.calibration.recipe import make_recipe
from bci_server.calibration.training import train
from bci_server.core.errors import CalibrationError, OptionError
from bci_server.core.events import Prediction
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.imagery.selection.selecting import Selecting
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task, Validation
from bci_server.dsp.filters import Band
from bci_server.storage.model_file import load_model, save_model
from tests.support.signals import PARADIGMS, recording

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ("C3", "Pz", "C4", "Cz", "FC1", "FC2", "CP1", "CP2", "Fz", "O1", "O2", "T7")
PARADIGM = replace(PARADIGMS["imagery"], classes=PARADIGMS["imagery"].classes[:3])
TASK = Task(PARADIGM, 125.0, NAMES, 1.5)
BRIEF = {"generations": 2, "population": 5}
QUICK = {"kg-pca": {}, "kg-de": BRIEF, "src": BRIEF, "dpl": BRIEF, "mi-select": {"electrodes": 3}}


def planted(decoder, each=10, seed=0, rhythm=(8, 30)):
    """Class k lacks the rhythm on channel k."""
    task, labels = decoder.task, np.arange(3 * each) % 3
    shape = (2, len(labels), len(task.channels), decoder.lead + task.span_samples)
    noise, source = np.random.default_rng(seed).normal(size=shape)
    source[labels[:, None] == np.arange(len(task.channels))] = 0
    signal = noise + 3 * sosfilt(Band(*rhythm).sections(task.sample_rate), source)
    return np.stack([sosfilt(band.sections(task.sample_rate), signal) for band in decoder.bands()], axis=1), labels


def calibrated(decoder, **changes):
    trials, labels = planted(decoder, **changes)
    decoder.calibrate(trials, labels, Validation(trial_folds(labels, 2), [(0, TASK.window_samples)]))
    return decoder


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("kg-pca", {"head": head}) for head in ("svm", "tree", "knn", "lda")),
        ("kg-pca", {"graph": "structural", "smoothing_ms": 0}),
        ("kg-de", {}),
        *(("src", {"solver": solver, "generations": 0}) for solver in ("bp", "omp", "lasso", "sl0")),
        ("dpl", {}),
        *(("mi-select", {"head": head, "ica": head == "svm"}) for head in ("svm", "knn", "lda", "qda")),
    ],
)
def test_each_variant_learns_three_classes_from_windows_shorter_than_the_task(name, options):
    decoder = create_decoder(name, TASK, QUICK[name] | options)
    fresh, truth = planted(decoder.fit(*planted(decoder)), seed=1)
    for start, length in ((0, TASK.window_samples), (60, TASK.window_samples), (0, 125)):
        assert decoder.score(fresh[..., start : start + decoder.lead + length], truth) > 0.75


@pytest.mark.parametrize("name", QUICK)
def test_the_scale_of_the_signal_does_not_matter(name):
    decoder = create_decoder(name, TASK, QUICK[name])
    trials, labels = planted(decoder, 5)
    scores = [decoder.fit(trials * scale, labels).decision_function(trials * scale) for scale in (1, 2.0**-20)]
    assert np.allclose(*scores, atol=1e-2)


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("channels", [1, 3])
def test_few_channels_and_one_trial_a_class_give_finite_scores(name, channels):
    decoder = create_decoder(name, replace(TASK, channels=NAMES[:channels], window_seconds=2.0), QUICK[name])
    trials, labels = planted(decoder, 1)
    assert np.isfinite(decoder.fit(trials, labels).decision_function(trials)).all()


@pytest.mark.parametrize("name", ["kg-de", "src", "mi-select"])
def test_a_search_can_be_cancelled_midway_also_under_selection(name):
    def cancel(share, stage):
        if stage.startswith(("generation", "removing")):
            raise InterruptedError

    decoder = Selecting(TASK, create_decoder(name, TASK), 8)
    trials, labels = planted(decoder)
    with pytest.raises(InterruptedError):
        decoder.calibrate(trials, labels, Validation(trial_folds(labels), [(0, 100)], progress=cancel))


def test_the_genetic_search_moves_to_a_planted_band():
    decoder = create_decoder("dpl", TASK, {"low_hz": 8, "high_hz": 12, "generations": 3, "population": 10})
    low, high = decoder.fit(*planted(decoder, rhythm=(24, 28))).findings()["chosen"]["band_hz"]
    assert low < 26 <= high


def test_an_empty_band_is_refused():
    with pytest.raises(OptionError, match="high_hz"):
        create_decoder("src", TASK, {"low_hz": 20, "high_hz": 10}).bands()


def test_graphs_need_positions():
    unnamed = create_decoder("kg-pca", replace(TASK, channels=("Ch1", "Ch2", "Ch3")))
    for attempt in (unnamed.choose_channels, lambda: unnamed.fit(*planted(unnamed, 2))):
        with pytest.raises(CalibrationError, match=r"Ch1.*montage"):
            attempt()
    assert create_decoder("kg-pca", replace(TASK, channels=(*NAMES, "Extra"))).choose_channels() == NAMES


@pytest.mark.parametrize("how", ["distance", "mi", "mi-select"])
def test_selection_finds_the_planted_channels(how):
    inner = create_decoder("csp", TASK)
    decoder = create_decoder(how, TASK, QUICK[how]) if how in QUICK else Selecting(TASK, inner, 3, how)
    found = calibrated(decoder, each=16).findings()["selection"]
    # Any two of the three tell the classes apart, so mutual information has no reason to want the last.
    assert set(found["channels"][: 3 if how == "distance" else 2]) <= set(NAMES[:3])
    assert len(found["accuracy"]) == 3
    assert found["accuracy"][0] < 0.85 < found["accuracy"][-1]
    assert set(decoder.compact().task.channels) == set(found["channels"])


def test_selection_on_noise_scores_chance_out_of_fold():
    decoder = Selecting(TASK, create_decoder("csp", TASK), 3)
    trials, labels = planted(decoder, 20)
    noise = np.random.default_rng(0).normal(size=trials.shape)
    scores = decoder.calibrate(noise, labels, Validation(trial_folds(labels, 3), [(0, TASK.window_samples)]))
    assert np.mean(scores[:, 0].argmax(axis=1) == labels) < 0.5


def only(source, names, reference):
    columns = [source.info.names.index(name) for name in names]
    info = replace(source.info, channels=tuple(source.info.channels[c] for c in columns), reference=reference)
    return replace(source, info=info, samples=source.samples[:, columns])


@pytest.mark.parametrize(
    ("name", "options", "reference"),
    [("auto", {"select": 4}, "average"), ("csp", {"select": 4}, "none"), ("mi-select", {"electrodes": 4}, "average")],
)
def test_a_selected_model_gives_the_same_on_a_headset_with_only_its_electrodes(name, options, reference, tmp_path):
    paradigm = replace(PARADIGM, classes=PARADIGM.classes[1:])
    source, test = (
        only(each, each.info.names, reference) for each in (recording("imagery"), recording("imagery", 3, 1))
    )
    save_model(train([source], paradigm, name, options=options), tmp_path / "model.bci")
    model = load_model(tmp_path / "model.bci")
    described = model.describe()
    assert (described["decoder"], len(described["channels"])) == (name, 4)
    small = only(test, described["channels"][::-1], reference)
    assert evaluate(model, [small]).accuracy > 0.8
    for mode in ("fixed", "continuous"):
        whole, part = (
            [list(e.probabilities.values()) for e in run(model, each, mode, 2) if isinstance(e, Prediction)]
            for each in (test, small)
        )
        assert np.allclose(whole, part, atol=1e-4)


def test_a_second_day_keeps_the_selected_electrodes():
    first, second = (
        only(each, each.info.names, "average") for each in (recording("imagery"), recording("imagery", 3, 1))
    )
    earlier = train([first], PARADIGM, "tsm", options={"select": 4})
    later = train([second], PARADIGM, "tsm", options={"select": 4}, start_from=earlier)
    assert (later.decoder.name, later.decoder.task.channels) == ("rereferenced", earlier.decoder.task.channels)
    with pytest.raises(OptionError, match="fixes its 4 electrodes"):
        train([second], PARADIGM, "tsm", options={"select": 3}, start_from=earlier)


@pytest.mark.parametrize(
    ("kind", "decoder", "options", "words"),
    [
        ("ssvep", "auto", {"select": 8}, "is for imagery"),
        ("imagery", "auto", {"select_by": "mi"}, "Also give select"),
        ("imagery", "rereferenced", {}, "rereferenced"),
    ],
)
def test_selection_is_refused_where_it_cannot_work(kind, decoder, options, words):
    with pytest.raises(OptionError, match=words):
        make_recipe(PARADIGMS[kind], decoder, options=options)


def test_one_electrode_cannot_be_its_own_reference():
    task = replace(TASK, average_reference=True)
    with pytest.raises(OptionError, match="2 or more"):
        Selecting(task, create_decoder("csp", task), 1)
