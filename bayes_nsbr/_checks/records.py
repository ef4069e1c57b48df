"""Simulated records with the length, the gaps and the ranking of the real one, at little cost.

Blocks are independent, so many records can be drawn from one pool of exact blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from bayes_nsbr._diagnostics.replicates import some_sites
from bayes_nsbr._likelihood.observations import filled_rows
from bayes_nsbr._result.result import Result, draws_of, sites_of
from bayes_nsbr._seeds import RiskStream, generator, whole_seed
from bayes_nsbr._types import Floats, Ints

SITES, RECORDS = 100, 200
_DRAWS = 8  # of the posterior, which the pool mixes


@dataclass(frozen=True, eq=False)
class SimulatedRecords:
    """The `data` (time, site) at the sites `index`, and `count` records from the `pool`."""

    index: Ints
    data: Floats
    pool: Floats
    count: int
    seed: int

    @classmethod
    def of(cls, result: Result, max_sites: int, count: int, seed: int) -> "SimulatedRecords":
        where = sites_of(result)
        rng = generator(seed, RiskStream.CHECKS)
        index = some_sites(where.points, np.zeros(len(where), int), max_sites, rng)
        z = result.margins.frechet.values
        data = z[filled_rows(z)][:, index]
        size = max(int(np.clip(20 * len(data), 2000, 8000)), 4 * len(data))
        draws = draws_of(result).at(index).shuffled(_DRAWS, rng)
        pool = np.vstack([draw.simulate(size // _DRAWS, rng) for draw in draws])
        return cls(index, data, pool, count, whole_seed(rng))

    def __iter__(self) -> Iterator[Floats]:
        """The real record and then the simulated ones (site, time).

        They hold ranks over n + 1, and 0 at the gaps.
        """
        gaps = np.isnan(self.data.T).copy("C")
        rng = generator(self.seed)
        scale = (~gaps / ((~gaps).sum(axis=1, keepdims=True) + 1)).astype(np.float32)
        yield rankdata(np.where(gaps, np.inf, self.data.T), axis=1).astype(np.float32) * scale
        ranks = np.empty_like(scale)
        steps = np.arange(1, len(self.data) + 1)
        for _ in range(self.count):
            values = rng.choice(self.pool, len(self.data), replace=False).T.copy("C")
            values[gaps] = np.inf
            np.put_along_axis(ranks, values.argsort(axis=1), steps, axis=1)  # These have no ties.
            yield ranks * scale

    def scores(self, statistics: Floats) -> Floats:
        """Statistics (record, ...) in standard deviations from the simulated records' mean.

        Records from one pool vary less than fresh ones, and their mean has an error. The real
        record's score is lowered to allow for both.
        """
        simulated = statistics[1:]
        share = len(self.data) / len(self.pool)
        scores = (statistics - simulated.mean(axis=0)) / np.maximum(simulated.std(axis=0), 1e-9)
        scores[0] *= np.sqrt((1 - share) / (1 + share))
        return scores


def upper_tail(statistics: Floats) -> Floats:
    """The share of the records, the real one first and included, that reach its statistic."""
    return np.mean(statistics >= statistics[0], axis=0)


def both_tails(statistics: Floats) -> Floats:
    return np.minimum(2 * np.minimum(upper_tail(statistics), upper_tail(-statistics)), 1)
