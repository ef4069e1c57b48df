"""Series whose rows have no dates, but say which year they belong to."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.netcdf.times import is_time
from bayes_nsbr._files.options import flag
from bayes_nsbr._types import Ints


def is_undated(data: Any) -> bool:
    """Whether `data` is an xarray object with a `year` for each row, and no dates."""
    if not isinstance(data, xr.DataArray | xr.Dataset) or "year" not in data.coords:
        return False
    has_dates = any(coord.ndim and is_time(coord.variable) for coord in data.coords.values())
    return data["year"].ndim == 1 and data["year"].dims != ("site",) and not has_dates


def own_years(data: xr.DataArray | xr.Dataset, source: str) -> Ints:
    """The coordinate `year` of `data` as integers, once it is known to label a series."""
    year = data["year"].values
    if year.dtype.kind not in "fiu" or not (np.isfinite(year) & (year == np.floor(year))).all():
        raise InputError(f"{source}: the coordinate `year` must be a whole number for each row.")
    year = year.astype(np.int64)
    if (np.diff(year) < 0).any():
        raise InputError(
            f"{source}: the coordinate `year` must not fall from one row to the next. Put the "
            "rows in order of time."
        )
    if len(np.unique(year)) == len(year):
        raise maxima_refusal(source)
    return year


def undated_ticks(year: Ints) -> Ints:
    """Step numbers with a jump between years, since an off-season may lie there."""
    return np.arange(len(year)) + year - year[0]


def maxima_refusal(source: str) -> InputError:
    """The refusal of block maxima where a series is needed."""
    return InputError(
        f"{source} holds block maxima, not a daily or hourly series. Use `fit` (no --events) for "
        "maxima, or give read_series the series that they came from."
    )


def undated_refusal(time: Any, source: str) -> InputError:
    """The refusal of rows whose labels `time` are not dates."""
    if time.dtype.kind == "i" and time.min() >= 1000 and time.max() < 3000:
        return maxima_refusal(source)
    return InputError(
        f"{source} has no dates: its times are labels such as {time[0]}. Add them, as in "
        "`values.assign_coords(time=dates)` or with a column of dates and "
        f"{flag('columns', {'time': 'NAME'})}. If they are not known, give a DataArray each row's "
        "year: `values.assign_coords(year=('time', years))`. If the rows are block maxima, use "
        "`fit`."
    )
