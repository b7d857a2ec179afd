"""Seeded searches with a time budget, and the base of the decoders that search while they learn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import differential_evolution

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.core.progress import Progress, part_of, silent
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import option
from bci_server.decoders.parallel import spread
from bci_server.decoders.task import Validation

Genome = tuple[int, ...]

_ELITE = 2
_MUTATION_RATE = 0.1
_CROSSOVER_RATE = 0.5
_FIRST_SCALE, _LAST_SCALE = 0.95, 0.35


def budget_option() -> float:
    return option(60.0, "The time budget of each fold's search.", bounds=(0.01, 3600))


def seed_option() -> int:
    return option(0, "The seed of the search.", bounds=(0, 2**31))


@dataclass(frozen=True)
class Effort:
    """A search ends after `generations`, or after the first one that ends past `seconds`."""

    population: int
    generations: int
    seconds: float
    seed: int
    progress: Progress = silent


@dataclass(frozen=True)
class Found:
    best: Genome
    fitness: float
    generations: int
    out_of_time: bool


def genetic_search(
    fitness: Callable[[Genome], float], sizes: Sequence[int], first: Genome, effort: Effort, patience: int = 30
) -> Found:
    """The fittest genome, whose gene i is below `sizes[i]`: by tournaments, one-point crossover, mutation and elitism.

    `first` joins the first generation, and wins ties. The search also ends after `patience` generations without gain.
    """
    random, deadline = np.random.default_rng(effort.seed), monotonic() + effort.seconds
    population: IntArray = random.integers(sizes, size=(effort.population, len(sizes)))
    population[0] = first
    known: dict[Genome, float] = {}
    best, last_gain = first, 0
    for generation in range(1, effort.generations + 1):
        genomes = [tuple(genes) for genes in population.tolist()]
        for genome in genomes:
            if genome not in known:
                effort.progress((generation - 1) / effort.generations, f"generation {generation}")
                known[genome] = fitness(genome)
                if known[genome] > known[best]:
                    best, last_gain = genome, generation
            if monotonic() > deadline:
                return Found(best, known[best], generation, True)
        if generation - last_gain >= patience:
            break
        population = _offspring(population, np.array([known[genome] for genome in genomes]), sizes, random)
    return Found(best, known[best], generation, False)


def _offspring(parents: IntArray, fitness: FloatArray, sizes: Sequence[int], random: np.random.Generator) -> IntArray:
    count, genes = parents.shape
    rivals = random.integers(count, size=(2, 2, count))
    mothers, fathers = parents[np.where(fitness[rivals[0]] >= fitness[rivals[1]], rivals[0], rivals[1])]
    children = np.where(np.arange(genes) < random.integers(1, max(genes, 2), size=(count, 1)), mothers, fathers)
    mutated = random.random(children.shape) < _MUTATION_RATE
    children = np.where(mutated, random.integers(sizes, size=children.shape), children)
    children[:_ELITE] = parents[np.argsort(-fitness, kind="stable")[:_ELITE]]
    return children


def evolve_subset(fitness: Callable[[IntArray], FloatArray], among: int, size: int, effort: Effort) -> Found:
    """The fittest `size` of `among` indices, by differential evolution (rand/1/bin) with a falling scale.

    `fitness` takes (subsets, size) and gives one value for each. The lowest indices are one of the first subsets.
    """
    random, deadline = np.random.default_rng(effort.seed), monotonic() + effort.seconds
    first = np.sort([random.choice(among, size, replace=False) for _ in range(effort.population)]) + 0.5
    first[0] = np.arange(size) + 0.5
    generation, out_of_time = 0, False
    trials = first

    def breed(index: int, population: FloatArray, rng: Any = None) -> FloatArray:
        nonlocal trials
        if index == 0:  # scipy asks for one trial vector at a time, and all at once is far quicker
            scale = np.interp(generation, (0, max(effort.generations - 1, 1)), (_FIRST_SCALE, _LAST_SCALE))
            base, plus, minus = population[random.random((len(population),) * 2).argsort(axis=1)[:, :3].T]
            crossed = random.random(population.shape) < _CROSSOVER_RATE
            crossed[np.arange(len(population)), random.integers(size, size=len(population))] = True
            trials = np.where(crossed, (base + scale * (plus - minus)) % among, population)
        return trials[index]

    def after_generation(intermediate_result: Any) -> bool:
        nonlocal generation, out_of_time
        generation += 1
        effort.progress(generation / effort.generations, f"generation {generation}")
        out_of_time = generation < effort.generations and monotonic() > deadline
        return out_of_time

    result = differential_evolution(
        lambda vectors: -fitness(_distinct(vectors.T, among)),
        [(0, among)] * size,
        strategy=breed,
        maxiter=effort.generations,
        tol=0,
        rng=effort.seed,
        callback=after_generation,
        polish=False,
        init=first,
        updating="deferred",
        vectorized=True,
    )
    return Found(tuple(_distinct(result.x[None], among)[0].tolist()), -float(result.fun), generation, out_of_time)


def _distinct(vectors: FloatArray, among: int) -> IntArray:
    """Each row as rising indices, where one that repeats gives way to the next that is free."""
    steps = np.arange(vectors.shape[1])
    slack = np.maximum.accumulate(np.sort(vectors.astype(np.int64), axis=1) - steps, axis=1)
    return np.minimum(slack, among - len(steps)) + steps


class SearchingDecoder(Decoder):
    """A decoder whose learning takes long enough to report progress, and to spread its folds over `workers`."""

    search_share: ClassVar[float] = 1.0  # of a calibration's progress; the rest is for `cross_validate`

    def search(self, trials: FloatArray, labels: IntArray, sessions: IntArray, progress: Progress) -> None:
        """`learn`, with progress."""
        raise NotImplementedError

    def learn(self, trials: FloatArray, labels: IntArray, sessions: IntArray) -> None:
        self.search(trials, labels, sessions, watcher(self))

    def calibrate(self, trials: FloatArray, labels: IntArray, validation: Validation) -> FloatArray:
        sessions = np.zeros_like(labels) if validation.sessions is None else validation.sessions
        parts = [train for train, _ in validation.folds] + [np.arange(len(labels))]
        calls = [(self.unfitted(), trials, labels, sessions, part) for part in parts]
        *of_folds, whole = spread(_fit_part, calls, part_of(validation.progress, 0, self.search_share), "search")
        self.__dict__ = whole.__dict__
        rest = replace(validation, progress=part_of(validation.progress, self.search_share, 1))
        return self.cross_validate(of_folds, trials, labels, rest)

    def cross_validate(
        self, of_folds: Sequence[Any], trials: FloatArray, labels: IntArray, validation: Validation
    ) -> FloatArray:
        """The out-of-fold scores, from this decoder's copies as they were fitted on each fold."""
        result = np.zeros((len(labels), len(validation.cuts), self.task.class_count))
        for fitted, (_, test) in zip(of_folds, validation.folds, strict=True):
            held_out, uncued = trials[test], fitted.uncued()
            for index, cut in enumerate(validation.cuts):
                validation.progress(1, "scoring the folds")
                cued = validation.cued_cuts is None or index < validation.cued_cuts
                result[test, index] = (fitted if cued else uncued).scores_of_cuts(held_out, [cut])[:, 0]
        return result


def fit_watched(decoder: Decoder, trials: FloatArray, labels: IntArray, sessions: IntArray, progress: Progress) -> None:
    """Fit any decoder. One that searches reports its progress meanwhile, and so can be cancelled."""
    decoder.__dict__["_progress"] = progress
    try:
        decoder.fit(trials, labels, sessions)
    finally:
        del decoder.__dict__["_progress"]


def watcher(decoder: Decoder) -> Progress:
    """The progress that `fit_watched` was given."""
    return vars(decoder).get("_progress", silent)


def _fit_part(
    decoder: Decoder, trials: FloatArray, labels: IntArray, sessions: IntArray, part: IntArray, progress: Progress
) -> Decoder:
    fit_watched(decoder, trials[part], labels[part], sessions[part], progress)
    return decoder
