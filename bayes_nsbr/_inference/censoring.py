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
from bayes_nsbr._margins.series.events import SeriesEvents, count_exceedances
from bayes_nsbr._margins.series.order import largest_rows
from bayes_nsbr._margins.series.requirements import too_coarse
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Bools, Floats, Ints

_FEWEST_YEARS = 10
_STRETCHES = 30  # that stand in for years
_SPARE = 2.5  # times as many values are kept as exceed, for ranking parts of the record


def exceedances_of(margins: Margins) -> tuple[xr.DataArray, Exceedances]:
    """The yearly maxima of a series with fitted margins, and its exceedances by their ranks.

    Each year is a block, and a run of its own.
    """
    events = margins._events
    assert events is not None
    years, found = _by_year(events, ~np.isnan(events.series.values), events.top)
    return margins.frechet.reindex(time=years), found


def _by_year(events: SeriesEvents, present: Bools, top: Ints) -> tuple[Ints, Exceedances]:
    """The years with any value, and the exceedances in them. `present` and `top` count all steps."""
    filled = filled_rows(events.series.values)
    years, blocks = np.unique(events.series["year"].values[filled], return_inverse=True)
    top = np.where(top < 0, -1, (filled.cumsum() - 1)[top])
    found = Exceedances.of(present[filled], blocks, top, None, events.threshold, estimated=True)
    return years, found


def stratified_exceedances(
    margins: Margins, strata: Strata, stratum: Ints, sites: Ints | None = None
) -> Exceedances:
    """The same with each step in a `stratum`, within which it is ranked; at some `sites`, or all.

    The margins know no seasons, and a season with more exceedances would pass for one with other
    dependence. Where a site has too few distinct values for a tail, as in a dry season, that
    stratum counts as a gap.
    """
    events = margins._events
    assert events is not None
    series = events.series if sites is None else events.series.isel(site=sites)
    values = series.values
    points = coordinates.points(series)
    rng = np.random.default_rng(0)  # for ties, which every fit to these margins breaks alike
    present = np.zeros((len(values), len(strata), values.shape[1]), bool)
    tops = []
    for k in range(len(strata)):
        steps = np.flatnonzero(stratum == k)
        seen = ~np.isnan(values[steps])
        count = count_exceedances(seen.sum(axis=0), events.threshold)
        top = np.full((len(count), 1), -1)
        if len(own := np.flatnonzero(count)):
            part = values[np.ix_(steps, own)]
            sizes = np.minimum(np.ceil(_SPARE * count).astype(int), seen.sum(axis=0))[own]
            rows = largest_rows(part, sizes, points[own], margins._ties, rng)
            usable = ~too_coarse(part, rows, count[own])
            top = np.full((len(count), rows.shape[1]), -1)
            top[own[usable]] = np.where(rows < 0, -1, steps[rows])[usable]
        present[steps, k] = seen & (top[:, 0] >= 0)
        tops.append(top)
    longest = max(top.shape[1] for top in tops)
    top = np.vstack([np.pad(t, ((0, 0), (0, longest - t.shape[1])), constant_values=-1) for t in tops])
    found = _by_year(events, present.reshape(len(values), -1), top)[1]
    return replace(found, strata=strata)


def censor(z: xr.DataArray, threshold: float, estimated: bool) -> tuple[xr.DataArray, Exceedances]:
    """The same for unit Fréchet steps `z` (time, site), whose values are kept as they are."""
    filled = filled_rows(z.values)
    if not filled.any():
        raise InputError("z has no values, only gaps.")
    values = z.values[filled]
    labels = _years(z)[filled]
    by_block = np.argsort(labels, kind="stable")
    values = values[by_block]
    years, starts, blocks = np.unique(labels[by_block], return_index=True, return_inverse=True)

    exceeding = (values > -1 / np.log(threshold)).sum(axis=0).max()
    kept = max(1, int(exceeding * (_SPARE if estimated else 1)))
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
