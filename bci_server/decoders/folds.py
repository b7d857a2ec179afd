"""Folds for cross-validation."""

import numpy as np

from bci_server.core.arrays import IntArray


def trial_folds(labels: IntArray, most: int = 5, lone: bool = False) -> list[tuple[IntArray, IntArray]]:
    """(train, test) pairs of whole trials, in which each class's trials are split into runs in time order.

    Neighbours in time share their drift, so keeping them together gives the more honest score. No training part lacks
    a class, so one with a single trial is never tested, unless `lone` allows it.
    """
    counts = np.bincount(labels)
    alone = np.flatnonzero(counts[labels] == 1) if lone and len(labels) > 1 else labels[:0]
    folds = int(min(most, max(counts.max(initial=0), len(alone))))
    fold_of = np.full(len(labels), -1)
    for label in np.flatnonzero(counts > 1):
        fold_of[labels == label] = np.arange(counts[label]) * folds // counts[label]
    fold_of[alone] = np.arange(len(alone)) % max(folds, 1)
    return [(np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(folds) if (fold_of == k).any()]
