import numpy as np
import pytest

from bci_server.core.errors import CalibrationError, ChannelMismatch, OptionError
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.imagery.riemann.alignment import session_groups
from bci_server.decoders.imagery.riemann.slow import SLOW_BAND
from bci_server.decoders.task import Validation
from bci_server.storage.state import pack, unpack
from tests.support.rhythms import MIXING, NAMES, NEW_CAP, RATE, fitted, in_turn, make_decoder, make_trials

TESTED = in_turn(100)


def test_tsm_options_choose_bands_and_channels():
    assert make_decoder("tsm").choose_channels() == NAMES
    assert make_decoder("tsm", motor_only=True).choose_channels() == NAMES[:7]
    assert make_decoder("tsm", motor_only=True, channels=("Ch1", "Ch2")).choose_channels() == ("Ch1", "Ch2")
    assert len(make_decoder("tsm", filter_bank=True).bands()) == 3


def test_auto_finds_a_task_away_from_the_motor_cortex():
    decoder, labels = make_decoder("auto", channels=NAMES[::-1]), in_turn(40)
    found = decoder.fit(make_trials(decoder, labels), labels).findings()
    assert decoder.score(make_trials(decoder, TESTED, seed=1), TESTED) > 0.95
    assert sum(share for name, share in found["chosen"].items() if "motor" in name) < 0.3
    for label, pattern in enumerate(found["spatial_patterns"].values()):
        assert abs(np.corrcoef(pattern, MIXING[:, label])[0, 1]) > 0.9


def test_slow_potentials_decide_trials_but_never_continuous_mode():
    decoder, labels = make_decoder("auto", eye_movements=True), in_turn(60)
    trials = make_trials(decoder, labels, depth=1.0)
    trials[:, decoder.bands().index(SLOW_BAND), 0] += labels[:, None]
    validation = Validation(trial_folds(labels, 2), [(0, RATE)] * 2, cued_cuts=1)
    cued, sliding = (decoder.calibrate(trials, labels, validation).argmax(axis=2) == labels[:, None]).mean(axis=0)
    assert sliding < 0.7 < 0.9 < cued
    others = trials.copy()
    others[:, decoder.bands().index(SLOW_BAND)] = 0
    np.testing.assert_array_equal(decoder.uncued().scores(others), decoder.uncued().scores(trials))
    for settings in ({"cue_locked": False}, {"span": 2.0}):
        assert SLOW_BAND not in make_decoder("auto", eye_movements=True, **settings).bands()


def test_recordings_are_joined_until_they_hold_every_class():
    labels, sessions = np.array([0, 1, 0, 0, 1, 1, 0]), np.array([0, 0, 1, 1, 3, 3, 4])
    assert session_groups(labels, sessions).tolist() == [0, 0, 1, 1, 1, 1, 1]


def test_one_recording_for_each_class_is_not_centred_away():
    decoder, labels = make_decoder("tsm"), np.repeat([0, 1], 10)
    decoder.fit(make_trials(decoder, labels), labels, labels)
    assert decoder.score(make_trials(decoder, TESTED, seed=1), TESTED) > 0.95


@pytest.mark.parametrize("name", ["tsm", "auto"])
def test_an_earlier_recording_is_aligned_to_todays_cap(name):
    decoder, labels, sessions = make_decoder(name), in_turn(46), np.repeat([0, 1], [40, 6])
    trials = make_trials(decoder, labels)
    trials[40:] = NEW_CAP @ trials[40:]
    scores = decoder.calibrate(trials, labels, Validation(trial_folds(labels, 2), [(0, RATE)], sessions))
    assert np.mean(scores[:20, 0].argmax(axis=1) == labels[:20]) > 0.9
    assert decoder.score(NEW_CAP @ make_trials(decoder, TESTED, seed=1), TESTED) > 0.9


@pytest.mark.parametrize(("name", "depth"), [("tsm", 0.82), ("auto", 0.87)])
def test_a_stored_model_helps_few_new_trials_in_any_order_of_labels_and_channels(name, depth):
    earlier, arrays = fitted(name, trials=100, depth=depth).compact(), []
    earlier = unpack(pack(earlier, arrays, earlier.task.paradigm), arrays, earlier.task.paradigm)
    decoder = make_decoder(name, labels=("b", "a"), channels=("T7", *NAMES[::-1]))
    decoder.start_from(earlier)
    assert decoder.task.channels == NAMES
    few, tested = (NEW_CAP @ make_trials(decoder, each, len(each), depth) for each in (in_turn(4), TESTED))
    alone = make_decoder(name).fit(few, 1 - in_turn(4)).score(tested, 1 - TESTED)
    helped = decoder.unfitted().fit(few, 1 - in_turn(4)).score(tested, 1 - TESTED)
    assert helped > max(0.8, alone + 0.05)


@pytest.mark.parametrize(
    ("name", "settings", "error", "words"),
    [
        ("auto", {}, OptionError, "same decoder"),
        ("tsm", {"labels": ("a", "c")}, CalibrationError, "knows a and b"),
        ("tsm", {"window": 0.5}, OptionError, "same window"),
        ("tsm", {"channels": NAMES[1:]}, ChannelMismatch, "needs FC3"),
        ("tsm", {"filter_bank": True}, OptionError, "same options"),
    ],
)
def test_an_earlier_model_that_does_not_fit_is_refused(name, settings, error, words):
    with pytest.raises(error, match=words):
        make_decoder(name, **settings).start_from(fitted("tsm", trials=4))
