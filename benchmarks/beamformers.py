"""The beamformer study's experiment: the plain covariance against four shrinkages, by window length.

python -m benchmarks.beamformers [--simulated-only]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_server.calibration.survey import survey
from bci_server.calibration.trials import Trials, cut_trials
from bci_server.core.arrays import FloatArray
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import load_paradigm
from bci_server.core.signal import Recording
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task
from bci_server.simulation.offline import simulate_recording
from benchmarks.tasks import load_tasks

ROWS: dict[str, tuple[str, dict[str, object]]] = {
    **{f"`{name}`": (name, {}) for name in ("lcmv", "lcmv-cc", "lcmv-glc", "lcmv-mcc", "lcmv-mglc")},
    "`lcmv-mglc`, SVM": ("lcmv-mglc", {"head": "svm"}),
    "`lcmv-mglc`, neighbours": ("lcmv-mglc", {"head": "knn"}),
    **{f"`{name}`": (name, {}) for name in ("ecca", "lcmv-ar")},
}
SIMULATED_WINDOWS = (0.25, 0.5, 1.0, 2.0, 3.0)
REAL_WINDOWS = (0.25, 0.5, 1.0)
PEOPLE = 8
SAMPLE_RATE = 250.0


def accuracies(
    paradigm: Paradigm, train: Sequence[Recording], test: Sequence[Recording], windows: Sequence[float]
) -> FloatArray:
    """(rows, windows), in percent of the test trials. Each window length is calibrated anew."""
    found = survey(train, paradigm, "none")
    cut: dict[object, list[Trials]] = {}
    result = np.zeros((len(ROWS), len(windows)))
    for row, (name, options) in enumerate(ROWS.values()):
        for column, seconds in enumerate(windows):
            decoder = create_decoder(name, Task(paradigm, SAMPLE_RATE, found.channels, seconds), options)
            if (key := (decoder.bands(), decoder.lead)) not in cut:
                cut[key] = [cut_trials(each, decoder, found.notches, "none") for each in (train, test)]
            known, unseen = cut[key]
            result[row, column] = 100 * decoder.fit(known.windows, known.labels).score(unseen.windows, unseen.labels)
    return result


def simulated(trials_per_class: int) -> FloatArray:
    paradigm = replace(load_paradigm("ssvep-4"), channels=("O1", "Oz", "O2"))
    results = []
    for person in range(PEOPLE):
        train, test = (
            simulate_recording(paradigm, trials_per_class=count, sample_rate=SAMPLE_RATE, person=person, seed=seed)
            for count, seed in ((trials_per_class, 2 * person), (15, 2 * person + 1))
        )
        results.append(accuracies(paradigm, [train], [test], SIMULATED_WINDOWS))
    return np.mean(results, axis=0)


def show(title: str, windows: Sequence[float], table: FloatArray) -> None:
    print(f"\n{title}\n")
    print("| decoder | " + " | ".join(f"{seconds:g} s" for seconds in windows) + " |")
    print("|---" * (len(windows) + 1) + "|")
    for row, figures in zip(ROWS, table, strict=True):
        print(f"| {row} | " + " | ".join(f"{figure:.0f}" for figure in figures) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulated-only", action="store_true", help="leave out the real recordings")
    tasks = [] if parser.parse_args().simulated_only else load_tasks("phase")
    for count in (12, 3):
        show(f"Simulated ssvep-4, {PEOPLE} people, {count} trials a target", SIMULATED_WINDOWS, simulated(count))
    for task in tasks:
        show(task.name, REAL_WINDOWS, accuracies(task.paradigm, task.train(), task.test(), REAL_WINDOWS))


if __name__ == "__main__":
    main()
