"""Whether the probabilities of mode `early` mean what they say, on the test trials of the phase-locked tasks.

python -m benchmarks.reliability PLOT.png
"""

import argparse
from itertools import pairwise
from pathlib import Path
from statistics import fmean

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.report import plots
from bci_server.calibration.training import train
from benchmarks.tasks import load_tasks

EDGES = (0.0, 0.5, 0.85, 0.95, 1.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", type=Path)
    plot, trials, bins = parser.parse_args().plot, [], []
    for task in load_tasks("phase"):
        trials += evaluate(train(task.train(), task.paradigm), task.test(), "early").trials
    for low, high in pairwise(EDGES):
        inside = [trial for trial in trials if low < trial.confidence <= high]
        confidence, right = fmean(t.confidence for t in inside), fmean(t.label == t.truth for t in inside)
        bins.append({"confidence": confidence, "accuracy": right, "count": len(inside)})
        print(f"{low} to {high}: {len(inside)} decisions, mean confidence {confidence:.0%}, right {right:.0%}")
    plot.write_bytes(plots.rendered(plots.reliability(bins)))


if __name__ == "__main__":
    main()
