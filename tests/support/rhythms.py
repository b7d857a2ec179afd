"""Windows with a known answer for the imagery decoders: mixed noise, in which class k quietens source k."""

import numpy as np

from bci_server.core.paradigms import parse_paradigm
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task

RATE = 128
NAMES = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Fz", "Pz", "Oz")
MIXING = np.eye(len(NAMES)) + 0.2 * np.random.default_rng(0).normal(size=(len(NAMES), len(NAMES)))
NEW_CAP = np.diag(np.resize([0.4, 2.0, 1.0], len(NAMES))) + 0.05 * np.eye(len(NAMES), k=1)


def make_decoder(name, labels=("a", "b"), window=1.0, span=1.0, channels=NAMES, **options):
    classes = [{"label": label, "idle": label == "rest"} for label in labels]
    paradigm = parse_paradigm({"kind": "imagery", "task_seconds": [0.5, 0.5 + span], "classes": classes})
    return create_decoder(name, Task(paradigm, RATE, channels, window), options)


def in_turn(count, classes=2):
    return np.arange(count) % classes


def make_trials(decoder, labels, seed=0, depth=0.6, during=slice(None)):
    """(trials, bands, channels, span). The idle class quietens nothing."""
    task = decoder.task
    sources = np.random.default_rng(seed).normal(
        size=(len(labels), len(decoder.bands()), len(NAMES), task.span_samples)
    )
    for trial, label in zip(sources, labels, strict=True):
        if label != task.paradigm.idle:
            trial[:, label, during] *= depth
    return MIXING @ sources


def fitted(name, trials=24, depth=0.6, **settings):
    decoder = make_decoder(name, **settings)
    labels = in_turn(trials, decoder.task.class_count)
    return decoder.fit(make_trials(decoder, labels, depth=depth), labels)


def run_live(decoder, windows):
    """The scores of windows that follow one another."""
    scorer, scores = decoder.scorer(), []
    for index, window in enumerate(windows):
        scorer.catch_up()
        scores.append(scorer.score(window, index * window.shape[-1]))
    return np.array(scores)
