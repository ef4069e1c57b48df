"""A series that is already in memory, checked and given the layout of `read_series`."""

import os
import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._files.arrays import as_maxima, describes_itself, oriented_matrix
from bayes_nsbr._files.blocks.calendars import YEAR, Block, Dates
from bayes_nsbr._files.located import located_series
from bayes_nsbr._files.netcdf.times import decode_times, is_counted, plain_times
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.regular.clock import Clock, on_clock
from bayes_nsbr._files.regular.seasons import SeasonRows, dates_of, saved_choice, season_rows
from bayes_nsbr._files.regular.survey import require_room
from bayes_nsbr._files.regular.undated import (
    is_undated,
    maxima_refusal,
    own_years,
    undated_refusal,
)
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Floats, Ints

_SOURCE = "The DataArray"


def as_series(values: Any) -> xr.DataArray:
    """`values` as a float64 (time, site) series on a regular step, with the coordinate `year`.

    No site is dropped or moved. The numbers are not copied unless rows have to be added, dropped
    or sorted, so the caller must not write to them.
    """
    if not isinstance(values, xr.DataArray):
        is_path = isinstance(values, str | os.PathLike)
        raise InputError(
            f"A series must be a dated DataArray (time, site), not "
            f"{'a path' if is_path else type(values).__name__}. Pass a file, a table or a Dataset "
            "through read_series first. For block maxima, use `fit`."
        )
    if "block" in values.attrs:
        raise maxima_refusal(_SOURCE)
    if "site" in values.coords and values["site"].ndim == 0:
        raise InputError(
            f"{_SOURCE} is one site's values, with no dimension `site`. Select with a list, as in "
            "`series.sel(site=['A'])`."
        )
    if describes_itself(values):
        return _from_grid(values)
    array = _with_checked_sites(oriented_matrix(values))
    if "year" in array.coords and array["year"].dims == ("site",):
        array = array.rename(year="site_year")
    if is_undated(array):
        year = own_years(array, _SOURCE)
        array = array.assign_coords(time=array["time"].values, year=("time", year))
        return array.assign_attrs(step=array.attrs.get("step", "step"))
    return _on_regular_step(array)


def _from_grid(grid: xr.DataArray) -> xr.DataArray:
    reading = Reading({})
    series, _ = located_series(grid, None, reading, keep_sites=True)
    return _with_checked_sites(series).assign_attrs(reading=reading.close(_SOURCE))


def _with_checked_sites(array: xr.DataArray) -> xr.DataArray:
    """`array` in float64, with ids and places as maxima have them, and no impossible value."""
    require_room(_SOURCE, *array.shape)
    if array.dtype.kind not in "fiub":
        raise InputError(f"A series must hold real numbers, not {array.dtype}.")
    of_sites = {name: c.variable for name, c in array.coords.items() if c.dims == ("site",)}
    # One empty row is enough for `as_maxima` to check the sites, and spares a copy of the rest.
    row = xr.DataArray(np.zeros((1, array.shape[1])), dims=("time", "site"), coords=of_sites)
    checked = as_maxima(row).isel(time=0, drop=True)
    array = array.drop_vars(list(of_sites)).assign_coords(checked.coords)
    array = array.copy(deep=False, data=np.asarray(array.values, dtype=np.float64))
    array.name = "series"
    lowest = np.fmin.reduce(array.values)
    if (infinite := np.isinf(lowest) | np.isinf(np.fmax.reduce(array.values))).any():
        ids = list_some(array["site"].values[infinite])
        raise InputError(f"Site {ids} has an infinite value. Use NaN for a gap.")
    for code in (-9999, -999):
        if "reading" not in array.attrs and (lowest == code).any():
            message = f"{code} is among the values. If it marks a gap, replace it with NaN."
            warnings.warn(message, DataWarning, stacklevel=4)
    return array


def _on_regular_step(array: xr.DataArray) -> xr.DataArray:
    time = _times(array)
    values = array.values
    seen = ~np.isnan(np.fmax.reduce(values, axis=1))
    if not seen.any():
        raise InputError(f"{_SOURCE} has no values, only gaps.")
    # The rows of a series that was read are its steps. Otherwise each site may keep its own hour.
    sample = None if "step" in array.attrs else ~np.isnan(values[:, :: values.shape[1] // 50 + 1])
    clock = Clock.of(time, _SOURCE, sample)
    rows = season_rows(clock, clock.ticks[seen], saved_choice(array.attrs, dates_of(time)), _SOURCE)
    year, months = _years(array, clock, rows)
    if np.array_equal(rows.ticks, clock.ticks):
        series = array.assign_coords(time=rows.time)
    else:
        of_sites = {name: c.variable for name, c in array.coords.items() if "time" not in c.dims}
        series = xr.DataArray(
            _in_rows(array, time, clock, rows),
            dims=("time", "site"),
            coords={"time": rows.time, **of_sites},
            name="series",
        )
    series.attrs = {name: item for name, item in array.attrs.items() if name != "months"}
    if months != YEAR:
        series.attrs["months"] = months.label
    return series.assign_coords(year=("time", year)).assign_attrs(step=clock.words)


def _times(array: xr.DataArray) -> Any:
    """The dates of the rows, each of which occurs once."""
    if is_counted(array["time"].variable) or isinstance(array["time"].values[0], str):
        reading = Reading({})
        time = decode_times(array.coords.to_dataset(), "time", _SOURCE, reading)
        reading.close(_SOURCE)
    else:
        time = plain_times(array["time"].to_index())
    if time.dtype.kind == "M" and np.isnat(time).any():
        raise InputError(f"{_SOURCE} has missing times. Remove those steps.")
    if Dates.of(time) is None:
        raise undated_refusal(time, _SOURCE)
    stamps, counts = np.unique(time, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"{_SOURCE} has the time {time_label(stamps[counts.argmax()])} twice. Remove the "
            "overlap, as with xarray's `drop_duplicates('time')`."
        )
    return time


def _in_rows(array: xr.DataArray, time: Any, clock: Clock, rows: SeasonRows) -> Floats:
    """A copy of the values, with each in the row of its step."""
    require_room(_SOURCE, len(rows.ticks), array.shape[1])
    values = array.values
    if len(np.unique(clock.ticks)) < len(time):
        sites = array["site"].to_index().to_frame()
        series = Series.of_matrix(_SOURCE, values, time, sites)
        series, clock = on_clock(series, clock, Reading({"missing": []}))
        values = series.parts[0].values.values
    filled = np.full((len(rows.ticks), array.shape[1]), np.nan)
    for row, step in zip(rows.positions(clock.ticks), values, strict=True):
        if row >= 0:
            filled[row] = step
    return filled


def _years(array: xr.DataArray, clock: Clock, rows: SeasonRows) -> tuple[Ints, Block]:
    """Each row's year, and the months that the years span. The array's own `year` has priority."""
    if "year" not in array.coords or array["year"].dims != ("time",):
        return rows.year, rows.months
    order = np.argsort(clock.ticks, kind="stable")
    own = own_years(array["year"][order], _SOURCE)
    positions = rows.positions(clock.ticks[order])
    own = own[positions >= 0]
    positions = positions[positions >= 0]
    for first in range(12):
        block = Block(first, 12, 12)
        year = rows.dates.labels(block.starts(rows.dates.months), block)
        if not np.array_equal(year[positions], own):
            continue
        if block == YEAR and "months" not in array.attrs:
            # Winters that were cut out of calendar years are joined again.
            return rows.year, rows.months
        return year, block if rows.months == YEAR else rows.months
    # These years follow no month. A row that was added takes that of the row before it.
    before = np.searchsorted(positions, np.arange(len(rows.ticks)), side="right") - 1
    return own[np.maximum(before, 0)], rows.months
