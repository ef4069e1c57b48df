"""The time coordinate of an xarray object, in any calendar."""

import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.dates import read_times
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.frames import cell_text

# UDUNITS, whose grammar CF follows, has five words for "since".
_COUNTED = re.compile(r"\s*(\w+)\s*(?:\s(?:since|after|from|ref)\s|@)\s*(-?\d.*?)\s*", re.I)
_ORIGIN = re.compile(
    r"(?!\d\d?[-/]\d\d?[-/]\d{4})"  # Not a date with its year last.
    r"(?:(\d{4})(\d\d)(\d\d)|(-?\d{1,4})(?:[-/](\d\d?)(?:[-/](\d\d?))?)?)"
    r"(?:[T_ ]\s*(\d\d?)(?::?(\d\d?)(?::?(\d\d?)(\.\d*)?)?)?)?"
    r"\s*(?:Z|\(?[A-Z]{3,4}\)?)?\s*([-+]?\d\d?(?::?\d\d)?)?",
    re.I,
)
_STEPS = {
    "d": "day", "h": "hour", "hr": "hour", "min": "minute", "s": "second", "sec": "second",
    "ms": "millisecond", "msec": "millisecond", "us": "microsecond", "ns": "nanosecond",
    "yr": "year", "common_year": "year",
}  # fmt: skip
# Leap seconds move no value to another block.
_CALENDARS = {"utc": "standard", "tai": "proleptic_gregorian"}
_DURATIONS = ("week", "day", "hour", "minute", "second", "millisecond", "month")


def is_counted(variable: xr.Variable) -> bool:
    """Whether `variable` holds numbers that count from a date."""
    return variable.dtype.kind in "fiu" and bool(_COUNTED.fullmatch(_units(variable.attrs)))


def is_time(variable: xr.Variable) -> bool:
    """Whether `variable` holds dates, decoded or not."""
    if variable.dtype.kind == "M" or is_counted(variable):
        return True
    if variable.dtype.kind != "O" or variable.ndim != 1 or not variable.size:
        return False
    return isinstance(variable[:1].values[0], cftime.datetime)


def plain_times(time: Any) -> Any:
    """Times of any pandas or NumPy kind as integers, datetime64, cftime or text."""
    index = pd.Index(time)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    values = np.asarray(index)
    if values.dtype.kind in "iu" or (values.dtype.kind == "f" and (values % 1 == 0).all()):
        return values.astype(np.int64)
    if len(values) and isinstance(values[0], cftime.datetime):
        return values
    return np.array([cell_text(value) for value in values], dtype=str)


def decode_times(
    data: xr.Dataset, name: Any, source: str, reading: Reading, kept: Any = slice(None)
) -> Any:
    """The times in `data[name]`, flattened, as written. `kept` picks some by position.

    A stamp at the end of its interval moves to the middle.
    """
    clock = data[name].variable
    if not isinstance(clock.dtype, np.dtype) and clock.ndim == 1:
        values = plain_times(data[name].to_index())[kept]
    else:
        values = clock.values.ravel()[kept]
    if pd.isna(values).any():
        raise InputError(f"{source}: {name!r} has missing times. Remove those steps.")
    declared = (clock.encoding | clock.attrs).get("bounds")
    bounds = _bounds(data, clock, [declared, f"{name}_bnds", f"{name}_bounds"], values)
    if bounds is not None:
        start, end = bounds[kept].min(axis=1), bounds[kept].max(axis=1)
        closes = (start < end) & (abs(end - values) < (end - start) / 1000)
        if closes.any():
            values = np.where(closes, start + (end - start) / 2, values)
            reading.note("A time stamp that closes its interval counts for the interval's middle.")
    if is_counted(clock):
        times = _since(values, clock.attrs, source, reading)
    elif values.dtype.kind == "M" or is_time(xr.Variable("step", values[:1])):
        times = _as_written(plain_times(values), clock.encoding, source, reading)
    else:
        return _undeclared(values, clock, name, source, reading)
    if declared and bounds is None and times.dtype.kind != "i":
        return _without_bounds(times, declared, reading)
    return times


def _bounds(data: xr.Dataset, clock: xr.Variable, names: list[Any], values: Any) -> Any:
    """The (time, 2) ends of the intervals, if `data` has them in the same form as the stamps."""
    for name in names:
        bounds = data.variables.get(name)
        if bounds is not None and bounds.size == 2 * clock.size and {*clock.dims} < {*bounds.dims}:
            ends = bounds.transpose(*clock.dims, ...).values.reshape(-1, 2)
            kinds = {ends.dtype.kind, values.dtype.kind}
            if kinds <= set("fiu") or (len(kinds) == 1 and is_time(xr.Variable("t", values[:1]))):
                return ends
    return None


def _without_bounds(times: Any, bounds: str, reading: Reading) -> Any:
    """Decide from the stamps alone whether they close their intervals, and say so."""
    stamps = np.unique(times)
    index: Any = (pd.DatetimeIndex if stamps.dtype.kind == "M" else xr.CFTimeIndex)(stamps)
    on_edge = (index.day == 1) & (index.hour == 0) & (index.minute == 0)
    new_year = on_edge & (index.month == 1)
    lost = f"The times' bounds, {bounds!r}, are absent"
    cure = "To be sure, pass the file or the whole Dataset with its bounds."
    if len(stamps) > 2 and new_year[-1] and not new_year[0]:
        half = np.diff(stamps).min() / 2
        if (index[:1] - 2.3 * half).year[0] < index.year[0]:
            reading.alert(
                f"{lost}. The stamps run from one step after New Year to New Year, so each is "
                f"taken to close its interval. {cure}"
            )
            return times - half
    if on_edge.any():
        reading.alert(f"{lost}, so a stamp at midnight counts for the day that it starts. {cure}")
    else:
        reading.note(f"{lost}, so each stamp counts as written.")
    return times


def _undeclared(values: Any, clock: xr.Variable, name: Any, source: str, reading: Reading) -> Any:
    """Times with no origin: years, labels, or dates in figures."""
    units = _units(clock.attrs)
    if values.dtype.kind == "m":
        raise InputError(f"{source}: {name!r} holds durations. Add the date they count from.")
    is_open = values.dtype.kind in "fiu" and "dates" not in reading.options
    refusal = InputError(
        f"{source}: the units of {name!r}, {units!r}, give no date to count from. Write them as in "
        f"'days since 2001-01-01', or if each step is a block, use {flag('dates', 'labels')}."
    )
    steps = {_step(word) for word in re.findall(r"\w+", units)}
    if is_open and "%" not in units and steps & {*_DURATIONS}:
        raise refusal
    labels = [cell_text(value) for value in values]
    role = "year" if "year" in str(name).casefold() else "time"
    times = read_times(labels, lambda i: f"{source}, {name!r}, step {i}", reading, role=role)
    if is_open and times.dtype.kind == "i" and not 1000 <= times.min() <= times.max() < 3000:
        if steps - {"1", "year", "a"}:
            raise refusal
        if not steps and (clock.attrs.get("axis") == "T" or "standard_name" in clock.attrs):
            reading.alert(f"The times in {name!r} have no units, so each is taken for a block.")
    return times


def _units(attrs: dict[Any, Any]) -> str:
    return str(attrs.get("units", ""))


def _step(word: str) -> str:
    word = word.lower()
    return _STEPS.get(word) or _STEPS.get(word.removesuffix("s"), word.removesuffix("s"))


def _since(values: Any, attrs: dict[Any, Any], source: str, reading: Reading) -> Any:
    """Counts from a date as times. The date's offset from UTC is not applied."""
    units = _units(attrs)
    calendar = str(attrs.get("calendar", "standard")).strip().lower()
    refusal = InputError(
        f"{source}: times in {units!r} with the calendar {calendar!r} cannot be decoded. "
        "Correct these attributes, or remove any steps that were never written."
    )
    counted = _COUNTED.fullmatch(units)
    if counted is None or (origin := _ORIGIN.fullmatch(counted[2])) is None:
        raise refusal
    step = _step(counted[1])
    year, month, day = (int(origin[i] or origin[i + 3] or 1) for i in (1, 2, 3))
    hour, minute, second = (int(origin[i] or 0) for i in (7, 8, 9))
    if re.search("[1-9]", origin[11] or ""):
        reading.note("Times are taken as written, whatever their offset from UTC.")
    # Months and years have no fixed length, so the libraries refuse to count in them.
    if step == "year":
        return year + np.floor(values + (month - 1) / 12).astype(np.int64)
    if step == "month":
        months = 12 * (year - 1970) + month - 1 + np.floor(values).astype(np.int64)
        return months.astype("datetime64[M]").astype("datetime64[s]")
    if step == "week":
        values = 7.0 * values
        step = "day"
    plain = f"{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}{origin[10] or ''}"
    attrs = {"units": f"{step}s since {plain}", "calendar": _CALENDARS.get(calendar, calendar)}
    try:
        return _decoded(values, attrs, source, reading)
    except (ValueError, OverflowError) as error:
        raise refusal from error


def _decoded(values: Any, attrs: dict[str, Any], source: str, reading: Reading) -> Any:
    with reading.relaying(source, harmless="continuing using cftime|Ambiguous reference date"):
        return xr.decode_cf(xr.Dataset({"time": ("step", values, attrs)}))["time"].values


def _as_written(times: Any, encoding: dict[Any, Any], source: str, reading: Reading) -> Any:
    """Undo the move to UTC that xarray makes when it decodes units with an offset."""
    counted = _COUNTED.fullmatch(_units(encoding))
    origin = counted and _ORIGIN.fullmatch(counted[2])
    if not origin or not re.search("[1-9]", origin[11] or ""):
        return times
    attrs = {name: encoding[name] for name in ("units", "calendar") if name in encoding}
    zero = np.zeros(1)
    shift = _since(zero, attrs, source, reading)[0] - _decoded(zero, attrs, source, reading)[0]
    return times + pd.Timedelta(shift) if times.dtype.kind == "O" else times + np.timedelta64(shift)
