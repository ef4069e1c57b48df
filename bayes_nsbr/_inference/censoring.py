"""From a series, or its fitted margins, to the exceedances that a censored likelihood takes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.observations import filled_rows
from bayes_nsbr._likelihood.strata import Strata
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.series.events import SPARE, count_exceedances, count_kept
from bayes_nsbr._margins.series.order import largest_rows
from bayes_nsbr._margins.series.requirements import too_coarse
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Bools, Floats, Ints

_FEWEST_YEARS = 10
_STRETCHES = 30  # that stand in for years


def exceedances_of(margins: Margins) -> tuple[xr.DataArray, Exceedances]:
    """The yearly maxima of a series with fitted margins, and its exceedances by their ranks.

    Each year is a block, and a run of its own.
    """
    events = margins._events
    assert events is not None
    present = ~np.isnan(events.series.values)
    filled = filled_rows(events.series.values)
    years, found = _by_year(events.series, present, events.top, events.threshold, filled)
    return margins.frechet.reindex(time=years), found


def _by_year(
    series: xr.DataArray, present: Bools, top: Ints, threshold: float, filled: Bools
) -> tuple[Ints, Exceedances]:
    """The years of the `filled` steps, and the exceedances in them."""
    years, blocks = np.unique(series["year"].values[filled], return_inverse=True)
    top = np.where(top < 0, -1, (filled.cumsum() - 1)[top])
    return years, Exceedances.of(present[filled], blocks, top, None, threshold, estimated=True)


def stratified_exceedances(
    series: xr.DataArray, threshold: float, strata: Strata, stratum: Ints, filled: Bools, ties: str
) -> Exceedances:
    """The same with each step in a `stratum`, within which it is ranked.

    The margins know no seasons, and a season with more exceedances would pass for one with other
    dependence. The blocks are the years of the `filled` steps.
    """
    values = series.values
    points = coordinates.points(series)
    present = np.zeros((len(values), len(strata), values.shape[1]), bool)
    tops = []
    for k in range(len(strata)):
        steps = np.flatnonzero(stratum == k)
        top = _largest(values[steps], threshold, points, ties)
        tops.append(np.where(top < 0, -1, steps[top]))
        present[steps, k] = ~np.isnan(values[steps]) & (top[:, 0] >= 0)
    longest = max(top.shape[1] for top in tops)
    tops = [np.pad(top, ((0, 0), (0, longest - top.shape[1])), constant_values=-1) for top in tops]
    copies = present.reshape(len(values), -1)
    return replace(_by_year(series, copies, np.vstack(tops), threshold, filled)[1], strata=strata)


def _largest(values: Floats, threshold: float, points: Floats, ties: str) -> Ints:
    """As `largest_rows`. A site with too few levels for a tail, as in a dry season, has none."""
    seen = np.count_nonzero(~np.isnan(values), axis=0)
    count = count_exceedances(seen, threshold)
    sites = np.flatnonzero(count)
    if not len(sites):
        return np.full((len(count), 1), -1)
    own = values[:, sites]
    sizes = count_kept(seen, threshold)[sites]
    rng = np.random.default_rng(0)  # for ties, which every fit to these values breaks alike
    rows = largest_rows(own, sizes, points[sites], ties, rng)
    top = np.full((len(count), rows.shape[1]), -1)
    top[sites] = np.where(too_coarse(own, rows, count[sites])[:, None], -1, rows)
    return top


def by_years(z: xr.DataArray) -> xr.DataArray:
    """The steps of `z` that hold a value, in the order of their coordinate `year`."""
    filled = filled_rows(z.values)
    if not filled.any():
        raise InputError("z has no values, only gaps.")
    years = _years(z)
    order = np.flatnonzero(filled)[np.argsort(years[filled], kind="stable")]
    return z.assign_coords(year=("time", years)).isel(time=order)


def censor(z: xr.DataArray, threshold: float, estimated: bool) -> tuple[xr.DataArray, Exceedances]:
    """`exceedances_of` for unit Fréchet steps from `by_years`, whose values stay as they are."""
    values = z.values
    years, starts, blocks = np.unique(z["year"].values, return_index=True, return_inverse=True)

    exceeding = (values > -1 / np.log(threshold)).sum(axis=0).max()
    kept = max(1, int(exceeding * (SPARE if estimated else 1)))
    top = np.argsort(-values, axis=0, kind="stable")[:kept]  # Gaps sort last.
    largest = np.take_along_axis(values, top, axis=0)
    top[np.isnan(largest)] = -1
    found = Exceedances.of(
        ~np.isnan(values), blocks, top.T, largest.T, threshold, estimated=estimated
    )
    maxima: Floats = np.fmax.reduceat(values, starts)
    sites = z.isel(time=0, drop=True).coords
    return xr.DataArray(maxima, {"time": years, **sites}, ("time", "site")), found


def _years(z: xr.DataArray) -> Ints:
    """Each step's year. Without dates, or with few years, equal stretches of the steps stand in."""
    count = z.sizes["time"]
    dates = Dates.of(z["time"].values)
    if "year" in z.coords and z["year"].dims == ("time",):
        return z["year"].values
    if dates is not None and len(np.unique(dates.months // 12)) >= _FEWEST_YEARS:
        return dates.months // 12
    return np.arange(count) * min(_STRETCHES, count) // count
