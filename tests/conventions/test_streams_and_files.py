"""Each connector is received as a stream and read from its XDF, and both must give the right value."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bci_server.core.errors import ChannelMismatch, OptionError
from tests.support.connectors import CODES, ONSETS, START, TRIALS, cues, eeg, line, noted, received, saved, trials_of


@pytest.fixture(params=["stream", "file"])
def read(request, tmp_path):
    return received if request.param == "stream" else lambda *outlets, **how: saved(tmp_path, *outlets, **how)


def assert_right_trials(recording, signal, within=0.0):
    found = trials_of(recording, signal)
    assert [text for _, text in found] == [text for _, text in TRIALS]
    assert [time for time, _ in found] == pytest.approx(ONSETS, abs=within + 1e-9)


def test_a_sound_connector_gets_no_note(read):
    recording = read(signal := eeg(), cues())
    assert (trials_of(recording, signal), recording.warnings, recording.gaps) == (TRIALS, (), ())


@pytest.mark.parametrize("stamps_at_push", [False, True])
@pytest.mark.parametrize(("true", "stated"), [(200, 256), (250, 256), (250, 500), (500, 125), (128, 1000), (333, 250)])
def test_a_wrong_rate_is_corrected(read, true, stated, stamps_at_push):
    signal = eeg(true, stated).in_chunks(10, 0.0005, stamps_at_push)
    recording = read(signal, cues())
    assert recording.info.sample_rate == pytest.approx(true, rel=0.002 if true == 333 else 0)
    assert noted(recording, f"states {stated} Hz")
    assert_right_trials(recording, signal, within=1.01 / true * stamps_at_push)


@pytest.mark.parametrize("stamps_at_push", [False, True])
def test_lost_packets_and_a_cheap_crystal_are_no_wrong_rate(read, stamps_at_push):
    lossy = eeg(256, seconds=40).in_chunks(12, 0.002, stamps_at_push)
    for packet in np.flatnonzero(np.random.default_rng(1).random(850) < 0.15):
        lossy.without((12 * packet - 0.5) / 256, (12 * packet + 11.5) / 256)
    assert read(lossy).info.sample_rate == 256
    assert read(eeg(252.4, 250).in_chunks(8, 0.004, stamps_at_push)).info.sample_rate == 250


def test_the_rate_that_the_user_gives_holds(read):
    recording = read(eeg(200, 256), sample_rate=250)
    assert recording.info.sample_rate == 250 and noted(recording, "about 200 Hz")


def test_wandering_stamps_are_warned_of(read):
    steady, wandering = eeg(seconds=25).in_chunks(10, 0.005, True), eeg(seconds=25)
    wandering.stamps += 0.015 * np.sin(wandering.taken)
    assert noted(read(wandering), "too much for phase-locked")
    assert not noted(read(steady), "phase-locked")


MARKER_STREAMS = {
    "text": lambda signal: cues(),
    "numbers": lambda signal: cues(CODES),
    "numbers with a rate": lambda signal: cues(CODES, rate=100),
    "numbers with a slow rate": lambda signal: cues(CODES, rate=0.5),
    "text with a rate": lambda signal: cues(rate=500),
    "named columns": lambda signal: cues(np.c_[ONSETS, np.arange(5), CODES], ["Onset", "TrialNumber", "EventCode"]),
    "unnamed columns": lambda signal: cues(np.c_[1.8e9 + ONSETS, CODES, ONSETS + 0.37], [""] * 3),
    "a column for each class": lambda signal: cues(np.eye(4)[CODES - 1], [""] * 4),
    "a line for each class": lambda signal: cues(
        line(signal)[:, None] == np.arange(1, 5), [f"Class {n}" for n in "1234"], signal.stated_rate, taken=signal.taken
    ),
    "a line typed as EEG": lambda signal: cues(
        line(signal, samples=1), rate=signal.stated_rate, name="obci_eeg2", kind="EEG", taken=signal.taken
    ),
    "a held line": lambda signal: cues(line(signal, samples=150), rate=signal.stated_rate, taken=signal.taken),
    "a line that rests at -1": lambda signal: cues(line(signal, -1), rate=signal.stated_rate, taken=signal.taken),
    "each cue twice": lambda signal: cues(np.repeat(CODES, 2), taken=(ONSETS[:, None] + [0, 0.003]).ravel()),
}


@pytest.mark.parametrize("shape", MARKER_STREAMS)
def test_a_marker_stream_of_any_shape(read, shape):
    signal = eeg()
    assert trials_of(read(signal, MARKER_STREAMS[shape](signal)), signal) == TRIALS


def test_classes_may_name_their_channels_and_zero_may_be_a_class(read):
    named = read(eeg(), cues(np.eye(2)[[0, 0, 1, 0, 1]], ["left", "right"]))
    assert [marker.text for marker in named.markers] == ["left", "left", "right", "left", "right"]
    assert [marker.text for marker in read(eeg(), cues([0, 0, 1, 0, 1], rate=100)).markers] == list("00101")


def test_columns_that_could_each_be_the_code_name_the_setting(read):
    signal, stream = eeg(), cues(np.c_[np.arange(11, 16), CODES], ["a", "b"])
    assert noted(read(signal, stream), "'marker_channel'")
    assert trials_of(read(signal, stream, marker_channel="b"), signal) == TRIALS
    with pytest.raises(ChannelMismatch, match="has a and b"):
        read(signal, stream, marker_channel="c")


@pytest.mark.parametrize("lag", [-0.03, 0.004, 0.06])
def test_a_cue_by_two_ways_counts_once_at_its_trigger(read, lag):
    signal = eeg().in_chunks(25)
    stream = cues([f"S {code:2d}" for code in CODES], taken=ONSETS + lag)
    recording = read(signal.add("TRG", line(signal)), stream)
    assert trials_of(recording, signal) == TRIALS and noted(recording, "counted once")
    assert len(read(eeg(), cues(), cues(name="other", taken=ONSETS + lag)).markers) == 5


@pytest.mark.parametrize("label", ["MkIdx", "Marker Count", "EventIndex"])
def test_a_marker_counter_is_no_trigger(read, label):
    signal = eeg()
    recording = read(signal.add(label, line(signal, codes=range(1, 6)), "Marker"), cues())
    assert (trials_of(recording, signal), recording.info.names) == (TRIALS, ("O1", "Oz", "O2"))


def test_a_trigger_channel_that_only_counts_gives_way(read):
    signal = eeg()
    recording = read(signal.add("Marker", line(signal, codes=range(2, 7))), cues())
    assert trials_of(recording, signal) == TRIALS and noted(recording, "only count")


@pytest.mark.parametrize("label", ["DeviceTrigger", "Markers", "triggerStream"])
def test_minus_one_on_a_trigger_channel_is_no_change(read, label):
    signal = eeg()
    assert trials_of(read(signal.add(label, line(signal, rest=-1))), signal) == TRIALS


def test_brain_products_return_to_rest_is_no_cue(read):
    signal = eeg(name="actiCHamp-21")
    taken = (ONSETS[:, None] + [0, 0.1]).ravel()
    stream = cues(np.c_[CODES, 0 * CODES].ravel().astype(str), name="actiCHampMarkers-21", taken=taken)
    assert trials_of(read(signal, stream), signal) == TRIALS


def test_an_unnamed_line_is_a_trigger_once_the_user_says_so(read):
    signal = eeg()
    signal.add("", line(signal))
    for how in ({"trigger_channel": "Ch4"}, {"channel_names": ("O1", "Oz", "O2", "Trigger")}):
        assert trials_of(read(signal, **how), signal) == TRIALS


def test_what_is_no_electrode_is_no_eeg(read):
    signal = eeg()
    noise, ramp = signal.values[:, 0], np.arange(len(signal.taken))
    for label in ("Accelerometer X", "GyroY", "x_dir", "Battery Level", "Validation Indicator", "CQ_AF3"):
        signal.add(label, noise)
    info = read(signal.add("Packet Counter", ramp).add("Ch99", ramp % 256)).info
    assert (info.eeg_names, len(info.channels)) == (("O1", "Oz", "O2"), 10)


def test_the_user_names_the_channels(read):
    signal = eeg()
    signal.labels = [""] * 3
    info = read(signal, channel_names=("C3", "C4")).info
    assert (info.eeg_names, info.bind(["Ch2"], "An earlier model")) == (("C3", "C4"), [1])
    with pytest.raises(ChannelMismatch, match="4 channel names are given"):
        read(signal, channel_names=tuple("abcd"))
    with pytest.raises(OptionError, match="T3 and T7 are alike"):
        read(signal, channel_names=("T3", "T7"))


@pytest.mark.parametrize(
    ("scale", "unit", "how", "words"),
    [
        (1e-6, "microvolts", {}, "taken for volts"),
        (1e-6, "", {}, "taken for volts"),
        (1, "volts", {}, "taken for microvolts"),
        (1e-3, "microvolts", {"unit": "mV"}, None),
    ],
)
def test_a_wrong_unit_is_corrected(read, scale, unit, how, words):
    signal, truth = eeg(), eeg().values
    signal.values, signal.unit = signal.values * np.float32(scale), unit
    recording = read(signal, **how)
    assert recording.samples[50:] == pytest.approx(truth[50:], rel=1e-5)
    assert noted(recording, words) if words else not recording.warnings


def test_a_size_that_settles_nothing_names_the_setting(read):
    signal = eeg()
    signal.values /= 1000
    assert noted(read(signal), "setting 'unit'")


def test_a_file_never_gives_decisions_as_markers(tmp_path):
    logs = [cues(name=kind, kind=kind, taken=ONSETS + 1) for kind in ("Decisions", "Drive", "Decoder")]
    assert trials_of(saved(tmp_path, signal := eeg(), cues(), *logs), signal) == TRIALS


def test_a_file_reads_a_button_box_beside_its_markers_only_if_asked(tmp_path):
    outlets = eeg(), cues(), cues([1] * 5, name="box", kind="Buttons", taken=ONSETS + 0.5)
    unasked, asked = saved(tmp_path, *outlets), saved(tmp_path, *outlets, markers="box")
    assert trials_of(unasked, outlets[0]) == TRIALS and noted(unasked, "'box'")
    assert [marker.text for marker in asked.markers] == ["1"] * 5


@settings(max_examples=20, phases=[Phase.generate])
@given(
    rates=st.sampled_from([(250, 250), (500, 500), (200, 256), (250, 125)]),
    chunk=st.sampled_from([4, 10, 25]),
    stamps_at_push=st.booleans(),
    shape=st.sampled_from(sorted(MARKER_STREAMS)),
    trigger_rest=st.sampled_from([None, 0, -1]),
    scale=st.sampled_from([1, 1e-6]),
    loss=st.sampled_from([0, 0.2, 1.0]),
    unit=st.sampled_from([1, 1000]),
)
def test_a_stream_and_its_xdf_give_the_same_trials(
    tmp_path_factory, rates, chunk, stamps_at_push, shape, trigger_rest, scale, loss, unit
):
    signal = eeg(*rates).in_chunks(chunk, 0.0002, stamps_at_push and unit == 1)
    signal.values *= np.float32(scale)
    stream = MARKER_STREAMS[shape](signal)
    if trigger_rest is not None:
        signal.add("Trigger", line(signal, trigger_rest))
    signal.without(9 - 1e-6, 9 + min(loss, 0.8) - 1e-6)
    if unit != 1:  # both on the calendar, in milliseconds
        signal.stamps, stream.stamps = ((each.stamps - START + 1.7e9) * unit for each in (signal, stream))
    live, file = received(signal, stream), saved(tmp_path_factory.mktemp("xdf"), signal, stream)
    assert trials_of(live, signal) == trials_of(file, signal) == TRIALS
    assert (live.info.channels, live.info.sample_rate) == (file.info.channels, file.info.sample_rate)
    np.testing.assert_array_equal(live.samples[-1000:], file.samples[-1000:])
    late_gaps = [[len(each.times) - gap for gap in each.gaps if gap > 5 * rates[0]] for each in (live, file)]
    assert late_gaps[0] == late_gaps[1] and len(late_gaps[0]) == bool(loss)
