"""The years of a series: how full they are, and their maxima."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_nsbr._files.blocks.scan import COMPLETENESS
from bayes_nsbr._margins.series.events import Rows
from bayes_nsbr._types import Bools, Floats, Ints

_FULL = 0.97  # of the longest year's steps, which allows for leap days


def _run_starts(labels: Ints) -> Ints:
    """The rows at which a new label begins."""
    return np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))


def _count_present(values: Floats, starts: Ints) -> Ints:
    """(run, site): how many values each run of rows has."""
    return np.array([(~np.isnan(run)).sum(axis=0) for run in np.split(values, starts[1:])])


def _months(series: xr.DataArray) -> Ints:
    """0 to 11, or all 0 for steps without dates."""
    month = getattr(series.indexes["time"], "month", None)
    return np.zeros(series.sizes["time"], dtype=int) if month is None else np.asarray(month) - 1


@dataclass(frozen=True, eq=False)
class SeriesYears:
    """The rows of a series, counted by year and by month."""

    labels: Ints  # (year,)
    of_row: Ints  # (time,): a position in `labels`
    month: Ints  # (time,)
    rows: Ints  # (year, month)
    present: Ints  # (year, month, site)
    full: Bools  # (year,): those that the time axis covers from end to end

    @classmethod
    def of(cls, series: xr.DataArray, full: Bools | None = None) -> "SeriesYears":
        """Events take `full` from the steps that they were made of."""
        labels, of_row = np.unique(series["year"].values, return_inverse=True)
        month = _months(series)
        cell = 12 * of_row + month
        rows = np.bincount(cell, minlength=12 * len(labels)).reshape(-1, 12)
        starts = _run_starts(cell)
        present = np.zeros((*rows.shape, series.sizes["site"]), dtype=int)
        np.add.at(present, (of_row[starts], month[starts]), _count_present(series.values, starts))
        if full is None:
            full = rows.sum(axis=1) >= _FULL * rows.sum(axis=1).max()
        return cls(labels, of_row, month, rows, present, full)

    @property
    def rows_a_year(self) -> float:
        """The number of rows in a full year or season."""
        return float(np.median(self.rows[self.full].sum(axis=1)))

    @property
    def count(self) -> Ints:
        """(site,): the number of values."""
        return self.present.sum(axis=(0, 1))

    @property
    def complete(self) -> Bools:
        """(year, site): whether there are enough values for a yearly maximum."""
        return self.present.sum(axis=1) >= COMPLETENESS * self.rows_a_year

    def exposure(self, exceeding: Rows) -> Floats:
        """(site, year): the share of a full year's exceedances that the site could have seen.

        `exceeding` lists the rows of all sites' exceedances. A gap counts for as much as its
        months do among them, so a gauge that is shut in winter misses no heatwave.
        """
        found = np.bincount(self.month[exceeding], minlength=12)
        chance = (found + 0.5) / (self.present.sum(axis=(0, 2)) + 0.5) * self.present.any((0, 2))
        in_full_year = np.median(self.rows[self.full] @ chance)
        return np.einsum("yms,m->sy", self.present, chance) / in_full_year


def yearly_maxima(series: xr.DataArray, years: SeriesYears) -> xr.DataArray:
    """(year, site), with NaN where a site's year is not complete."""
    runs = np.split(series.values, _run_starts(years.of_row)[1:])
    values = np.where(years.complete, [np.fmax.reduce(run, axis=0) for run in runs], np.nan)
    coords = {name: c.variable for name, c in series.coords.items() if "time" not in c.dims}
    attrs = {name: value for name, value in series.attrs.items() if name != "step"}
    return xr.DataArray(
        values,
        coords | {"time": years.labels},
        ("time", "site"),
        name=series.name,
        attrs=attrs | {"block": "year"},
    )
