import subprocess
import sys

import mne
import numpy as np
import pytest

import bci_server as bci
from bci_server.core.markers import Marker
from tests.support.signals import PARADIGMS, joined, model, recording, write_xdf

PARADIGM = PARADIGMS["ssvep"]


def outcomes(result):
    return [(trial.truth, trial.label, round(trial.confidence, 3)) for trial in result.trials]


def test_the_package_and_the_client_import_no_scientific_library():
    program = (
        "import sys, bci_server; assert 'numpy' not in sys.modules; bci_server.Client;"
        "print(*{'scipy', 'sklearn', 'mne', 'pylsl', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


def test_every_name_of_the_top_level_is_there_and_documented():
    assert set(bci.__all__) <= set(dir(bci))
    assert all(getattr(bci, name).__doc__ for name in bci.__all__)
    assert not hasattr(bci, "nothing")


def test_a_path_a_raw_and_an_array_give_the_same_result(tmp_path):
    source = recording("ssvep", 2, seed=3)
    raw, names = source.to_raw(), source.info.names
    pairs = [(marker.time, marker.text) for marker in source.markers]
    events, _ = mne.events_from_annotations(raw, int, verbose="error")
    wanted = outcomes(bci.evaluate(model("ssvep"), source))
    assert len(wanted) == 8
    for given, how in (
        (str(write_xdf(source, tmp_path / "run.xdf")), {}),
        ([raw], {}),
        (raw.copy().crop(1.0), {}),
        (raw.get_data(), {"sample_rate": 250, "markers": events, "channels": names}),
        (source.samples, {"sample_rate": 250, "markers": source.markers, "channels": names, "unit": "uV"}),
        ([(raw.get_data(), 250, pairs, names)], {}),
    ):
        assert outcomes(bci.evaluate(model("ssvep"), given, **how)) == wanted


def test_a_model_is_trained_saved_and_compared_from_raws(tmp_path):
    raw = recording("ssvep").to_raw()
    raw.info["bads"] = ["Oz"]
    trained = bci.train([raw], PARADIGM.to_dict(), "etrca", user="Ada")
    assert "Oz" not in trained.describe()["channels"]
    bci.save_model(trained, tmp_path / "ada.bci")
    assert bci.load_model(tmp_path / "ada.bci").details["user"] == "Ada"
    assert bci.evaluate(tmp_path / "ada.bci", recording("ssvep", 2, seed=3), mode="early").accuracy > 0.7
    (row,) = bci.compare({"Ada": raw}, PARADIGM, "etrca", 1.0)
    assert row.people == {"Ada": trained.details["scores"]["accuracy"]}


def test_a_raw_keeps_volts_gaps_and_the_markers_places():
    whole = joined([recording("ssvep", 1), recording("ssvep", 1, seed=1)])
    raw = whole.to_raw()
    assert np.allclose(raw.get_data().T, whole.samples * 1e-6)
    back = bci.read_recording(raw)
    assert back.gaps == whole.gaps
    for before, after in zip(whole.markers, back.markers, strict=True):
        assert np.abs(whole.times - before.time).argmin() == np.abs(back.times - after.time).argmin()


@pytest.mark.parametrize(
    ("source", "how", "words"),
    [
        (np.ones((4, 500)), {}, "sample_rate=250"),
        (np.ones((2, 4, 500)), {"sample_rate": 250}, "use Classifier"),
        (np.ones((4, 500)), {"sample_rate": 250, "channels": ["C3"]}, "for 4 channels"),
        (np.ones((4, 500)), {"sample_rate": 250, "markers": [(300, "left")]}, "in seconds"),
        (np.ones((4, 500)), {"sample_rate": 250, "markers": ["left"]}, "pairs"),
        (np.ones((4, 500)), {"sample_rate": 250, "markers": [Marker(1, "a")], "unit": "tesla"}, "'uV'"),
        ("run.edf", {"markers": [(1.0, "left")]}, "describe an array"),
        ("absent.edf", {}, "no file"),
        (7, {}, "no recording"),
        ([], {"window_seconds": "1"}, "Give a number"),
    ],
)
def test_a_mistake_says_what_to_give(source, how, words):
    with pytest.raises(bci.BciError, match=words):
        bci.train(source, PARADIGM, **how)


def test_learning_and_looks_are_passed_on():
    result = bci.evaluate(model("ssvep"), recording("ssvep", 8, seed=3), learn=True, looks=True)
    assert result.files[0].learned > 0
    assert result.trials[0].looks[-1].seconds == 1


def test_a_files_warning_names_the_callers_line(tmp_path):
    path = write_xdf(recording("ssvep", 2, seed=3), tmp_path / "run.xdf")
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.warns(UserWarning, match="run") as caught:
        bci.evaluate(model("ssvep"), path)
    assert {each.filename for each in caught} == {__file__}
