"""Decoders that reduce the electrodes' graph first, and classify ten features of the tangent space."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.electrodes import MONTAGES, positions
from bci_server.core.errors import CalibrationError, listing
from bci_server.core.progress import Progress
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.heads import fit_head, head_scores
from bci_server.decoders.imagery.graph import laplacian as graph
from bci_server.decoders.imagery.shared.covariance import sample_covariances, shrunk_covariances
from bci_server.decoders.imagery.shared.tangent import inverse_root, riemann_mean, tangent_vectors
from bci_server.decoders.imagery.shared.windows import window_starts
from bci_server.decoders.options import option
from bci_server.decoders.search import Effort, SearchingDecoder, budget_option, evolve_subset, seed_option
from bci_server.dsp.filters import Band

_HEADS = ("svm", "tree", "knn", "lda")
_FEWEST_VERTICES = 8
_FITNESS_SHRINKAGE = 0.5


class _GraphDecoder(SearchingDecoder):
    kind = "imagery"

    graph: str = option(
        "functional",
        "Edges by distance alone (structural), or times the channels' correlation (functional).",
        choices=("structural", "functional"),
    )
    reach: float = option(1.0, "Electrodes this far apart on a unit head share no edge.", bounds=(0.1, 2))
    distance_width: float = option(0.5, "How fast an edge weakens with distance.", bounds=(0.05, 2))
    correlation_width: float = option(0.5, "How fast an edge weakens as correlation falls.", bounds=(0.05, 2))
    vertices: float = option(0.5, "The share of the electrodes that Kron reduction keeps.", bounds=(0.05, 1))
    frequencies: float = option(0.7, "The share of the graph frequencies that is kept.", bounds=(0.05, 1))
    smoothing_ms: float = option(30.0, "The length of the moving average.", bounds=(0, 100))
    features: int = option(10, "How many features the head gets.", bounds=(1, 100))
    head: str = option("svm", "The classifier of the features.", choices=_HEADS)

    def bands(self) -> tuple[Band, ...]:
        return (Band(8, 30, order=5),)

    @property
    def lead(self) -> int:
        return max(self.task.samples(self.smoothing_ms / 1000) - 1, 0)

    def choose_channels(self) -> tuple[str, ...]:
        names = self.task.channels
        placed = tuple(name for name, place in zip(names, positions(names), strict=True) if np.isfinite(place).all())
        if 2 * len(placed) < len(names):
            raise self._unplaced([name for name in names if name not in placed])
        return placed

    def _unplaced(self, names: list[str]) -> CalibrationError:
        return CalibrationError(
            f"The decoder '{self.name}' needs electrode positions, and the names {listing(names, most=6)} tell none. "
            f"Name the cap with the montage option ({', '.join(MONTAGES)}), give the channels their 10-20 names, "
            "or use a decoder that needs no positions, such as 'tsm'."
        )

    def search(self, trials: FloatArray, labels: IntArray, sessions: IntArray, progress: Progress) -> None:
        self._reduce_graph(trials[:, 0])
        signals, length = self._graph_signals(trials), self.task.window_samples
        starts = window_starts(signals.shape[-1], length)
        covariances = np.stack([shrunk_covariances(signals[..., start : start + length]) for start in starts], axis=1)
        self.whitener_ = inverse_root(riemann_mean(covariances.mean(axis=1)))
        vectors = tangent_vectors(covariances, self.whitener_)
        self.projection_ = self._choose_features(vectors, labels, progress)
        features = (vectors @ self.projection_).reshape(-1, self.projection_.shape[1])
        self.head_ = fit_head(self.head, features, np.repeat(labels, len(starts)), self.task.class_count)

    def _choose_features(self, vectors: FloatArray, labels: IntArray, progress: Progress) -> FloatArray:
        """(dimensions, features), for (trials, windows, dimensions) tangent vectors."""
        raise NotImplementedError

    def _reduce_graph(self, trials: FloatArray) -> None:
        names, places = self.task.channels, positions(self.task.channels)
        if np.isnan(places).any():
            raise self._unplaced([name for name, place in zip(names, places, strict=True) if np.isnan(place).any()])
        weights = graph.structural_weights(places, self.distance_width, self.reach)
        if self.graph == "functional":
            weights *= graph.functional_weights(sample_covariances(trials).mean(axis=0), self.correlation_width)
        self.kept_ = graph.strongest_vertices(weights, _share_of(len(names), self.vertices))
        reduced = graph.kron_reduction(graph.laplacian(weights), self.kept_)
        basis = graph.fourier_basis(reduced, _share_of(len(self.kept_), self.frequencies))
        self.transform_ = basis @ np.eye(len(names))[self.kept_]

    def _graph_signals(self, windows: FloatArray) -> FloatArray:
        """The graph Fourier transform, under a moving average whose weights rise as squares to the newest sample."""
        signals, lead = self.transform_ @ windows[:, 0], self.lead
        spans = np.lib.stride_tricks.sliding_window_view(signals, signals.shape[-1] - lead, axis=-1)
        weights = np.arange(1.0, lead + 2) ** 2
        return np.einsum("wckt,k->wct", spans, weights / weights.sum())

    def scores(self, windows: FloatArray) -> FloatArray:
        vectors = tangent_vectors(shrunk_covariances(self._graph_signals(windows)), self.whitener_)
        return head_scores(self.head_, vectors @ self.projection_)

    def findings(self) -> dict[str, Any]:
        chosen = {
            "vertices": [self.task.channels[index] for index in self.kept_],
            "graph_frequencies": len(self.transform_),
            "features": self.projection_.shape[1],
        }
        return {"chosen": chosen}


def _share_of(count: int, share: float) -> int:
    return max(round(share * count), min(count, _FEWEST_VERTICES))


class KgPca(_GraphDecoder):
    name = "kg-pca"
    summary = "Kron reduction of the electrodes' graph, the tangent space, and its principal components."

    def _choose_features(self, vectors: FloatArray, labels: IntArray, progress: Progress) -> FloatArray:
        examples = vectors.reshape(-1, vectors.shape[-1])
        directions = np.linalg.svd(examples - examples.mean(axis=0), full_matrices=False)[2]
        return directions[: min(self.features, len(examples) - 1)].T


class KgDe(_GraphDecoder):
    name = "kg-de"
    summary = "Kron reduction of the electrodes' graph, the tangent space, and features picked by evolution."

    population: int = option(30, "Feature sets in each generation.", bounds=(5, 500))
    generations: int = option(100, "Generations of differential evolution.", bounds=(1, 1000))
    search_seconds: float = budget_option()
    seed: int = seed_option()

    def _choose_features(self, vectors: FloatArray, labels: IntArray, progress: Progress) -> FloatArray:
        classes, dimensions = self.task.class_count, vectors.shape[-1]
        size = min(self.features, dimensions)
        order = np.argsort(-_fisher_ratios(vectors.mean(axis=1), labels, classes), kind="stable")
        # Among more candidates than trials, the search would find sets that fit the folds by chance.
        candidates = order[: max(len(labels), 2 * size)]
        picked, self.search_ = candidates[:size], {"generations": 0, "out_of_time": False}
        if len(candidates) > size and (folds := trial_folds(labels)):
            parts = [_fold_statistics(vectors[..., candidates], labels, classes, *fold) for fold in folds]
            effort = Effort(self.population, self.generations, self.search_seconds, self.seed, progress)
            found = evolve_subset(partial(_expected_accuracy, parts), len(candidates), size, effort)
            picked = candidates[list(found.best)]
            self.search_ = {"generations": found.generations, "out_of_time": found.out_of_time}
        return (np.arange(dimensions)[:, None] == picked).astype(np.float64)

    def findings(self) -> dict[str, Any]:
        return {"chosen": super().findings()["chosen"] | self.search_}


_Fold = tuple[FloatArray, FloatArray, FloatArray, IntArray]


def _fisher_ratios(features: FloatArray, labels: IntArray, classes: int) -> FloatArray:
    means = np.array([features[labels == label].mean(axis=0) for label in range(classes)])
    return means.var(axis=0) / ((features - means[labels]).var(axis=0) + 1e-6)


def _fold_statistics(vectors: FloatArray, labels: IntArray, classes: int, train: IntArray, test: IntArray) -> _Fold:
    """All that LDA on any subset needs: means (dimensions, classes), covariance, and the test windows and labels."""
    dimensions = vectors.shape[-1]
    means = np.array([vectors[train[labels[train] == label]].mean(axis=(0, 1)) for label in range(classes)])
    covariance = sample_covariances((vectors[train] - means[labels[train], None]).reshape(-1, dimensions).T)
    covariance += _FITNESS_SHRINKAGE * (np.diag(np.diag(covariance) + 1e-6) - covariance)
    return means.T, covariance, vectors[test].reshape(-1, dimensions).T, np.repeat(labels[test], vectors.shape[1])


def _expected_accuracy(folds: list[_Fold], subsets: IntArray) -> FloatArray:
    """For each subset, the mean probability that LDA gives the right class out of fold. A count of hits would tie."""
    right = []
    for means, covariance, tests, labels in folds:
        weights = np.linalg.solve(covariance[subsets[:, :, None], subsets[:, None]], means[subsets])
        scores = tests[subsets].swapaxes(1, 2) @ weights - 0.5 * np.sum(means[subsets] * weights, axis=1)[:, None]
        right.append(softmax(scores, axis=2)[:, np.arange(len(labels)), labels])
    return np.hstack(right).mean(axis=1)
