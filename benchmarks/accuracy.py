"""Decoders on the real recordings, trained on each task's `train` files and scored on its `test` files.

python -m benchmarks.accuracy [--group G]... [--decoder D]... [--jobs N]
"""

import argparse
import time
from collections import defaultdict
from statistics import fmean, median

import numpy as np

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.errors import CalibrationError
from bci_server.core.progress import Progress
from bci_server.decoders.parallel import spread, workers
from bci_server.decoders.registry import decoder_class, decoder_names
from benchmarks.idle import score_idle
from benchmarks.tasks import BenchmarkTask, load_tasks

GROUPS = ("phase", "idle", "headband", "fists-feet", "left-right")


def fits(decoder: str, task: BenchmarkTask) -> bool:
    kind = task.paradigm.kind
    try:
        return decoder in decoder_names(kind) and decoder_class(decoder, kind).check(task.paradigm) is None
    except CalibrationError:
        return False


def score(task: BenchmarkTask, decoder: str, progress: Progress) -> dict[str, float]:
    training, test, figures = task.train(), task.test(), {}
    for window in {"phase": (0.25, 0.5, 1.0), "idle": (2.0,)}.get(task.group, (None,)):
        began = time.process_time()
        model = train(training, task.paradigm, decoder, window)
        seconds = time.process_time() - began
        if task.group == "idle":
            figures |= score_idle(model, test)
        else:
            figures[f"% at {window:g} s" if window else "%"] = 100 * evaluate(model, test).accuracy
    if task.group == "phase":
        early = evaluate(model, test, "early")
        figures |= {
            "early %": 100 * early.accuracy,
            "early s": fmean(trial.seconds for trial in early.trials),
            "early bits/min": early.itr_bits_per_minute,
        }
    return figures | {"train CPU s": seconds, "predict ms": prediction_milliseconds(model)}


def prediction_milliseconds(model) -> float:
    """Of one whole window, with nothing left over from an earlier one."""
    decoder, task = model.decoder, model.decoder.task
    shape = (len(decoder.bands()), len(task.channels), decoder.lead + task.window_samples)
    window, scorer, times = np.random.default_rng(0).normal(0, 10, shape), decoder.scorer(), []
    for turn in range(1, 10):
        scorer.catch_up()
        began = time.perf_counter()
        scorer.score(window, 2 * turn * shape[-1])
        times.append(1e3 * (time.perf_counter() - began))
    return median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--group", action="append", choices=GROUPS)
    parser.add_argument("--decoder", action="append", help="by default, all that fit")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for group in options.group or GROUPS:
        tasks = load_tasks(group)
        for decoder in options.decoder or decoder_names(tasks[0].paradigm.kind):
            if not fits(decoder, tasks[0]):
                continue
            with workers(options.jobs):
                results = spread(score, [(task, decoder) for task in tasks])
            rows = defaultdict(list)
            for task, figures in zip(tasks, results, strict=True):
                rows[task.name.split("-")[0] if group == "phase" else group].append(figures)
            for name, found in rows.items():
                print(f"{name:11}{decoder:10}", *summary(found), sep="  ", flush=True)


def summary(found: list[dict[str, float]]) -> list[str]:
    """Counts are added up over the tasks, and everything else is averaged."""
    return [
        f"{key} {sum(values) if isinstance(values[0], int) else format(fmean(values), '.3g')}"
        for key in found[0]
        for values in [[figures[key] for figures in found]]
    ]


if __name__ == "__main__":
    main()
