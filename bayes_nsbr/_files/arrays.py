"""Maxima from arrays in memory."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._files.located import read_located
from bayes_nsbr._files.names import PAIRS, pair_in, role_of
from bayes_nsbr._files.netcdf.coordinates import ROTATED, declared_role, in_degrees
from bayes_nsbr._files.netcdf.times import decode_times, is_counted, plain_times
from bayes_nsbr._files.options import Reading, count
from bayes_nsbr._files.tables.frames import cell_text
from bayes_nsbr._files.tables.sites import check_degrees

_PLACES = ("x", "y", "lon", "lat")


def as_maxima(
    values: Any,
    *,
    x: Any = None,
    y: Any = None,
    lon: Any = None,
    lat: Any = None,
    time: Any = None,
    site: Any = None,
) -> xr.DataArray:
    """Label block maxima that are already in memory, and check them.

    Parameters
    ----------
    values
        A (time, site) array, DataFrame or DataArray, with NaN or a mask for gaps. Its sites and
        times keep their positions, and none is dropped. An xarray grid or Dataset, or a long
        DataFrame, that carries its own coordinates is instead read as `read_maxima` would.
    x, y
        Planar coordinates in any one unit, with a value for each site.
    lon, lat
        Or degrees east and north. Give one pair, unless `values` has its own.
    time
        A year, date or label for each row. By default the labels of `values`, or 0, 1, ...
    site
        An id for each column, kept as text. By default the labels of `values`, or "0", "1", ...

    Returns
    -------
    xarray.DataArray
        (time, site), float64. Maxima that pass through again come out the same.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> values = [[41.5, 52.0, 47.1], [38.0, float("nan"), 60.3]]
    >>> maxima = nsbr.as_maxima(values, x=[0, 10, 20], y=[0, 5, 0], time=[2001, 2002])
    >>> dict(maxima.sizes)
    {'time': 2, 'site': 3}
    >>> maxima.sel(time=2002, site="2").item()
    60.3
    """
    given = {
        name: item for name, item in zip(_PLACES, (x, y, lon, lat), strict=True) if item is not None
    }
    if given and set(given) not in map(set, PAIRS):
        raise InputError(f"Give either x= and y=, or lon= and lat=, not {list_some(given)}.")
    if not given and describes_itself(values):
        reading = Reading({})
        values, source = read_located(values, None, reading)
        values.attrs["reading"] = reading.close(source)
    array = _matrix(values)
    if given:
        array = array.drop_vars(_PLACES, errors="ignore")
    n_times, n_sites = array.shape

    ids = array["site"].values if site is None else _one_each("site", site, n_sites, "column")
    if ids.dtype.kind != "U":
        ids = np.array([cell_text(name) for name in ids], dtype=str)
    if (twice := pd.Index(ids).duplicated()).any():
        raise InputError(f"Site id {ids[twice][0]} occurs twice. Give each site its own id.")
    if time is not None:
        _one_each("time", time, n_times, "row")
    elif is_counted(array["time"].variable):
        reading = Reading({})
        time = decode_times(array.coords.to_dataset(), "time", "the DataArray", reading)
        reading.close("the DataArray")
    coords: dict[Any, Any] = {
        "site": ids,
        "time": plain_times(array["time"].to_index() if time is None else time),
    }
    pair = pair_in(given or [name for name in _PLACES if name in array.coords])
    if pair is None:
        raise InputError("The sites have no coordinates. Give x= and y=, or lon= and lat=.")
    for name in pair:
        column = _aligned(given[name], ids) if given else array[name].values
        place = _floats(name, _one_each(name, column, n_sites, "column"))
        if not np.isfinite(place).all():
            raise InputError(
                f"{name} is missing for site {list_some(ids[~np.isfinite(place)])}. "
                "Give every site its coordinates, or remove it."
            )
        attrs = {} if given else array[name].attrs
        if name in PAIRS[0] and declared_role(attrs) in (*ROTATED, *PAIRS[1]):
            raise InputError(
                f"By its attributes, {name} is rotated or projected. Pass the whole Dataset, or "
                "give the coordinates as x= and y=."
            )
        if name in PAIRS[0] and (degrees := in_degrees(place, attrs)) is not place:
            place = degrees
            attrs = {}
        coords[name] = ("site", place, attrs)
    if "lon" in pair:
        cures = ["exchange lon= and lat=", "pass them as x= and y="]
        check_degrees(coords["lon"][1], coords["lat"][1], list(ids), cures)
    if np.isinf(array.values).any():
        infinite = list_some(ids[np.isinf(array.values).any(axis=0)])
        raise InputError(f"Site {infinite} has an infinite value. Use NaN for a gap.")
    other_pair = [name for name in _PLACES if name not in pair]
    maxima = array.drop_vars(other_pair, errors="ignore").assign_coords(coords)
    if "reading" not in maxima.attrs:
        _warn_of_raw_data(maxima)
    return maxima


def describes_itself(values: Any) -> bool:
    """Whether `values` is a grid, Dataset or table that has to be taken apart first."""
    if isinstance(values, pd.DataFrame):
        return (
            pair_in({role_of(name) for name in [*values.columns, *values.index.names]}) is not None
        )
    if isinstance(values, xr.DataArray):
        if values.ndim == 2 and _site_dimension(values) is not None:
            return False
        return values.ndim > 2 or any(name not in values.dims for name in values.coords)
    return isinstance(values, xr.Dataset)


def _site_dimension(values: xr.DataArray) -> Any:
    """The one dimension along which both coordinates run, if there is one."""
    pair = pair_in([name for name in _PLACES if name in values.coords]) or ()
    dims = {values[name].dims for name in pair}
    return dims.pop()[0] if len(dims) == 1 and len(next(iter(dims))) == 1 else None


def _matrix(values: Any) -> xr.DataArray:
    """`values` as a float array with the dimensions (time, site), and whatever labels it had."""
    if isinstance(values, xr.Dataset):
        raise InputError(
            "A Dataset brings its own coordinates. Leave them out, or pass a variable."
        )
    if isinstance(values, pd.DataFrame):
        timing = [name for name in values.columns if role_of(name) in ("date", "time", "year")]
        frame = values.set_index(timing[0]) if timing else values
        labels = {"time": plain_times(frame.index), "site": [cell_text(c) for c in frame.columns]}
        numbers = _floats("values", frame.mask(frame.isna(), np.nan).to_numpy(na_value=np.nan))
        values = xr.DataArray(numbers, dims=("time", "site"), coords=labels, name="maxima")
    elif not isinstance(values, xr.DataArray):
        values = xr.DataArray(_floats("values", values), name="maxima")
    array = oriented_matrix(values)
    limits.require_within("values", array.size, limits.VALUES_IN_MEMORY, "maxima")
    return array.copy(data=_floats("values", array.values))


def oriented_matrix(values: xr.DataArray) -> xr.DataArray:
    """A view of `values` whose two dimensions are (time, site), by name and in that order."""
    if values.ndim != 2 or values.size == 0:
        raise InputError(
            f"values must have the shape (time, site), not {values.shape}. "
            "Pass a grid as an xarray object with its own coordinates."
        )
    first, second = values.dims
    sites_first = role_of(first) == "site" or role_of(second) in ("date", "time", "year")
    if _site_dimension(values) == first or (_site_dimension(values) is None and sites_first):
        first, second = second, first
    names = {old: new for old, new in ((first, "time"), (second, "site")) if old != new}
    array = values.transpose(first, second)
    for old, new in names.items():
        if new in array.coords and array[new].dims == (old,):
            array = array.swap_dims({old: new})
        else:
            array = array.drop_vars(new, errors="ignore").rename({old: new})
    if isinstance(array.indexes.get("site"), pd.MultiIndex):
        array = array.reset_index("site")
    return array


def _floats(name: str, values: Any) -> Any:
    try:
        if np.asarray(values).dtype.kind in "cMm":
            raise TypeError("they are not real")
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        cure = (
            " For a file, use read_maxima." if np.ndim(np.array(values, dtype=object)) == 0 else ""
        )
        raise InputError(f"{name} must be an array of numbers: {error}.{cure}") from None


def _aligned(column: Any, ids: Any) -> Any:
    """A labelled column in the order of `ids`, if its index holds just those ids as text."""
    if isinstance(column, xr.DataArray) and column.ndim == 1:
        column = column.to_series()
    is_labelled = isinstance(column, pd.Series) and column.index.inferred_type == "string"
    return column.loc[ids] if is_labelled and sorted(column.index) == sorted(ids) else column


def _one_each(name: str, items: Any, size: int, what: str) -> Any:
    try:
        items = np.asanyarray(items)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a flat sequence, with one item for each {what}."
        ) from None
    if items.shape != (size,):
        raise InputError(
            f"{name} has the shape {items.shape}, but values has {count(size, what)}. "
            "values must be (time, site): transpose it if its rows are sites."
        )
    return items


def _warn_of_raw_data(maxima: xr.DataArray) -> None:
    dates = None if "block" in maxima.attrs else Dates.of(maxima["time"].values)
    if dates is not None and dates.step() < 2:
        message = (
            "These values are at most a day apart, yet are taken as block maxima. "
            "If they are a raw series, pass them through block_maxima first."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    for code in (-9999, -999):
        if (maxima.values == code).any():
            message = f"{code} is among the values. If it marks a gap, replace it with NaN."
            warnings.warn(message, DataWarning, stacklevel=3)
