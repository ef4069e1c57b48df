"""From a series, or its fitted margins, to the exceedances that a censored likelihood takes."""

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.observations import filled_rows
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._types import Floats, Ints

_FEWEST_YEARS = 10
_STRETCHES = 30  # that stand in for years
_SPARE = 2.5  # times as many values are kept as exceed, for ranking parts of the record


def exceedances_of(margins: Margins) -> tuple[xr.DataArray, Exceedances]:
    """The yearly maxima of a series with fitted margins, and its exceedances by their ranks.

    Each year is a block, and a run of its own.
    """
    events = margins._events
    assert events is not None
    present = ~np.isnan(events.series.values)
    filled = present.any(axis=1)
    years, blocks = np.unique(events.series["year"].values[filled], return_inverse=True)
    top = np.where(events.top < 0, -1, (filled.cumsum() - 1)[events.top])
    found = Exceedances.of(present[filled], blocks, top, None, events.threshold, estimated=True)
    return margins.frechet.reindex(time=years), found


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
