import numpy as np
import pytest

from bci_server.decoders.search import Effort, evolve_subset, genetic_search

PEAK = (5, 1, 7)
PLANTED = (3, 11, 12, 27)


def hill(genome):
    return -float(np.abs(np.subtract(genome, PEAK)).sum())


def nearness(subsets):
    assert (np.diff(subsets) > 0).all()
    return -np.abs(subsets - PLANTED).sum(axis=1).astype(float)


def genetic(effort):
    return genetic_search(hill, (9, 9, 9), (0, 0, 0), effort)


def differential(effort):
    return evolve_subset(nearness, 30, 4, effort)


def test_the_genetic_search_finds_the_peak_and_stops_without_gain():
    found = genetic(Effort(50, 1000, 60, 0))
    assert (found.best, found.fitness, found.out_of_time) == (PEAK, 0, False)
    assert 30 < found.generations < 60


def test_the_first_genome_wins_ties():
    assert genetic_search(lambda genome: 1.0, (9, 9), (4, 2), Effort(10, 5, 60, 0)).best == (4, 2)


def test_differential_evolution_finds_a_planted_subset():
    assert differential(Effort(30, 100, 60, 0)).best == PLANTED


@pytest.mark.parametrize("search", [genetic, differential])
class TestEverySearch:
    def test_the_seed_fixes_the_result(self, search):
        results = [search(Effort(6, 2, 60, seed)) for seed in (0, 1, 2, 0)]
        assert results[0] == results[3]
        assert len(set(results)) > 1

    def test_it_ends_when_its_time_is_up(self, search):
        found = search(Effort(10, 1000, -1, 0))
        assert (found.generations, found.out_of_time) == (1, True)

    def test_progress_rises_and_cancels(self, search):
        shares = []

        def progress(share, stage):
            shares.append(share)
            if share > 0.02:
                raise InterruptedError

        with pytest.raises(InterruptedError):
            search(Effort(30, 100, 60, 0, progress))
        assert shares == sorted(shares)
