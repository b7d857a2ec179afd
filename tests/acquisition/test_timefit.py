import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_server.acquisition.timebase import Timebase
from bci_server.conventions.timefit import TimeFit
from bci_server.core.signal import Chunk

START = 5000.0


def true_times(seconds, rate, size, error=0.0):
    return START + np.arange(int(seconds * rate) // size * size) / (rate * (1 + error))


def stamped_at_push(truth, rate, size, lateness):
    """As liblsl does it: the last sample gets the time of the push, and the others are counted back from it."""
    pushes = np.maximum.accumulate(truth[size - 1 :: size] + lateness)
    pushes += np.random.default_rng(0).uniform(1e-5, 1e-4, len(pushes))
    return (pushes[:, None] - np.arange(size)[::-1] / rate).ravel()


def fit(stamps, rate, size):
    """Every sample's time, and the samples that follow a gap. `size` is a pull's length, or where pulls end."""
    fitter, numbers, chunks = TimeFit(rate), np.arange(len(stamps))[:, None], []
    cuts = range(size, len(stamps), size) if isinstance(size, int) else size
    for start, stop in zip([0, *cuts], [*cuts, len(stamps)], strict=True):
        chunks += fitter.feed(numbers[start:stop], stamps[start:stop])
    chunks += fitter.flush()
    assert np.array_equal(np.concatenate([chunk.samples for chunk in chunks]), numbers)
    times = np.concatenate([chunk.times for chunk in chunks])
    gaps = [int(chunk.samples[0, 0]) for chunk in chunks if chunk.follows_gap]
    assert all((np.diff(part) > 0).all() for part in np.split(times, gaps))
    return times, gaps


@given(st.sampled_from([128, 500, 2048, 16384]), st.integers(1, 3000), st.sampled_from([0, 0.01, -0.01]))
def test_regular_stamps_are_kept_however_they_are_pulled(rate, size, error):
    truth = true_times(6000 / rate, rate, 1, error)
    times, gaps = fit(truth, rate, size)
    assert not gaps
    assert np.abs(times - truth)[min(size * 3, 3000) :].max() < (0.01 if size > 3 or not error else 1) / rate


@pytest.mark.parametrize("size", [1, 2, 3, 10, 333, 5000])
@pytest.mark.parametrize("jump", [0.002, 0.1, 60.0, -0.1, -1000.0])
def test_any_step_in_regular_stamps_is_a_gap_at_its_very_sample(size, jump):
    stamps = true_times(6, 500, 1)
    stamps[1235:] += jump
    stamps[2000:] += jump
    times, gaps = fit(stamps, 500, size)
    assert gaps == [1235, 2000]
    assert np.abs(times - stamps).max() < 1e-6


def test_losses_in_quick_succession_are_each_found():
    stamps = np.delete(true_times(4, 500, 1), [1000, 1030, 1060])
    assert fit(stamps, 500, 10)[1] == [1000, 1029, 1058]


@pytest.mark.parametrize(("rate", "size"), [(2048, 32), (500, 50), (250, 1), (5000, 100)])
@pytest.mark.parametrize("error", [0, 0.01, -0.01])
def test_a_busy_sender_with_a_wrong_rate_makes_no_gap(rate, size, error):
    random, truth = np.random.default_rng(1), true_times(40, rate, size, error)
    count = len(truth) // size
    lateness = random.exponential(0.001, count) + (random.random(count) < 2 * size / rate) * random.random(count) * 0.08
    times, gaps = fit(stamped_at_push(truth, rate, size, lateness), rate, size)
    assert not gaps
    assert np.abs(times - truth)[5 * rate :].max() < 0.001


def test_a_sender_that_is_nearly_always_late_makes_no_gap():
    truth = true_times(300, 500, 50)
    lateness = np.random.default_rng(2).exponential(0.02, len(truth) // 50)
    times, gaps = fit(stamped_at_push(truth, 500, 50, lateness), 500, 50)
    assert not gaps
    assert np.median(np.abs(times - truth)) < 0.001


@pytest.mark.parametrize("pull", [16, 192, 1000])
def test_bursts_are_spread_out_again(pull):
    truth = true_times(20, 1000, 192)
    ends = np.repeat(truth[191::192], 12)
    times, gaps = fit(stamped_at_push(truth, 1000, 16, ends - truth[15::16]), 1000, pull)
    assert not gaps
    assert np.abs(times - truth)[3000:].max() < 0.0005


def test_a_sender_that_froze_and_then_sends_its_backlog_has_lost_nothing():
    truth = true_times(10, 500, 10)
    lateness = np.zeros(500)
    lateness[250] = 2.0
    times, gaps = fit(stamped_at_push(truth, 500, 10, lateness), 500, 10)
    assert not gaps
    assert np.abs(times - truth).max() < 0.0005


def test_a_sender_that_sleeps_between_chunks_and_so_runs_slow_is_followed():
    truth = true_times(30, 500, 10, error=-0.06)
    times, gaps = fit(stamped_at_push(truth, 500, 10, 0), 500, 10)
    assert not gaps
    assert np.abs(times - truth)[4000:].max() < 0.002


@pytest.mark.parametrize(("rate", "size"), [(2048, 32), (500, 50)])
@pytest.mark.parametrize("jump", [0.1, 0.5, 2.0, 100.0, -0.2, -100.0])
def test_a_lasting_step_in_jittery_stamps_is_a_gap_at_its_very_sample(rate, size, jump):
    truth, at = true_times(20, rate, size), size * (10 * rate // size)
    stamps = stamped_at_push(truth, rate, size, np.random.default_rng(3).exponential(0.001, len(truth) // size))
    truth[at:] += jump
    stamps[at:] += jump
    times, gaps = fit(stamps, rate, size)
    assert gaps == [at]
    assert np.abs(times - truth)[rate:].max() < 0.004


def test_jitter_on_every_stamp_is_smoothed():
    truth = true_times(30, 250, 1)
    times, gaps = fit(truth + np.random.default_rng(4).normal(0, 0.001, len(truth)), 250, 10)
    assert not gaps
    assert np.abs(times - truth)[1000:].max() < 1 / 250


def test_hours_of_a_wandering_rate_keep_every_sample_in_place():
    rate, size, count = 250, 50, 2 * 18_000
    drift = 0.005 + 0.0002 * np.sin(np.arange(count * size) / rate / 600)
    truth = START + np.cumsum(1 / (rate * (1 + drift)))
    random = np.random.default_rng(5)
    lateness = random.exponential(0.002, count) + (random.random(count) < 0.01) * random.random(count) * 0.3
    times, gaps = fit(stamped_at_push(truth, rate, size, lateness), rate, size)
    assert not gaps
    assert np.abs(times - truth)[10 * rate :].max() < 0.5 / rate


@given(st.lists(st.floats(-1e9, 1e9) | st.sampled_from([np.nan, np.inf]), min_size=1, max_size=60), st.integers(1, 9))
def test_senseless_stamps_lose_no_sample(stamps, size):
    assert np.isfinite(fit(np.array(stamps), 500, size)[0]).all()


def convert(timebase, start, now, correction=0.0, follows_gap=False):
    chunk = Chunk(np.zeros((10, 1)), start + np.arange(10) / 10_000, follows_gap)
    return timebase.convert(chunk, correction, now)


def test_a_new_clock_correction_never_turns_time_back():
    timebase = Timebase(10_000)
    chunks = [convert(timebase, 100 + step / 1000, 600, 500 - 0.001 * (step > 0)) for step in range(60)]
    assert (np.diff(np.concatenate([chunk.times for chunk in chunks])) > 0).all()
    assert not any(chunk.follows_gap for chunk in chunks)
    assert chunks[-1].times[0] == pytest.approx(600.058, abs=1e-6)


def test_a_remote_clock_that_resets_is_bridged_until_its_correction_follows():
    timebase = Timebase(10_000)
    convert(timebase, 100, 600, 500)
    bridged = convert(timebase, 1, 601, 500, follows_gap=True)
    corrected = convert(timebase, 2, 602, 600)
    assert bridged.times[-1] == pytest.approx(601)
    assert corrected.follows_gap
    assert corrected.times[0] == pytest.approx(602)
    assert timebase.shift == 0


def test_a_backlog_and_a_quick_replay_keep_their_stamps():
    backlog, replay = Timebase(10_000), Timebase(10_000)
    for step in range(3):
        convert(backlog, 100 + step, 100 + step)
        convert(replay, 100 + 20 * step, 100 + step)
    assert convert(backlog, 110, 150, follows_gap=True).times[0] == 110
    assert convert(replay, 170, 103, follows_gap=True).times[0] == 170
