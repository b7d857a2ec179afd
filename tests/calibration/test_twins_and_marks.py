from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from bci_server.calibration.comparison import compare
from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.calibration.trials import count_trials
from bci_server.calibration.twins import counted_once, refuse_twins
from bci_server.core.channels import Channel
from bci_server.core.errors import CalibrationError
from bci_server.core.markers import Marker
from bci_server.recordings import read_recording
from bci_server.storage.model_file import load_model
from tests.support.signals import PARADIGMS, model, recording

PARADIGM = PARADIGMS["ssvep"]


def renamed_and_reordered(source):
    channels = tuple(Channel(f"X{place}") for place in range(5))
    return replace(source, info=replace(source.info, channels=channels), samples=source.samples[:, 8:3:-1])


def cropped(source):
    markers = tuple(Marker(each.time - source.times[5000], each.text) for each in source.markers)
    return replace(source, samples=source.samples[5000:], times=source.times[:-5000], markers=markers)


def resampled(source):
    samples = resample_poly(source.samples, 4, 5, padtype="line")
    return replace(
        source, info=replace(source.info, sample_rate=200), samples=samples, times=np.arange(len(samples)) / 200
    )


COPIES = {
    "coarser, in another unit": lambda source: replace(source, samples=np.rint(source.samples * 2) + 7),
    "relabelled": lambda source: replace(source, markers=tuple(Marker(m.time, "1") for m in source.markers)),
    "renamed and reordered": renamed_and_reordered,
    "cropped": cropped,
    "resampled": resampled,
}


@pytest.mark.parametrize("change", COPIES)
def test_a_copy_is_known_by_its_content(change):
    source = recording("ssvep")
    for pair in ([source, COPIES[change](source)], [COPIES[change](source), source]):
        with pytest.raises(CalibrationError, match="holds the same trials as"):
            refuse_twins(pair, PARADIGM)


def test_other_runs_are_no_twins_however_strong_their_response_or_their_mains():
    runs = [recording("ssvep", seed=seed, strength=20.0) for seed in (1, 2)]
    hum = [replace(run, samples=run.samples + 5000 * np.sin(100 * np.pi * run.times)[:, None]) for run in runs]
    assert counted_once(hum, PARADIGM)[1] == counted_once(runs, PARADIGM)[1] == []


def test_train_and_compare_refuse_twins_and_a_stored_pair_counts_once():
    source = recording("ssvep")
    with pytest.raises(CalibrationError, match=r"\(24 of its 24\)"):
        train([source, source], PARADIGM)
    with pytest.raises(CalibrationError, match="same trials"):
        compare({"Ada": [source], "Bo": [source]}, PARADIGM)
    kept, (warning,) = counted_once([cropped(source), source], PARADIGM)
    assert sum(count_trials(each, PARADIGM).total() for each in kept) == 24 and "counted once" in warning


def test_evaluate_warns_of_the_training_data(model_files):
    stored = load_model(model_files("ssvep"))
    (warning,) = evaluate(stored, [cropped(recording("ssvep", 10)), recording("ssvep", 2, seed=3)]).warnings
    assert "trained on" in warning


def test_what_a_fif_marks_as_bad_is_left_out(tmp_path):
    source = recording("ssvep")
    raw, onsets = source.to_raw(), [onset for onset, _ in PARADIGM.labelled_trials(source.markers)]
    raw.info["bads"] = ["O1"]
    raw.annotations.append([onsets[2] + 0.5, onsets[7] + 0.2], [0.1, 0], ["BAD_blink", "bad_pop"])
    raw.save(tmp_path / "run_raw.fif", verbose="error")
    marked = read_recording(tmp_path / "run_raw.fif")
    summary = train([marked], PARADIGM, "fbcca").describe()
    assert (summary["bad_channels"], "O1" in summary["channels"]) == ({"O1": "is marked as bad"}, False)
    assert (sum(summary["trials"].values()), summary["dropped_trials"]) == (
        22,
        {"the signal is marked as bad there": 2},
    )
    result = evaluate(model("ssvep"), [replace(marked, bad_channels=())])
    assert [at for at, trial in enumerate(result.trials) if trial.reason and "marked" in trial.reason] == [2, 7]
    assert result.accuracy == 1
