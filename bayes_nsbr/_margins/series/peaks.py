"""Each site's values above its threshold, with their rounding undone."""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._margins.empirical.ties import resolution
from bayes_nsbr._margins.series.events import Rows, count_exceedances
from bayes_nsbr._margins.series.ranks import tied_ranks
from bayes_nsbr._margins.series.years import SeriesYears
from bayes_nsbr._types import Floats, Ints


def _unrounded(ordered: Floats, count: int) -> Floats:
    """`ordered` values, largest first, with each tie spread over its rounding interval.

    They are spread as an exponential tail would fill it, whose scale is the mean excess of the
    first `count`. An even spread would overstate the scale of coarsely rounded values.
    """
    step = resolution(ordered[:, None])[0]
    if not step:
        return ordered
    _, above, through = tied_ranks(ordered)
    beyond = (np.arange(len(ordered)) - above + 0.5) / (through - above)
    scale = ordered[:count].mean() - ordered[count] + step / 2
    for _ in range(2):
        within = -scale * np.log1p((1 - beyond) * np.expm1(-step / scale))
        spread = np.sort(ordered - step / 2 + within)[::-1]
        scale = spread[:count].mean() - spread[count]
    return spread


def unrounded_top(column: Floats, rows: Rows, count: int) -> Floats:
    """A site's values at its top `rows`, of which `count` exceed, with their rounding undone."""
    ordered = column[rows]
    # A tie across the last row is spread whole, so that its upper part lands above it.
    n_tied = np.count_nonzero(column == ordered[-1])
    ordered = np.append(ordered[ordered > ordered[-1]], np.full(n_tied, ordered[-1]))
    return _unrounded(ordered, count)[: len(rows)]


@dataclass(frozen=True, eq=False)
class Peaks:
    """The exceedances, largest first. Rows are padded with an excess of 0."""

    level: Floats  # (site,): of the threshold
    count: Ints  # (site,)
    excess: Floats  # (site, rank)
    year: Ints  # (site, rank): a position among the years
    exposure: Floats  # (site, year): the share of a full year that was seen
    share: Floats  # (site,): of the events that pass the threshold
    threshold: float

    @classmethod
    def of(
        cls,
        values: Floats,
        top: Rows,
        years: SeriesYears,
        threshold: float,
        count: Ints | None = None,
    ) -> "Peaks":
        """`top` must reach beyond the threshold. With `count`, some sites may keep more."""
        count = count_exceedances(years.count, threshold) if count is None else count
        level = np.empty(len(count))
        excess = np.zeros((len(count), count.max()))
        for site, k in enumerate(count):
            spread = unrounded_top(values[:, site], top[site, : k + 1], k)
            level[site] = spread[k]
            excess[site, :k] = spread[:k] - spread[k]
        rows = top[:, : count.max()]
        exposure = years.exposure(rows[np.arange(count.max()) < count[:, None]])
        return cls(
            level, count, excess, years.of_row[rows], exposure, count / years.count, threshold
        )

    @property
    def years(self) -> Floats:
        """(site,): how many full years the record is worth."""
        return self.exposure.sum(axis=1)

    @property
    def rate(self) -> Floats:
        """(site,): exceedances in a full year."""
        return self.count / self.years

    @property
    def real(self) -> Floats:
        """(site, rank): 1 for an exceedance, and 0 for padding."""
        return (np.arange(self.excess.shape[1]) < self.count[:, None]).astype(float)

    @property
    def rate_influence(self) -> Floats:
        """(site, year): how far each year moves the log of the rate."""
        counts = self.by_year(self.real)
        return (counts - self.rate[:, None] * self.exposure) / self.count[:, None]

    def by_year(self, terms: Floats) -> Floats:
        """(site, year): the sums of the exceedances' `terms`."""
        sums = np.zeros(self.exposure.shape)
        np.add.at(sums, (np.arange(len(sums))[:, None], self.year), terms * self.real)
        return sums

    def influence(self, terms: Floats) -> Floats:
        """(site, year): how far each year moves the mean of the exceedances' `terms`."""
        mean = (terms * self.real).sum(axis=1) / self.count
        return self.by_year(terms - mean[:, None]) / self.count[:, None]
