from collections import Counter

import numpy as np
import pytest
from scipy.signal import welch

from bci_server.core.electrodes import positions
from bci_server.core.errors import OptionError
from bci_server.core.paradigms import load_paradigm
from bci_server.simulation.head import sites_of
from bci_server.simulation.offline import simulate_recording
from bci_server.simulation.person import Person

SSVEP, IMAGERY = load_paradigm("ssvep-4"), load_paradigm("drive-imagery")


def trials(recording, marker, channel, start=0.5, seconds=2):
    rate, column = recording.info.sample_rate, recording.info.names.index(channel)
    firsts = [round((each.time + start) * rate) for each in recording.markers if each.text == marker]
    return np.array([recording.samples[first : first + round(seconds * rate), column] for first in firsts])


def phasor(recording, marker, hz, channel="Oz"):
    average = trials(recording, marker, channel).mean(axis=0)
    seconds = np.arange(len(average)) / recording.info.sample_rate
    return 2 * np.mean((average - average.mean()) * np.exp(-2j * np.pi * hz * seconds))


def band_power(signal, rate, low, high):
    hz, power = welch(signal, rate, nperseg=round(rate))
    return power[..., (hz >= low) & (hz <= high)].mean()


def test_trials_are_balanced_shuffled_and_repeatable():
    first, again, other = (simulate_recording(SSVEP, trials_per_class=3, channels=3, seed=seed) for seed in (0, 0, 1))
    texts = [marker.text for marker in first.markers]
    assert Counter(texts) == dict.fromkeys("1234", 3)
    assert texts != [marker.text for marker in other.markers]
    assert np.array_equal(first.samples, again.samples)
    assert first.markers[-1].time + SSVEP.task_seconds[1] < first.times[-1]


def test_the_ssvep_is_occipital_with_phase_and_harmonics():
    recording = simulate_recording(SSVEP, trials_per_class=10, channels=8, sample_rate=250)
    in_phase, opposite = phasor(recording, "3", 15), phasor(recording, "4", 15)
    assert abs(in_phase + opposite) < 0.3 * abs(in_phase)
    assert abs(in_phase) > 3 * max(abs(phasor(recording, "1", 15)), abs(phasor(recording, "3", 15, "Fz")))
    assert abs(phasor(recording, "3", 30)) > 3 * abs(phasor(recording, "1", 30))


def test_a_person_responds_alike_at_any_rate_and_seed_and_unlike_another():
    usual, faster, stranger = (
        phasor(simulate_recording(SSVEP, trials_per_class=6, channels=1, strength=3, **options), "3", 15)
        for options in ({}, {"sample_rate": 2048, "seed": 5}, {"person": 1})
    )
    assert abs(faster - usual) < 0.2 * abs(usual) < abs(stranger - usual)


@pytest.mark.parametrize(("label", "site"), [("left", "C4"), ("right", "C3"), ("forward", "Cz")])
def test_imagery_quietens_its_own_area(label, site):
    recording = simulate_recording(IMAGERY, trials_per_class=20, channels=3, sample_rate=128)
    kept = {
        channel: np.divide(*(band_power(trials(recording, each, channel, 1), 128, 9, 25) for each in (label, "rest")))
        for channel in recording.info.names
    }
    assert min(kept, key=kept.get) == site
    assert kept[site] < 0.8


def test_every_task_has_sources_of_its_own():
    labels = ["left hand", "left foot", "left", "word", "sum", *(f"task{number}" for number in range(40))]
    assert len({sites_of(label, labels) for label in labels}) == len(labels)


@pytest.mark.parametrize(("paradigm", "label", "strength"), [(IMAGERY, "rest", 1), (SSVEP, "12Hz-0", 0)])
def test_idling_and_no_strength_leave_no_trace(paradigm, label, strength):
    busy, idle = (Person(["Oz", "C3"], 250, strength=strength) for _ in range(2))
    busy.attend(paradigm, label, 0.0)
    assert np.array_equal(busy.eeg(np.arange(500) / 250), idle.eeg(np.arange(500) / 250))


def test_the_signal_does_not_depend_on_its_chunks():
    whole, chunked = (Person(["Oz", "C3"], 512) for _ in range(2))
    for person in (whole, chunked):
        person.attend(SSVEP, "12Hz-0", 0.3)
        person.attend(IMAGERY, "right", 1.5, 1.0)
    seconds = np.arange(2048) / 512
    parts = [chunked.eeg(part) for part in np.array_split(seconds, 37)]
    assert np.concatenate(parts) == pytest.approx(whole.eeg(seconds), abs=1e-3)


def test_the_background_has_a_slope_alpha_mains_and_blinks():
    recording = simulate_recording(IMAGERY, trials_per_class=3)
    back, front = (recording.samples[:, recording.info.names.index(name)] for name in ("O1", "Fp1"))
    slow, theta, alpha, gamma, mains = (
        band_power(back, 500, *band) for band in ((1, 3), (5, 7), (9, 11), (35, 45), (50, 50))
    )
    assert slow > theta > 3 * gamma
    assert alpha > 1.5 * theta
    assert mains > 3 * gamma
    assert front.max() > 1.5 * back.max()


def test_a_biosemi_recording_is_raw_but_has_its_montage():
    recording = simulate_recording(SSVEP, trials_per_class=1, amplifier="biosemi", sample_rate=256)
    eeg, external = recording.samples[:, :32], recording.samples[:, 32:]
    assert recording.info.unreferenced
    assert (recording.info.channels[15].name, recording.info.channels[15].alias) == ("Oz", "A16")
    assert 10_000 < np.abs(eeg).max() < 23_000
    assert external.mean() == pytest.approx(259_000, rel=0.01)
    assert (eeg - eeg.mean(axis=1, keepdims=True)).std(axis=0).mean() < eeg.std(axis=0).mean() / 4


def test_a_large_cap_has_real_electrodes():
    names = simulate_recording(IMAGERY, trials_per_class=0, channels=158).info.names
    assert len(np.unique(positions(names), axis=0)) == 158
    assert np.isfinite(positions(names)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"amplifier": "muse"},
        {"channels": 0},
        {"amplifier": "biosemi", "channels": 20},
        {"sample_rate": 0},
        {"strength": -1},
        {"seed": -1},
        {"rest_seconds": -1},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError):
        simulate_recording(SSVEP, trials_per_class=1, **options)
