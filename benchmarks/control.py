"""Continuous control and imagery on an ordinary day: fidgeting, a bad electrode, and learning on another day.

Each function gives rows of (what was measured, the figure), for `benchmarks.real_day`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import fmean

from bci_server.calibration.evaluation import TrialResult, evaluate
from bci_server.calibration.training import train
from benchmarks.disturbances import fidgeting, flat, loose
from benchmarks.idle import WINDOW_SECONDS, Commands, score_commands
from benchmarks.tasks import load_tasks

Rows = Iterator[tuple[str, str]]

_GRASP_SECONDS = (1.5, 4.5)
_FIDGETING_SIZES = (1.0, 0.3)
_CONFIDENT = 0.9
_MOTOR_ELECTRODES = ("C3", "Cz", "C4")


def idle_rows() -> Rows:
    """Each person has another electrode come loose."""
    found: dict[str, Commands] = {}
    for seed, task in enumerate(load_tasks("idle")):
        model, tests = train(task.train(), task.paradigm, "auto", WINDOW_SECONDS), task.test()
        for name, recordings, learn in (
            ("clean", tests, False),
            ("learning", tests, True),
            ("a loose electrode", [loose(each, seed % len(each.info.names), seed) for each in tests], False),
            ("fidgeting", [fidgeting(each, task.paradigm, seed) for each in tests], False),
        ):
            found[name] = found.get(name, Commands()) + score_commands(model, recordings, learn=learn)
    yield from ((f"`idle`, {name}", str(commands)) for name, commands in found.items())


def grasp_rows() -> Rows:
    found: dict[str, Commands] = {}
    for seed, task in enumerate(load_tasks("grasp")):
        model, tests = train(task.train(), task.paradigm, "auto", WINDOW_SECONDS), task.test()
        cases = [("clean", tests, False), ("learning", tests, True)] + [
            (f"fidgeting of size {size:g}", [fidgeting(each, task.paradigm, seed, size) for each in tests], False)
            for size in _FIDGETING_SIZES
        ]
        for name, recordings, learn in cases:
            commands = score_commands(model, recordings, judged_seconds=_GRASP_SECONDS, learn=learn)
            found[name] = found.get(name, Commands()) + commands
    yield from ((f"`grasp`, continuous, {name}", str(commands)) for name, commands in found.items())


def graz_rows() -> Rows:
    found: dict[bool, list[TrialResult]] = {False: [], True: []}
    for task in load_tasks("other-day"):
        model = train(task.train(), task.paradigm)
        for learn, trials in found.items():
            trials += evaluate(model, task.test(), learn=learn).trials
    yield from (("`graz`" + ", learning" * learn, accuracy(trials)) for learn, trials in found.items())


def fists_feet_rows() -> Rows:
    """Each person's three tasks lose C3, Cz and C4 in turn: those that the decoder can least spare."""
    found: dict[str, list[TrialResult]] = {"a flat electrode": [], "a loose electrode": [], "trained without it": []}
    for seed, task in enumerate(load_tasks("fists-feet")):
        model, (test,) = train(task.train(), task.paradigm), task.test()
        (column,) = test.info.bind([_MOTOR_ELECTRODES[seed % len(_MOTOR_ELECTRODES)]], "The benchmark")
        others = tuple(name for name in model.decoder.task.channels if name != test.info.names[column])
        found["a flat electrode"] += evaluate(model, [flat(test, column)]).trials
        found["a loose electrode"] += evaluate(model, [loose(test, column, seed)]).trials
        without = train(task.train(), replace(task.paradigm, channels=others))
        found["trained without it"] += evaluate(without, [test]).trials
    yield from ((f"`fists-feet`, {name}", accuracy(trials)) for name, trials in found.items())


def accuracy(trials: list[TrialResult]) -> str:
    confident = [each.label == each.truth for each in trials if each.confidence > _CONFIDENT]
    of_confident = f"; {fmean(confident):.0%} of the {len(confident)} at over {_CONFIDENT}" if confident else ""
    return f"{fmean(each.label == each.truth for each in trials):.1%} right{of_confident}"


PARTS: dict[str, Callable[[], Rows]] = {
    "idle": idle_rows,
    "grasp": grasp_rows,
    "graz": graz_rows,
    "fists-feet": fists_feet_rows,
}
