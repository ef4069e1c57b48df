"""From a file, or a pandas or xarray object, to block maxima or a regular series."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.scan import COMPLETENESS
from bayes_nsbr._files.located import located_series, read_blocks, read_located
from bayes_nsbr._files.options import Reading

_Path = str | os.PathLike[str]


def read_maxima(
    path: _Path | Iterable[_Path] | pd.DataFrame | xr.DataArray | xr.Dataset,
    sites: _Path | pd.DataFrame | None = None,
    *,
    variable: str | None = None,
    block: str | None = None,
    extreme: str | None = None,
    completeness: float | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    select: Mapping[str, Any] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    flagged: str | None = None,
    unlisted: str | None = None,
    duration: int | None = None,
    running: str | None = None,
    trace: float | str | Iterable[float | str] | None = None,
    absent: str | None = None,
    accumulated: str | None = None,
) -> xr.DataArray:
    """Read block maxima, or a daily or hourly series that is reduced to them.

    Parameters
    ----------
    path
        A CSV, TSV, xlsx, Parquet, NetCDF or R file, compressed or not; a Zarr store; a folder, a
        pattern or a list of such files, which are read as one series; or a pandas or xarray object.
    sites
        A table with the columns site, and lon and lat or x and y, if `path` has no coordinates.
        Its other columns come along.
    variable
        The column, NetCDF variable, R object or GHCN element that holds the values, if there are
        several.
    block
        "year", "month", "season", "water-year", or months such as "DJF" or "apr-oct". By default
        a series finer than monthly gives yearly maxima, and anything else is taken to be maxima
        already. "none" takes any values as they are.
    extreme
        "max", the default, or "min". Minima are returned negated, with attrs["extreme"] = "min".
    completeness
        The share of its values that a block needs, by default 0.9.
    missing
        Numbers or words that mark a gap, besides blanks, NA and the like. An empty list says
        that a value such as -9999 is real.
    columns
        Names for any of the roles site, time, lon, lat, x and y, as in {"site": "gauge"}.
    select
        One value of a column or dimension to keep, as in {"level": 850}.
    dates
        "day-first", "month-first", "excel", "unix", "labels", or a `strptime` pattern.
    decimal
        "." or ",": the decimal mark in a number such as 1,234.
    encoding
        The code page of text that is not Unicode, such as "cp1251".
    sheet
        The sheet of a workbook that holds the data.
    flagged
        "drop", the default, or "keep": what becomes of values that the file marks as failing
        quality control, or that lie outside its valid range.
    unlisted
        "refuse", the default, or "drop": what becomes of sites that `sites` does not list.
    trace
        Numbers or words that mark a trace of rain, such as -1 or "T". They count as 0.
    absent
        "gap" or "zero": what a step is that a table leaves out or blank. By default it is a gap,
        unless the table lists only wet days or peaks, of which a warning tells.
    accumulated
        For totals that run on from step to step, what to take: each "step"'s amount, or each
        "day"'s if they restart daily. "no" leaves the values as they are. By default such totals
        are told from their values, with a warning, and give days if they restart daily.
    duration
        A number of steps. The maxima are those of running totals over that many, each dated
        by its last step. A window that holds a gap, or a step out of season, is a gap.
    running
        "total", the default, or "mean": what is taken over each `duration`.

    Returns
    -------
    xarray.DataArray
        (time, site), with NaN for gaps. attrs["reading"] says how the input was understood and
        what was dropped; drops also give one `DataWarning`. What is ambiguous raises an
        `InputError` that names the option to settle it.

    Examples
    --------
    A file is read in the same way, as in `read_maxima("rain.csv", sites="sites.csv")`.

    >>> import pandas as pd
    >>> import bayes_nsbr as nsbr
    >>> rain = pd.DataFrame({"year": [2001, 2002], "A": [41.5, 38.0], "B": [52.0, -9999]})
    >>> sites = pd.DataFrame({"site": ["B", "A"], "lon": [8.5, 7.4], "lat": [47.4, 46.9]})
    >>> maxima = nsbr.read_maxima(rain, sites, missing=-9999)
    >>> maxima.values.tolist()
    [[41.5, 52.0], [38.0, nan]]
    >>> maxima["lon"].values.tolist()
    [7.4, 8.5]
    """
    reading = Reading(
        {
            "variable": variable,
            "block": block,
            "extreme": extreme,
            "completeness": completeness,
            "missing": missing,
            "columns": columns,
            "select": select,
            "dates": dates,
            "decimal": decimal,
            "encoding": encoding,
            "sheet": sheet,
            "flagged": flagged,
            "unlisted": unlisted,
            "trace": trace,
            "absent": absent,
            "accumulated": accumulated,
            "duration": duration,
            "running": running,
        }
    )
    maxima, source = read_located(path, sites, reading)
    return maxima.assign_attrs(reading=reading.close(source))


def read_series(
    path: _Path | Iterable[_Path] | pd.DataFrame | xr.DataArray | xr.Dataset,
    sites: _Path | pd.DataFrame | None = None,
    *,
    months: str | int | Iterable[int] | None = None,
    duration: int | None = None,
    running: str | None = None,
    variable: str | None = None,
    block: str | None = None,
    extreme: str | None = None,
    completeness: float | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    select: Mapping[str, Any] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    flagged: str | None = None,
    unlisted: str | None = None,
    trace: float | str | Iterable[float | str] | None = None,
    absent: str | None = None,
    accumulated: str | None = None,
) -> xr.DataArray:
    """Read a daily or sub-daily series, and keep every step of it.

    Parameters
    ----------
    path
        Anything that `read_maxima` reads, with dates in any calendar and a regular step shorter
        than a month. A DataArray with no dates needs a coordinate `year` along its rows.
    sites
        A table with the columns site, and lon and lat or x and y, if `path` has no coordinates.
        Its other columns come along.
    months
        One run of months to keep, such as "JJA", "apr-oct" or [12, 1, 2]. By default, the part of
        the year that the data cover.
    duration
        A number of steps. The values become running totals over that many, each dated
        by its last step. A window that holds a gap, or a step out of season, is a gap.
    running
        "total", the default, or "mean": what is taken over each `duration`.
    block
        What makes a year: "year", "water-year", or months such as "DJF", which are then the only
        ones kept. By default the calendar year, but a season that crosses New Year stays whole.
        A series has no monthly or seasonal blocks: choose one season with `months`.
    extreme
        "max", the default, or "min", for which the values are returned negated, with
        attrs["extreme"] = "min".
    completeness
        The share of its values that a site's year needs; with fewer it becomes a gap. By default
        no value is dropped.
    variable, missing, columns, select, dates, decimal, encoding, sheet, flagged, unlisted
        How to understand the input, as in `read_maxima`.
    trace, absent
        What stands for a trace of rain, and what an absent step is, likewise.
    accumulated
        What to take of totals that run on from step to step, likewise.

    Returns
    -------
    xarray.DataArray
        (time, site), with a row for every step in season and NaN for gaps. The coordinate `year`
        gives the year in which each step's year or season ends. attrs["step"] names the step, and
        attrs["reading"] says how the input was understood and what was dropped.

    Examples
    --------
    A file is read in the same way, as in `read_series("rain.csv", sites="sites.csv")`.

    >>> import pandas as pd
    >>> import bayes_nsbr as nsbr
    >>> days = pd.date_range("2001-11-29", "2001-12-03")
    >>> rain = pd.DataFrame({"A": [1, 0, 4, 2, 0], "B": [0, 3, 5, None, 1]}, index=days)
    >>> sites = pd.DataFrame({"site": ["A", "B"], "lon": [7.4, 8.5], "lat": [46.9, 47.4]})
    >>> series = nsbr.read_series(rain, sites, months="DJF", duration=2)
    >>> series.values.tolist()
    [[4.0, 8.0], [6.0, nan], [2.0, nan]]
    >>> series["year"].values.tolist(), series.attrs["step"]
    ([2002, 2002, 2002], 'day')
    """
    reading = Reading(
        {
            "months": months,
            "duration": duration,
            "running": running,
            "variable": variable,
            "block": block,
            "extreme": extreme,
            "completeness": completeness,
            "missing": missing,
            "columns": columns,
            "select": select,
            "dates": dates,
            "decimal": decimal,
            "encoding": encoding,
            "sheet": sheet,
            "flagged": flagged,
            "unlisted": unlisted,
            "trace": trace,
            "absent": absent,
            "accumulated": accumulated,
        }
    )
    series, source = located_series(path, sites, reading)
    return series.assign_attrs(reading=reading.close(source))


def block_maxima(
    series: xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series,
    block: str = "year",
    *,
    extreme: str = "max",
    completeness: float = COMPLETENESS,
    duration: int | None = None,
    running: str | None = None,
) -> xr.DataArray:
    """The maximum, or the negated minimum, of each block of a dated series.

    Parameters
    ----------
    series
        Stations (time, site) or a grid (time, lat, lon) in xarray, in any calendar and loaded or
        not; or a pandas frame, with a column per site or a row per value. Coordinates are
        optional, and are kept.
    block
        "year", "month", "season" (DJF, MAM, JJA and SON in turn), "water-year" (October to
        September), or one run of months a year, such as "DJF" or "apr-oct".
    extreme
        "max" or "min". Minima are returned negated, with attrs["extreme"] = "min".
    completeness
        The share of its values that a block needs; with fewer it becomes a gap. A year is judged
        by the part of it that the data cover in any year.
    duration
        A number of steps. The maxima are those of running totals over that many, each dated
        by its last step. A window that holds a gap, or a step out of season, is a gap.
    running
        "total", the default, or "mean": what is taken over each `duration`.

    Returns
    -------
    xarray.DataArray
        (time, site). The time of a yearly block is the year in which it ends, and that of a month
        or season its first day. Sites and blocks left with no value are dropped with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_nsbr as nsbr
    >>> days = pd.date_range("2001-01-01", "2002-12-31")
    >>> daily = pd.DataFrame({"A": days.day_of_year}, index=days)
    >>> summers = nsbr.block_maxima(daily, "JJA")
    >>> summers["time"].values.tolist(), summers.values.tolist()
    ([2001, 2002], [[243.0], [243.0]])
    >>> nsbr.block_maxima(daily, "JJA", extreme="min").values.tolist()
    [[-152.0], [-152.0]]
    """
    if not isinstance(series, xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series):
        raise InputError(
            f"block_maxima needs a dated pandas or xarray object, not {type(series).__name__}. "
            "For a file, use read_maxima."
        )
    reading = Reading(
        {
            "block": block,
            "extreme": extreme,
            "completeness": completeness,
            "duration": duration,
            "running": running,
        }
    )
    for name, default in (("extreme", "max"), ("completeness", COMPLETENESS)):
        if reading.options.get(name) == default:
            del reading.options[name]
    maxima, source = read_blocks(series, None, reading, needs_places=False)
    return maxima.assign_attrs(reading=reading.close(source))
