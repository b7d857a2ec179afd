"""`Classifier` on bare epochs against `train` and `evaluate` on the recordings that they were cut from."""

import sys
from statistics import fmean

import numpy as np

import bci_server as bci
from benchmarks.tasks import load_tasks

CASES = (("fists-feet", None), ("twelve", 0.25), ("twelve", 0.5), ("twelve", 1.0))


def epochs_of(recordings, paradigm):
    """The task span alone, so that the filters get no run-up, and each trial's label."""
    epochs, labels = [], []
    for recording in recordings:
        start, length = (
            round(s * recording.info.sample_rate) for s in (paradigm.task_seconds[0], paradigm.span_seconds)
        )
        for onset, index in paradigm.labelled_trials(recording.markers):
            first = int(np.abs(recording.times - onset).argmin()) + start
            if first + length <= len(recording.times):
                epochs.append(recording.samples[first : first + length].T)
                labels.append(paradigm.labels[index])
    return np.array(epochs), np.array(labels)


def accuracies(task, window):
    known, unseen = task.train(), task.test()
    info = known[0].info
    result = [bci.evaluate(bci.train(known, task.paradigm, window_seconds=window), unseen).accuracy]
    for names in (info.names, None):
        classifier = bci.Classifier(
            "auto", info.sample_rate, paradigm=task.paradigm, channels=names, window_seconds=window
        )
        result.append(classifier.fit(*epochs_of(known, task.paradigm)).score(*epochs_of(unseen, task.paradigm)))
    return result


def main():
    print("| task | `train` and `evaluate` | `Classifier` | without channel names |\n|---|---|---|---|")
    for group, window in (case for case in CASES if case[0] in sys.argv[1:] or not sys.argv[1:]):
        columns = zip(*(accuracies(task, window) for task in load_tasks(group)), strict=True)
        name = f"`{group.replace('twelve', 'speller12')}`" + (f", {window:g} s" if window else "")
        print(f"| {name} | {' | '.join(f'{100 * fmean(column):.1f}' for column in columns)} |", flush=True)


if __name__ == "__main__":
    main()
