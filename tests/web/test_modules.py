"""The pages' own arithmetic, run in the browser."""

import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import binom


@pytest.fixture(scope="module")
def run(browser, running_demo):
    page = browser.new_page()
    page.goto(f"{running_demo.url}/docs")

    def run(modules, body, given=None):
        imports = "".join(f"const {{{names}}} = await import('/static/{path}.js');" for path, names in modules.items())
        return page.evaluate(f"async (given) => {{ {imports} {body} }}", given)

    yield run
    page.close()


def test_the_spectrum_is_welchs(run):
    samples = np.random.default_rng(0).normal(size=1250) + 5 * np.sin(2 * np.pi * 12 * np.arange(1250) / 250)
    points = run({"console/spectrum": "powerSpectrum"}, "return powerSpectrum(given, 250)", samples.tolist())
    wanted = dict(zip(*welch(samples, 250, nperseg=500, nfft=1000, detrend=False), strict=True))
    assert [each["density"] for each in points] == pytest.approx([wanted[each["frequency"]] for each in points])


def test_the_refresh_rate_survives_rounded_timestamps_and_dropped_frames(run):
    timestamps = np.delete(np.arange(44) * 1000 / 144, [7, 20, 21, 30]).round().tolist()
    rate = run({"stimulus/display": "refreshRate"}, "return refreshRate(given)", timestamps)
    assert rate == pytest.approx(144, rel=0.01)


def test_the_clock_trusts_the_quickest_ping(run):
    body = """const clock = new ServerClock();
        clock.add(0, 400, 50.39); clock.add(1000, 1002, 51.001); clock.add(2000, 2100, 52.001);
        return clock.toServer(3000);"""
    assert run({"lib/clock": "ServerClock"}, body) == pytest.approx(53)


@pytest.mark.parametrize(
    ("right", "trials", "chance"), [(5, 8, 0.25), (4, 8, 0.25), (11, 240, 0.025), (10, 240, 0.025)]
)
def test_beating_chance_is_the_binomial_test(run, right, trials, chance):
    scores = {"accuracy": right / trials, "tested_trials": trials, "chance": chance}
    found = run({"lib/uses": "beatsChance"}, "return beatsChance({scores: given})", scores)
    assert found == (binom.sf(right - 1, trials, chance) <= 0.05)


def test_the_chair_follows_a_message_only_while_it_is_valid_and_stops_at_walls(run):
    body = """const chair = new Chair(), start = chair.y;
        chair.obey({linear: 0.4, angular: 0, valid_for_ms: 250}, 1000);
        chair.advance(9000);
        const coasted = [start - chair.y, chair.speed];
        chair.obey({linear: 0.4, angular: 0, valid_for_ms: 60000}, 9000);
        chair.advance(60000);
        return [...coasted, chair.bumps, chair.y > 0];"""
    assert run({"wheelchair/room": "Chair"}, body) == [pytest.approx(0.1), 0, 1, True]


def test_a_schedule_fills_up_each_class_round_by_round(run):
    body = "return schedule([...'abc'].map((label) => ({label})), {a: 0, b: 2, c: 5}, 3).map(({label}) => label)"
    labels = run({"console/cues": "schedule"}, body)
    assert labels[:2] == ["a", "a"] and sorted(labels[2:]) == ["a", "b"]


def test_the_head_map_names_each_fault(run):
    body = """const states = ["good", "flat", "railed", "mains", "noisy", "missing"];
        for (const id of ["head", "quality-summary", "quality-problems"]) document.body.append(h("div", {id}));
        const map = new HeadMap(() => {});
        map.place(states.map((state) => ({name: `<i>${state}`, type: "eeg", position: null})));
        map.show(Object.fromEntries(states.map((state) => [`<i>${state}`, {state, rms: 1}])));
        return [...document.querySelectorAll("#quality-summary, #quality-problems li")].map((e) => e.textContent);"""
    summary, *problems = run({"console/headmap": "HeadMap", "lib/dom": "h"}, body)
    assert summary == "1 of 6 good"
    assert {line.split(":")[0] for line in problems} == {
        f"{state} <i>{state}" for state in ("flat", "railed", "mains", "noisy", "missing")
    }


def test_a_break_comes_after_minutes_of_work_and_a_block_is_about_a_minute(run):
    body = """const breaks = new Breaks(0), paradigm = (kind, count, end) =>
            ({kind, classes: Array(count), task_seconds: [0, end]});
        return [[86, 172, 280, 366].map((now) => breaks.after(now)),
            [paradigm("ssvep", 40, 1.14), paradigm("ssvep", 4, 3.14), paradigm("imagery", 4, 4)].map(blockRounds)];"""
    assert run({"console/cues": "Breaks, blockRounds"}, body) == [[None, 192, None, 386], [1, 3, 5]]


def test_practice_judges_a_trial_by_the_windows_within_it_and_compares_runs(run):
    body = """const model = {window_seconds: 2, paradigm: {task_seconds: [0.5, 4]}};
        const at = (time, a, label = "a") => ({time, label, probabilities: {a, b: 1 - a}});
        const runs = [0, 1, 2, 2].map((right) => ({trials: [0, 1].map((k) => ["a", k < right ? "a" : null])}));
        return [verdict([at(11, 1), at(12, 1), at(13, 0.3), at(13.5, 0.6), at(15, 1)], 10, model),
            verdict([at(13, 1, null)], 10, model), summary(runs)];"""
    trend = "The last run had 100% right, of 2 trials. The first 2 runs had 25%, and the last 2 100%."
    assert run({"stimulus/feedback": "verdict", "practice/progress": "summary"}, body) == ["b", None, trend]


@pytest.mark.parametrize(
    ("accuracies", "perfect", "stops"),
    [
        ([None], False, False),
        ([None, 1.0], True, True),
        ([0.8, 0.8], False, False),
        ([0.8, 0.78, 0.81], False, True),
        ([0.7, 0.7, 0.8], False, False),
        ([0.5, 0.5, 0.5], False, False),
    ],
)
def test_the_guide_stops_when_the_model_is_good_or_has_stopped_gaining(run, accuracies, perfect, stops):
    scores = [{"accuracy": a, "chance": 0.5, "tested_trials": 40, "more_trials_help": not perfect} for a in accuracies]
    assert (
        run({"console/cues": "needsNoMore"}, "return needsNoMore(given.map((scores) => ({scores})))", scores) == stops
    )
