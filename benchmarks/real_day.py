"""`auto` through a real day: a bad electrode, lag, a short calibration or none, the next morning, and long rests.

    python -m benchmarks.real_day [PART]...

The disturbances are applied to the test files alone. Every task has the same configuration: the default one.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from statistics import fmean

from bci_server.calibration.evaluation import TrialResult, evaluate
from bci_server.calibration.training import train
from bci_server.core.events import Mode
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.pipeline.model import Model
from benchmarks import control
from benchmarks.control import Rows, accuracy
from benchmarks.disturbances import flat, lag, loose
from benchmarks.tasks import BenchmarkTask, load_tasks

_LAGS_MS = (0, -33, -17, 8, 17, 33)
_PAUSE_SECONDS = 1.25  # before a trial of `speller32` or `cursor4`, nothing flickers


def _speller32() -> list[BenchmarkTask]:
    return [task for task in load_tasks("phase") if task.name.startswith("speller32")]


def _spellers() -> list[tuple[str, list[BenchmarkTask], float]]:
    return [("`speller32`", _speller32(), 1.0), ("`speller12` at 0.5 s", load_tasks("twelve"), 0.5)]


@cache
def _model(task: BenchmarkTask, window: float = 1.0) -> Model:
    return train(task.train(), task.paradigm, window_seconds=window)


def electrode_rows() -> Rows:
    """Each channel in turn."""
    for name, tasks, window in _spellers():
        found: dict[str, list[TrialResult]] = defaultdict(list)
        for task in tasks:
            model, tests = _model(task, window), task.test()
            channels = model.decoder.task.channels
            for seed, lost in enumerate(channels):
                others = replace(task.paradigm, channels=tuple(each for each in channels if each != lost))
                found["trained without it"] += evaluate(train(task.train(), others, "auto", window), tests).trials
                found["a flat electrode"] += evaluate(model, [flat(each, lost) for each in tests]).trials
                found["a loose electrode"] += evaluate(model, [loose(each, lost, seed) for each in tests]).trials
        yield from ((f"{name}, {what}", accuracy(trials)) for what, trials in found.items())


def lag_rows() -> Rows:
    for milliseconds in _LAGS_MS:
        results = (evaluate(_model(task), [lag(each, milliseconds) for each in task.test()]) for task in _speller32())
        yield f"`speller32`, {milliseconds} ms of lag", accuracy([trial for each in results for trial in each.trials])


def _last_two(model: Model, runs: list[Recording], mode: Mode = "fixed", learn: bool = True) -> list[TrialResult]:
    scored = {each.info.name for each in runs[-2:]}
    return [trial for trial in evaluate(model, runs, mode, learn=learn).trials if trial.file in scored]


def _from_the_first_run(name: str, tasks: list[BenchmarkTask], window: float) -> Rows:
    found: dict[bool, list[TrialResult]] = {False: [], True: []}
    for task in tasks:
        first, *later = task.train() + task.test()
        model = train([first], task.paradigm, window_seconds=window)
        for learn, trials in found.items():
            trials += _last_two(model, later, learn=learn)
    yield from ((f"{name}, from its first run" + ", learning" * learn, accuracy(found[learn])) for learn in found)


def short_rows() -> Rows:
    """Scored on the last two runs."""
    for speller in _spellers():
        yield from _from_the_first_run(*speller)
    tasks = load_tasks("twelve")
    trials = [each for task in tasks for each in _last_two(train([], task.paradigm), task.train() + task.test())]
    yield "`speller12` at 1 s, from no trial, learning", accuracy(trials)


def other_day_rows() -> Rows:
    """Scored on the last two runs."""
    for yesterday, today in (days := _speller32(), days[::-1]):
        name, runs = f"`{today.name}` by the other day's model", today.train() + today.test()
        yield name, accuracy(_last_two(_model(yesterday), runs, learn=False))
        yield f"{name}, learning", accuracy(_last_two(_model(yesterday), runs))
        early = _last_two(_model(yesterday), runs, "early")
        yield f"{name}, learning, mode `early`", f"{accuracy(early)}; {fmean(each.seconds for each in early):.2f} s"
        topped_up = train(runs[:1], today.paradigm, start_from=_model(yesterday))
        yield f"{name}, topped up with one run", accuracy(_last_two(topped_up, runs[-2:], learn=False))


def rest_rows() -> Rows:
    """The real pauses between a task's trials, marked as trials."""
    for task in load_tasks("phase"):
        runs = task.train() + task.test()
        pauses = [
            replace(run, markers=tuple(Marker(m.time - _PAUSE_SECONDS, "trial") for m in run.markers)) for run in runs
        ]
        resting = evaluate(_model(task), pauses, learn=True)
        busy = evaluate(_model(task), task.test()).trials
        shares = [fmean(each.attending > 0.5 for each in trials if each.label) for trials in (busy, resting.trials)]
        figures = f"{shares[0]:.0%} of trials and {shares[1]:.0%} of pauses; {resting.files[-1].learned} pauses learned"
        yield f"`{task.name}`, attending over 0.5", f"{figures} of {len(resting.trials)}"


PARTS: dict[str, Callable[[], Rows]] = {
    "electrodes": electrode_rows,
    "lag": lag_rows,
    "short": short_rows,
    "other-day": other_day_rows,
    "rest": rest_rows,
    **control.PARTS,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)}; all by default")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)!r}. Choose from: {', '.join(PARTS)}.")
    print("| task | figure |\n|---|---|")
    for part in parts:
        for name, figure in PARTS[part]():
            print(f"| {name} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
