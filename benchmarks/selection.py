"""A few selected electrodes against the whole cap.

Each model is calibrated on a task's `train` files, and scored on its `test` files with every electrode that it does not
use taken away.

    python -m benchmarks.selection
"""

import argparse
from dataclasses import replace
from statistics import fmean

from rich.console import Console
from rich.progress import track
from rich.table import Table

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.signal import Recording
from benchmarks.tasks import BenchmarkTask, load_tasks


def with_only(recording: Recording, names: tuple[str, ...]) -> Recording:
    columns = recording.info.bind(names, "The model")
    info = replace(recording.info, channels=tuple(recording.info.channels[column] for column in columns))
    return replace(recording, info=info, samples=recording.samples[:, columns])


def accuracy(task: BenchmarkTask, decoder: str, options: dict[str, object]) -> float:
    model = train(task.train(), task.paradigm, decoder, options=options)
    tests = [with_only(recording, model.decoder.task.channels) for recording in task.test()]
    return 100 * (evaluate(model, tests).accuracy or 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--group", default="fists-feet", choices=("fists-feet", "left-right"))
    parser.add_argument("--decoders", nargs="+", default=["auto", "tsm"])
    parser.add_argument("--criteria", nargs="+", default=["distance", "mi"])
    parser.add_argument("--electrodes", type=int, default=8)
    given = parser.parse_args()

    tasks = load_tasks(given.group)
    columns = {"all electrodes": {}} | {
        f"{given.electrodes} by {criterion}": {"select": given.electrodes, "select_by": criterion}
        for criterion in given.criteria
    }
    table = Table("decoder", *columns, title=f"Accuracy in % on {given.group}, the mean of {len(tasks)} tasks")
    for decoder in given.decoders:
        rows = [
            [accuracy(task, decoder, options) for options in columns.values()]
            for task in track(tasks, decoder, console=Console(stderr=True))
        ]
        table.add_row(decoder, *(f"{fmean(column):.1f}" for column in zip(*rows, strict=True)))
    Console().print(table)


if __name__ == "__main__":
    main()
