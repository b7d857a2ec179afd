"""Arrival times tie a stream's clocks together. A file has none, and says so."""

import numpy as np
import pytest

from tests.support.connectors import CALENDAR, ONSETS, START, TRIALS, cues, eeg, line, noted, received, saved, trials_of

CLOCKS = {
    "behind": lambda stamps: stamps - 300,
    "a little behind": lambda stamps: stamps - 20,
    "ahead": lambda stamps: stamps + 45,
    "from zero": lambda stamps: stamps - START,
    "calendar": lambda stamps: stamps + CALENDAR,
    "calendar milliseconds": lambda stamps: (stamps + CALENDAR) * 1e3,
    "calendar nanoseconds": lambda stamps: (stamps + CALENDAR) * 1e9,
    "another time zone": lambda stamps: stamps + CALENDAR + 3600,
    "milliseconds from zero": lambda stamps: (stamps - START) * 1e3,
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("astray", ["signal", "markers", "both"])
def test_a_stream_on_another_clock_is_tied_to_ours(clock, astray):
    signal, stream = eeg(), cues()
    for outlet in {"signal": [signal], "markers": [stream], "both": [signal, stream]}[astray]:
        outlet.stamps = CLOCKS[clock](outlet.stamps)
    recording = received(signal, stream)
    assert trials_of(recording, signal) == TRIALS
    assert recording.times[-1] == pytest.approx(START + signal.taken[-1], abs=0.002)
    assert noted(recording, "clock") and max(recording.gaps, default=0) < 3 * 250


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("astray", ["signal", "markers"])
def test_a_file_on_two_clocks_names_them_and_makes_no_guess(tmp_path, clock, astray):
    signal, stream = eeg(seconds=30), cues()
    outlet = signal if astray == "signal" else stream
    outlet.stamps = CLOCKS[clock](outlet.stamps)
    recording = saved(tmp_path, signal, stream)
    assert not recording.markers and recording.info.sample_rate == 250
    assert noted(recording, "on different clocks: 'amp' is stamped from")


@pytest.mark.parametrize("step", [-1000, -0.5, -0.04, 0.5, 60])
@pytest.mark.parametrize("markers_too", [False, True])
def test_a_step_of_the_signals_clock_is_undone(step, markers_too):
    signal, stream = eeg(), cues()
    for outlet in [signal, stream][: 1 + markers_too]:
        outlet.stamps += step * (outlet.taken > 7.01)
    recording = received(signal, stream)
    assert trials_of(recording, signal) == TRIALS
    assert len(recording.gaps) == 1 and noted(recording, "stepped")


def test_after_a_step_back_a_file_keeps_only_the_markers_that_it_can_place(tmp_path):
    signal = eeg()
    signal.stamps -= 0.5 * (signal.taken > 7.2)
    recording = saved(tmp_path, signal, cues())
    assert trials_of(recording, signal) == TRIALS[:1] and noted(recording, "steps back by 0.5 s")
    assert trials_of(saved(tmp_path, signal.add("Trigger", line(signal))), signal) == TRIALS


def test_a_true_delay_is_never_hidden():
    signal = eeg(seconds=30)
    signal.sent += 4 * (signal.taken > 5)
    recording = received(signal, cues())
    assert recording.times == pytest.approx(START + signal.taken) and noted(recording, "4.0 s after their timestamps")


@pytest.mark.parametrize("lead", [-1.0, 3.0, None])
def test_markers_that_come_late_or_early_keep_their_stamps(lead):
    signal, stream = eeg(), cues()
    stream.sent = np.full(5, 2.0) if lead is None else ONSETS - lead  # None: the whole schedule at once
    recording = received(signal, stream)
    assert (trials_of(recording, signal), recording.warnings) == (TRIALS, ())


def test_one_stray_marker_is_told_of_and_not_moved():
    stream = cues()
    stream.stamps[-1] = 12.0
    recording = received(eeg(), stream)
    assert recording.markers[-1].time == 12.0 and noted(recording, "behind the LSL clock")


def test_a_step_of_the_markers_clock_names_the_setting_that_mends_it():
    signal, stream = eeg(), cues()
    stream.stamps[3:] -= 0.6
    assert noted(received(signal, stream), "'timestamps' to 'arrival'")
    assert trials_of(received(signal, stream, by_arrival=True), signal) == TRIALS


def counted(true, stated):
    signal = eeg(true, stated)
    signal.stamps = START + np.arange(len(signal.taken)) / stated
    return signal


@pytest.mark.parametrize(("true", "stated", "first"), [(200, 256, 0), (256, 200, 0), (500, 250, 1), (250, 500, 1)])
def test_stamps_that_are_counted_at_a_wrong_rate_give_way_to_arrivals(true, stated, first):
    """At a round ratio it may be a replay, until the first marker shows that it is none."""
    recording = received(signal := counted(true, stated), cues())
    assert (recording.info.sample_rate, trials_of(recording, signal)[first:]) == (true, TRIALS[first:])


def test_a_quick_replay_keeps_its_stamps_and_a_note_names_the_settings():
    signal, stream = counted(500, 250), cues()
    stream.stamps = START + 2 * ONSETS
    replay = received(signal, stream)
    assert (replay.info.sample_rate, trials_of(replay, signal)) == (250, TRIALS)
    assert noted(replay, "its true rate is 500 Hz")
    mended = trials_of(received(signal, cues(), by_arrival=True, sample_rate=500), signal)
    assert [time for time, _ in mended] == pytest.approx(ONSETS, abs=0.003)
