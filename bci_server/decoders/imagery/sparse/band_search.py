"""What `src` and `dpl` share: multiclass CSP features, in a band and number that a genetic search finds."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import softmax

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.errors import OptionError
from bci_server.core.progress import Progress
from bci_server.decoders.folds import trial_folds
from bci_server.decoders.imagery.shared.covariance import NO_POWER, shrink
from bci_server.decoders.imagery.shared.spectra import Edges, band_members, log_band_power, spectra
from bci_server.decoders.imagery.shared.windows import window_starts
from bci_server.decoders.imagery.sparse.multiclass_csp import multiclass_csp
from bci_server.decoders.options import option
from bci_server.decoders.search import Effort, Genome, SearchingDecoder, budget_option, genetic_search, seed_option
from bci_server.dsp.filters import Band

_BROAD = Band(4, 40)
_LOW_EDGES = (4.0, 6.0, 8.0, 10.0, 12.0, 16.0, 20.0)
_HIGH_EDGES = (12.0, 14.0, 18.0, 22.0, 26.0, 30.0, 36.0)
_FILTER_COUNTS = (2, 3, 4, 6, 8, 12, 16)
_TRIALS_FOR_FINE_EDGES = 60  # fewer cannot tell neighbouring bands apart
_NARROWEST_HZ = 4.0
_INNER_FOLDS = 4
_SHRINKAGE = 1e-3
_OFFSET = 2.0  # in units of the features' spread
_SOFTMAX_GAIN = 10.0

Dictionary = dict[str, Any]


class BandSearchDecoder(SearchingDecoder):
    """A subclass builds a dictionary from unit feature vectors, and gives each class's residual."""

    kind = "imagery"

    low_hz: float = option(8.0, "The band's lower edge, from which the search starts.", bounds=(4, 36))
    high_hz: float = option(30.0, "The band's upper edge, from which the search starts.", bounds=(8, 40))
    filters: int = option(4, "The number of CSP filters, from which the search starts.", bounds=(1, 32))
    generations: int = option(50, "Generations of the genetic search; 0 for no search.", bounds=(0, 1000))
    population: int = option(50, "Settings in each generation.", bounds=(4, 500))
    search_seconds: float = budget_option()
    seed: int = seed_option()

    def _build(self, points: FloatArray, labels: IntArray) -> Dictionary:
        """`points` is (dimensions, examples)."""
        raise NotImplementedError

    def _residuals(self, dictionary: Dictionary, points: FloatArray) -> FloatArray:
        """(examples, classes)."""
        raise NotImplementedError

    def _trial_residuals(self, train: FloatArray, labels: IntArray, test: FloatArray) -> FloatArray:
        """The residuals by which the search judges a setting."""
        return self._residuals(self._build(train, labels), test)

    def bands(self) -> tuple[Band, ...]:
        if self.high_hz - self.low_hz < _NARROWEST_HZ:
            raise OptionError(
                f"The band is {self.low_hz:g}–{self.high_hz:g} Hz. Put high_hz {_NARROWEST_HZ:g} or more above low_hz."
            )
        return (_BROAD,)

    def search(self, trials: FloatArray, labels: IntArray, sessions: IntArray, progress: Progress) -> None:
        task = self.task
        first = (self.low_hz, self.high_hz, min(self.filters, len(task.channels)))
        most = min(len(task.channels), max(len(labels) // 4, 2 * task.class_count))
        counts = [count for count in _FILTER_COUNTS if count <= most]
        fine = len(labels) >= _TRIALS_FOR_FINE_EDGES
        usual = (_LOW_EDGES, _HIGH_EDGES, counts) if fine else (_LOW_EDGES[::2], _HIGH_EDGES[1::2], counts)
        genes: list[list[Any]] = [sorted({own, *others}) for own, others in zip(first, usual, strict=True)]
        folds = trial_folds(labels, _INNER_FOLDS) if self.generations else []
        bank = _Bank(trials[:, 0], labels, task.window_samples, task.sample_rate, task.class_count, genes[2][-1])
        everyone = np.arange(len(labels))

        @cache
        def features_of_folds(low: float, high: float) -> list[FloatArray]:
            return [bank.features(bank.filters(train, low, high), low, high) for train, _ in folds]

        def fitness(genome: Genome) -> float:
            low, high, count = (values[gene] for values, gene in zip(genes, genome, strict=True))
            if high - low < _NARROWEST_HZ:
                return 0.0
            right = [
                self._chance_of_right(features[:, :, :count], labels, *fold)
                for features, fold in zip(features_of_folds(low, high), folds, strict=True)
            ]
            return float(np.concatenate(right).mean())

        low, high, count = first
        self.search_ = {"generations": 0, "out_of_time": False}
        if folds:
            effort = Effort(self.population, self.generations, self.search_seconds, self.seed, progress)
            start = tuple(values.index(own) for values, own in zip(genes, first, strict=True))
            found = genetic_search(fitness, [len(values) for values in genes], start, effort)
            low, high, count = (values[gene] for values, gene in zip(genes, found.best, strict=True))
            self.search_ = {"generations": found.generations, "out_of_time": found.out_of_time}
        self.band_ = [low, high]
        self.filters_ = bank.filters(everyone, low, high)[:count]
        features = _examples(bank.features(self.filters_, low, high))
        self.centre_, self.offset_ = _frame(features)
        points = _on_sphere(features, self.centre_, self.offset_)
        self.dictionary_ = self._build(points, np.repeat(labels, len(features) // len(labels)))

    def _chance_of_right(self, features: FloatArray, labels: IntArray, train: IntArray, test: IntArray) -> FloatArray:
        known, unknown, windows = _examples(features[train]), _examples(features[test]), features.shape[1]
        frame = _frame(known)
        residuals = self._trial_residuals(
            _on_sphere(known, *frame), np.repeat(labels[train], windows), _on_sphere(unknown, *frame)
        )
        shares = softmax(-_SOFTMAX_GAIN * residuals / (residuals.mean() + 1e-12), axis=1)
        return shares[np.arange(len(unknown)), np.repeat(labels[test], windows)]

    def scores(self, windows: FloatArray) -> FloatArray:
        power = log_band_power(self.filters_ @ windows[:, 0], self.task.sample_rate, _parts(*self.band_))
        points = _on_sphere(power.reshape(len(windows), -1), self.centre_, self.offset_)
        return -self._residuals(self.dictionary_, points)

    def findings(self) -> dict[str, Any]:
        return {"chosen": {"band_hz": list(self.band_), "filters": len(self.filters_), **self.search_}}


def _parts(low: float, high: float) -> Edges:
    """The whole band, for the variance, and its two halves on a log scale, for the band power."""
    middle = float(np.sqrt(low * high))
    return ((low, high), (low, middle), (middle, high))


def _examples(features: FloatArray) -> FloatArray:
    return features.reshape(features.shape[0] * features.shape[1], -1)


def _frame(features: FloatArray) -> tuple[FloatArray, float]:
    return features.mean(axis=0), _OFFSET * float(np.sqrt(features.var(axis=0).sum())) + 1e-6


def _on_sphere(features: FloatArray, centre: FloatArray, offset: float) -> FloatArray:
    """Unit columns. A code may flip an atom's sign, so a constant coordinate keeps opposite classes apart."""
    points = np.vstack([(features - centre).T, np.full(len(features), offset)])
    return points / np.linalg.norm(points, axis=0)


class _Bank:
    """The spectra of the training trials, from which any band's filters and features follow without filtering."""

    def __init__(self, trials: FloatArray, labels: IntArray, window: int, rate: float, classes: int, most: int) -> None:
        self._labels, self._classes, self._most = labels, classes, most
        starts = window_starts(trials.shape[-1], window)
        found, frequencies = spectra(np.stack([trials[..., start : start + window] for start in starts], axis=1), rate)
        inside = (frequencies >= _BROAD.low) & (frequencies < _BROAD.high)
        # Real and imaginary parts side by side: covariance and power need no more than their products.
        self._spectra = np.ascontiguousarray(found[..., inside]).view(np.float64)
        self._frequencies = np.repeat(frequencies[inside], 2)
        self._band: tuple[float, float] | None = None

    def _within(self, low: float, high: float) -> slice:
        return slice(*np.searchsorted(self._frequencies, (low, high)))

    def filters(self, trials: IntArray, low: float, high: float) -> FloatArray:
        if self._band != (low, high):
            part = self._spectra[..., self._within(low, high)]
            self._band, self._covariances = (low, high), (part @ part.swapaxes(-1, -2)).sum(axis=1)
        power = np.einsum("tii->t", self._covariances)[trials] + NO_POWER
        weights = np.zeros((self._classes, len(self._labels)))
        weights[self._labels[trials], trials] = 1 / power / np.bincount(self._labels[trials])[self._labels[trials]]
        return multiclass_csp(shrink(np.tensordot(weights, self._covariances, axes=1), _SHRINKAGE), self._most)

    def features(self, filters: FloatArray, low: float, high: float) -> FloatArray:
        """(trials, windows, filters, parts), as `log_band_power` gives them."""
        inside = self._within(low, high)
        members = band_members(self._frequencies[inside], _parts(low, high))
        return np.log((filters @ self._spectra[..., inside]) ** 2 @ members + NO_POWER)
