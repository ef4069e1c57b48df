"""Records of a series, as the few events that could pass a site's 2-year level.

The pool's events are each simulated given that one site passes a low level. An event in which C
sites pass it then comes C times too often, so a record takes it C times less often. Wide events,
which the checks are about, are thus plentiful in a small pool, whatever the number of steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_nsbr._margins.series.events import SeriesEvents
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.records.record import Record
from bayes_nsbr._types import Bools, Floats, Ints

SHORTEST_PERIOD = 2  # whose level these records hold
_FULL_ENOUGH = 0.7  # of a year's steps, for a site's year to count
_POOL_VALUES = 500_000
_POOL_RECORDS = 3, 40  # the least and the most years in the pool, in lengths of the record


@dataclass(frozen=True, eq=False)
class _Calendar:
    """When the sites report. A year that is too short at a site is all gaps there."""

    year: Ints  # (step,), from 0
    reports: Bools  # (step, site)
    present: Bools  # (year, site)
    steps_a_year: float

    @classmethod
    def of(cls, events: SeriesEvents, index: Ints) -> "_Calendar":
        values = events.series.values
        reports = np.column_stack([~np.isnan(values[:, site]) for site in index])
        _, starts, year, steps = np.unique(events.series["year"].values, True, True, True)
        steps_a_year = float(np.median(steps))
        counts = np.array([part.sum(axis=0) for part in np.split(reports, starts[1:])])
        present = counts >= _FULL_ENOUGH * steps_a_year
        return cls(year, reports & present[year], present, steps_a_year)

    def record(self, heights: Floats, steps: Ints) -> Record:
        """From events at rising `steps`, with `heights` (event, site) below 1, and 0 if low."""
        years, sites = self.present.shape
        event, site = np.nonzero((heights > 0) & self.reports[steps])
        height = heights[event, site]
        year = self.year[steps[event]]
        maxima = np.zeros((sites, years))
        np.maximum.at(maxima, (site, year), height)

        # With its position added to each site's heights, one search ranks them all.
        ladder = (np.sort(maxima, axis=1) + np.arange(sites)[:, None]).ravel()
        reached = np.searchsorted(ladder, height + site, side="right") - site * years
        count = self.present.sum(axis=0)[site]
        rank = ((reached - (years - count)) / (count + 1)).astype(np.float32)

        high = rank > 1 - 1 / SHORTEST_PERIOD
        kept, column = np.unique(event[high], return_inverse=True)
        ranks = np.zeros((sites, len(kept)), np.float32)
        ranks[site[high], column] = rank[high]
        yearly = np.zeros((sites, years), np.float32)
        np.maximum.at(yearly, (site[high], year[high]), rank[high])
        return Record(ranks, yearly, self.year[steps[kept]], self.reports[steps[kept]].sum(axis=1))


@dataclass(frozen=True, eq=False)
class EventPool:
    """The `real` record, and simulated `heights` (event, site) that are worth `pool_years`."""

    calendar: _Calendar
    real: Record
    heights: Floats
    pool_years: float

    @classmethod
    def of(
        cls, events: SeriesEvents, index: Ints, draws: Draws, rng: np.random.Generator
    ) -> "EventPool":
        """For the series at the sites `index`, which are those of the `draws`."""
        calendar = _Calendar.of(events, index)
        sites = len(index)
        per_year = draws.process.per_block

        # A level two standard errors below the median of a typical site's yearly maxima.
        length = max(np.median(calendar.present.sum(axis=0)), 8)
        chance = float(draws.process.chance(1 / (0.5 + 1 / np.sqrt(length))))
        a_year = per_year * chance * sites
        in_record = a_year * len(calendar.year) / calendar.steps_a_year
        size = np.clip(_POOL_VALUES / sites, *np.multiply(_POOL_RECORDS, in_record))
        each = int(np.ceil(size / len(draws) / sites))
        anchors = np.tile(np.arange(sites), each)
        z = np.vstack([draw.given_exceedance(anchors, chance, len(anchors), rng) for draw in draws])
        heights = np.maximum(1 + np.expm1(-1 / z) / chance, 0) / 2
        return cls(calendar, _real_record(events.top[index], calendar), heights, len(z) / a_year)

    @property
    def present(self) -> Bools:
        return self.calendar.present

    @property
    def _taken(self) -> float:
        """The chance that a record takes an event in which one site passes the low level."""
        return len(self.calendar.year) / self.calendar.steps_a_year / self.pool_years

    @property
    def share(self) -> float:
        """At most how much of the pool's joint exceedances one record takes."""
        return self._taken / 2

    def records(self, count: int, rng: np.random.Generator) -> Iterator[Record]:
        """The real record, and then `count` simulated ones.

        Each event falls on a random step of the real record, and gets that step's gaps.
        """
        yield self.real
        chances = self._taken / np.maximum(np.count_nonzero(self.heights, axis=1), 1)
        for _ in range(count):
            taken = rng.permutation(np.flatnonzero(rng.uniform(size=len(chances)) < chances))
            steps = np.sort(rng.integers(len(self.calendar.year), size=len(taken)))
            yield self.calendar.record(self.heights[taken], steps)


def _real_record(top: Ints, calendar: _Calendar) -> Record:
    """From the steps of each site's largest values (site, rank), in which ties are broken."""
    site, rank = np.nonzero(top >= 0)
    steps, event = np.unique(top[site, rank], return_inverse=True)
    heights = np.zeros((len(steps), len(top)))
    heights[event, site] = 1 / (rank + 2)
    return calendar.record(heights, steps)
