"""One observed event or block: a row of the record, or values that the user gives by site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Floats, Ints


def record_of(result: Result) -> xr.DataArray:
    """The events, or else the blocks' maxima, (time, site). Minima are negated."""
    margins = result.margins
    return margins.maxima if margins.series is None else margins.series


def observed_values(result: Result, observed: Any) -> tuple[Floats, int | None]:
    """The values (site,) in the data's units and sign, with NaN at gaps, and their row.

    `observed` is a time label of the record, whose row is then returned. Or it holds values by
    site, which have no row: an array in the sites' order, or a dict, Series or DataArray with ids.
    """
    if isinstance(observed, xr.DataArray | np.ndarray) and observed.ndim == 0:
        observed = np.asarray(observed)[()]
    if isinstance(observed, Mapping | pd.Series | xr.DataArray | np.ndarray | list | tuple):
        values = values_by_site(result, observed, "observed")
        row = None
    else:
        row = _row_of(result, observed)
        values = result.margins._sign * record_of(result).values[row].astype(float)
    if np.isnan(values).all():
        where = "among the observed values" if row is None else f"at {row_label(result, row)}"
        raise InputError(f"No site has a value {where}.")
    return values, row


def row_label(result: Result, row: int) -> str:
    """The time of a row of the record, as text that `observed_values` takes."""
    record = record_of(result)
    time = str(record.indexes["time"][row]).removesuffix(" 00:00:00")
    return f"{record['member'].values[row]} {time}" if _repeats_by_member(record) else time


def _repeats_by_member(record: xr.DataArray) -> bool:
    """Whether the record is an ensemble's, in which a time is named as in "r2 2005"."""
    has_members = "member" in record.coords and record["member"].dims == ("time",)
    return has_members and not record.indexes["time"].is_unique


def _row_of(result: Result, label: Any) -> int:
    index = record_of(result).indexes["time"]
    events = result.margins._events
    rows = _matching_rows(index, label)
    if not len(rows) and _repeats_by_member(record_of(result)):
        rows = np.flatnonzero([row_label(result, row) == label for row in range(len(index))])
    if not len(rows) and events is not None and events.window > 1:
        rows = _window_around(index, label, events.window)
    noun = "block" if events is None else "event"
    if not len(rows):
        raise InputError(
            f"observed={label!r} is no {noun} of the record, which runs from "
            f"{row_label(result, 0)} to {row_label(result, -1)}. Give one of its times, or "
            "values by site."
        )
    if len(rows) > 1:
        raise InputError(
            f"observed={label!r} matches {len(rows):,} {noun}s of the record. Name one, such as "
            f"{row_label(result, rows[0])!r}."
        )
    return int(rows[0])


def _matching_rows(index: pd.Index, label: Any) -> Ints:
    """The rows with this label. Among dates, a year, a month or a day matches all that it holds."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        return np.flatnonzero(index.astype(str) == str(label))
    try:
        found = index.get_loc(str(label).removesuffix(" 00:00:00"))
    except (KeyError, TypeError, ValueError, OverflowError):
        return np.empty(0, int)
    return np.atleast_1d(np.arange(len(index))[found])


def _window_around(index: pd.Index, label: Any, window: int) -> Ints:
    """The row of the window that holds a time after its first step; or no row."""
    try:
        if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
            row = int(index.slice_locs(end=str(label))[1]) - 1
            date = pd.Timestamp(str(label))
            in_season = date.month in np.asarray(index.month)
            if isinstance(index, xr.CFTimeIndex):
                date = index.date_type(*date.timetuple()[:6])
            since = (date - index[row]).total_seconds()
            gaps = pd.to_timedelta(np.diff(index.values)).total_seconds().to_numpy()
        else:
            row = int(index.searchsorted(int(label), side="right")) - 1
            in_season = True
            since = int(label) - index[row]
            gaps = np.diff(index.values)
        # A window is a whole number of steps long.
        step = np.gcd.reduce(gaps.astype(np.int64))
    except (KeyError, TypeError, ValueError, OverflowError):
        return np.empty(0, int)
    is_inside = row >= 0 and in_season and since < window * step
    return np.array([row] if is_inside else [], int)


def values_by_site(result: Result, by_site: Any, name: str) -> Floats:
    """The argument `name` as an array (site,), with NaN at the sites that it leaves out."""
    ids = sites_of(result).ids
    labels, given = _labels_and_values(by_site)
    try:
        numbers: Floats = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold one number for each site, with NaN at gaps.") from None
    if numbers.ndim != 1 or (labels is None and len(numbers) != len(ids)):
        raise InputError(
            f"{name} has the shape {numbers.shape}. Give one value for each of the {len(ids):,} "
            "sites in their order, or a dict from site ids to values."
        )
    if np.isinf(numbers).any():
        raise InputError(f"{name} holds an infinite value. Mark a gap with NaN.")
    if labels is None:
        return numbers.copy()
    names = pd.Index([str(label) for label in labels], dtype=object)
    if names.has_duplicates:
        raise InputError(f"{name} has site {list_some(names[names.duplicated()])} twice.")
    values = np.full(len(ids), np.nan)
    values[sites_of(result).positions(names.to_numpy(str), name)] = numbers
    return values


def _labels_and_values(observed: Any) -> tuple[Any, Any]:
    """The site ids, or None if there are none, and the values."""
    if isinstance(observed, Mapping):
        return list(observed), list(observed.values())
    if isinstance(observed, pd.Series):
        labels = None if isinstance(observed.index, pd.RangeIndex) else observed.index
        return labels, observed.to_numpy(object, na_value=np.nan)
    if isinstance(observed, xr.DataArray):
        single = [dim for dim, size in observed.sizes.items() if size == 1 and dim != "site"]
        observed = observed.squeeze(single)
        return observed.indexes.get("site"), observed.values
    return None, observed
