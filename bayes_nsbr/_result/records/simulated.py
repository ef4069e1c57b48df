"""Simulated records with the length, the gaps and the ranking of the real one, at little cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_nsbr._diagnostics.madogram import FEWEST_BLOCKS
from bayes_nsbr._diagnostics.replicates import distance_classes, some_sites
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.records.blocks import BlockPool
from bayes_nsbr._result.records.events import EventPool
from bayes_nsbr._result.records.record import Record
from bayes_nsbr._seeds import RiskStream, generator, whole_seed
from bayes_nsbr._types import Bools, Floats, Ints

SITES, RECORDS = 100, 200
LEVEL = 0.05  # of each test against them
_DRAWS = 8  # of the posterior, which the pool mixes


@dataclass(frozen=True, eq=False)
class SimulatedRecords:
    """The real record and `count` from the `pool`, at the `sites` whose positions are `index`."""

    index: Ints
    sites: Sites
    pool: BlockPool | EventPool
    count: int
    seed: int

    @classmethod
    def of(
        cls, draws: Draws, margins: Margins, max_sites: int, count: int, seed: int
    ) -> "SimulatedRecords":
        where = draws.sites
        rng = generator(seed, RiskStream.CHECKS)
        index = some_sites(where.points, np.zeros(len(where), int), max_sites, rng)
        mixed = draws.at(index).shuffled(_DRAWS, rng)
        pool: BlockPool | EventPool
        if margins._events is None:
            pool = BlockPool.of(margins.frechet.values, index, mixed, rng)
        else:
            pool = EventPool.of(margins._events, index, mixed, rng)
        return cls(index, where.take(index), pool, count, whole_seed(rng))

    @property
    def of_events(self) -> bool:
        return isinstance(self.pool, EventPool)

    @property
    def present(self) -> Bools:
        """(year, site): where the record has a maximum."""
        return self.pool.present

    @property
    def length(self) -> int:
        """The typical site's number of maxima."""
        return int(np.median(self.present.sum(axis=0)))

    @cached_property
    def pairs(self) -> Ints:
        """The pairs (n, 2) that have enough years in common."""
        return np.argwhere(np.triu(1.0 * self.present.T @ self.present >= FEWEST_BLOCKS, 1))

    def pairs_by_distance(self, classes: int) -> list[Ints]:
        """Those pairs in up to so many classes of distance, none of them empty."""
        cell = distance_classes(self.sites.distance(*self.pairs.T), classes)
        return [self.pairs[cell == k] for k in np.unique(cell)]

    def __iter__(self) -> Iterator[Record]:
        """The real record and then the simulated ones, which are the same every time."""
        return iter(self._kept) if self.of_events else self._drawn()

    def _drawn(self) -> Iterator[Record]:
        return self.pool.records(self.count, generator(self.seed))

    @cached_property
    def _kept(self) -> list[Record]:
        """Records of events are slower to draw than those of maxima."""
        return list(self._drawn())

    def shares(self, groups: list[Ints], periods: Floats) -> Floats:
        """(record, group, period): how often the pairs of each group share their exceedances.

        That is the share of the years in which one site passes its level that have an event in
        which both do.
        """
        size = len(self.sites)
        member = np.zeros((len(groups), size, size), np.float32)
        for own, group in zip(member, groups, strict=True):
            own[*group.T] = own[*group.T[::-1]] = 1
        partners = (member @ self.present.T.astype(np.float32)).reshape(len(groups), -1)
        in_group = member.reshape(len(groups), -1)

        def of_one(record: Record) -> Floats:
            together = np.array([record.years_together(period).ravel() for period in periods])
            above = np.array([record.exceeding_years(p).ravel() for p in periods], np.float32)
            return in_group @ together.T / np.maximum(partners @ above.T, 1, dtype=float)

        return np.array([of_one(record) for record in self])

    def scores(self, statistics: Floats) -> Floats:
        """Statistics (record, ...) in standard deviations from the simulated records' mean.

        Records from one pool vary less than fresh ones, and their mean has an error. The real
        record's score is lowered to allow for both.
        """
        simulated = statistics[1:]
        departures = statistics - simulated.mean(axis=0)
        scores = departures / np.maximum(simulated.std(axis=0), 1e-9)
        scores[0] = departures[0] / self.spread(statistics)
        return scores

    def spread(self, statistics: Floats) -> Floats:
        """The standard deviation by which `scores` measures the real record."""
        share = self.pool.share
        return np.maximum(statistics[1:].std(axis=0), 1e-9) * np.sqrt((1 + share) / (1 - share))


def upper_tail(statistics: Floats) -> Floats:
    """The share of the records, the real one first and included, that reach its statistic."""
    return np.mean(statistics >= statistics[0], axis=0)


def both_tails(statistics: Floats) -> Floats:
    return np.minimum(2 * np.minimum(upper_tail(statistics), upper_tail(-statistics)), 1)
