"""Tables that list only some days: the wet ones, or the peaks.

Such a list differs from a series with gaps in two ways. Its dates are scattered, where gaps come
in stretches. And its values crowd against their lowest, because smaller ones were left out.
"""

from dataclasses import replace

import numpy as np

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.blocks.calendars import Dates, block_of_step
from bayes_nsbr._files.blocks.events import are_event_dates, block_of_events
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._types import Bools, Floats

_SAMPLED_SITES = 50
_FEWEST_ENTRIES = 20
# Dates are scattered if this share of the intervals differs from the one before,
_UNSTEADY = 0.2
# and if this share of the steps is absent, long gaps aside. Zeros are filled in from the second.
_ABSENT = 0.1
_SURELY_ABSENT = 0.25
# A list of wet days may hold a few zeros, for traces.
_FEW_ZEROS = 0.05
# The share of the values in the lowest sixth of the way from their minimum to their mean. It is
# 15% for exponential excesses, and below 3% for a Gumbel or a normal sample of 100.
_CROWDED = 0.06
# A river's flow crowds against its lowest too, but changes little from one day to the next.
_PERSISTENT = 0.8
# A stretch with no entry, in which a site has this many wet days on average, is an outage.
_OUTAGE = 20


def with_absent_steps(series: Series, reading: Reading) -> tuple[Series, bool]:
    """`series` with zeros for the dry steps that it leaves out, and whether it lists peaks."""
    dates = Dates.of(series.time) if series.tabular and "block" not in series.attrs else None
    if dates is None or reading.options.get("block") == "none":
        return series, False
    absent = reading.get("absent")
    if absent == "zero":
        return _with_zeros(series, reading), False
    if _has_rare_peaks(series, dates):
        return series, True
    kind = None if absent else _kind_of_list(series, dates, reading)
    if kind == "wet" and series.omits_rows and series.time.dtype.kind == "M":
        reading.alert(
            "The dates are scattered and zeros are lacking, so the dry days seem absent, and "
            f"count as 0. If absent rows are gaps, say {flag('absent', 'gap')}."
        )
        return _with_zeros(series, reading), False
    if kind in ("wet", "perhaps wet"):
        reading.alert(
            f"The dry days seem absent. If so, say {flag('absent', 'zero')}; if they are gaps, "
            f"{flag('absent', 'gap')}."
        )
    return series, kind == "peaks"


def peaks_refusal(source: str) -> InputError:
    """The refusal of a list of peaks where every step is needed."""
    return InputError(
        f"{source} seems to list only peaks: its dates are scattered, and most steps are absent. "
        f"Fit its yearly maxima, with no --events and no {flag('duration')}. If the absent steps "
        f"are zeros, say {flag('absent', 'zero')}."
    )


def _has_rare_peaks(series: Series, dates: Dates) -> bool:
    """Whether events are a month or more apart, and yet not one for each block."""
    observed = ~np.isnan(series.parts[0].values.values)
    step = dates.step(observed[:, :: len(series.sites) // _SAMPLED_SITES + 1])
    if step <= 25 or not are_event_dates(dates, observed):
        return False
    return block_of_events(dates, observed, block_of_step(step)) is None


def _kind_of_list(series: Series, dates: Dates, reading: Reading) -> str | None:
    """Whether a table finer than monthly lists "wet" steps, "perhaps wet" ones, or "peaks"."""
    order = np.argsort(dates.elapsed)
    elapsed = dates.elapsed[order]
    sample = np.ix_(order, np.arange(0, len(series.sites), len(series.sites) // _SAMPLED_SITES + 1))
    written = _written(series)[sample]
    intervals = [np.diff(elapsed[column]) for column in written.T]
    if not _are_scattered(intervals):
        return None
    values = series.load(reading)[sample]
    has_zeros = (values == 0).sum(axis=0) > _FEW_ZEROS * written.sum(axis=0)
    if has_zeros.any():
        # A row for each day on which it rained anywhere has zeros, but never only zeros.
        is_never_dry = (np.fmax.reduce(values, axis=1) != 0).all()
        omits_dry = is_never_dry and _are_scattered([np.diff(elapsed)])
        is_amount = not (values < 0).any()
        return (
            "perhaps wet"
            if is_amount and (omits_dry or _are_crowded(values[:, ~has_zeros]))
            else None
        )
    sign = -1 if reading.options.get("extreme") == "min" else 1
    if not _are_crowded(sign * values):
        return None
    pooled = np.concatenate(intervals)
    step = min(float(np.quantile(pooled, 0.1)), 1)
    usual = np.minimum(pooled, 365).mean()
    columns = [column[~np.isnan(column)] for column in values.T]
    floor = np.median([own.min() / own.mean() for own in columns if len(own) and own.mean()] or 1)
    is_wet = sign > 0 and 0 <= floor < 1 / 3 and usual < 365 / _OUTAGE
    if is_wet and _persistence(columns) < _PERSISTENT:
        return "wet" if _absent_share(pooled) > _SURELY_ABSENT else "perhaps wet"
    return "peaks" if np.minimum(pooled / step, 60).mean() >= 3 else None


def _written(series: Series) -> Bools:
    """Where the table holds anything: a value, or a mark for a gap."""
    if series.written is not None:
        return series.written
    return np.asarray(~np.isnan(series.parts[0].values.values))


def _are_scattered(intervals: list[Floats]) -> bool:
    """Whether the days from each entry to the next, site by site, keep no step below a month."""
    pooled = np.concatenate(intervals)
    if len(pooled) < _FEWEST_ENTRIES or not 0 < np.median(pooled) <= 25:
        return False
    is_steady = np.concatenate([np.isclose(own[1:], own[:-1], rtol=0.15) for own in intervals])
    if is_steady.sum() >= (1 - _UNSTEADY) * len(is_steady):
        return False
    return _absent_share(pooled) > _ABSENT


def _absent_share(intervals: Floats) -> float:
    return float(1 - 1 / np.minimum(intervals / np.quantile(intervals, 0.1), 60).mean())


def _are_crowded(values: Floats) -> bool:
    """Whether the columns' values crowd against their lowest, as excesses of a threshold do."""
    low = []
    for column in values.T:
        own = np.sort(column[~np.isnan(column)])
        if len(own) > 1:
            low += list(own[1:] - own[0] < (own.mean() - own[0]) / 6)
    return sum(low) > _CROWDED * len(low)


def _persistence(columns: list[Floats]) -> float:
    """The correlation of each positive value's log with that of the site's next."""
    logs = [np.log(own[own > 0]) for own in columns if (own > 0).any()]
    centred = np.concatenate([own - own.mean() for own in logs])
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def _with_zeros(series: Series, reading: Reading) -> Series:
    """The series on its regular step, with 0 where nothing is written, outages aside."""
    if series.time.dtype.kind != "M":
        raise InputError(f"{flag('absent', 'zero')} needs Gregorian dates from 1679 to 2260.")
    written = _written(series)
    row, column = np.nonzero(written)
    stamps = series.time.astype("datetime64[s]").astype(np.int64)
    step = 86400
    if len(np.unique(stamps[row] // step * len(series.sites) + column)) < len(row):
        step = int(np.gcd.reduce(np.append(stamps - stamps[0], step)))
    else:
        stamps = stamps // step * step
    years = series.time.astype("datetime64[Y]")
    ends = [years.min(), years.max() + np.timedelta64(1, "Y")]
    start, end = np.array(ends, "datetime64[s]").astype(np.int64)
    start += (stamps[0] - start) % step
    size = (end - start) // step * len(series.sites)
    limits.require_within(series.source, size, limits.VALUES_IN_MEMORY, "steps at its sites")

    time = np.arange(start, end, step).astype("datetime64[s]")
    days, day = np.unique(time.astype("datetime64[D]"), return_inverse=True)
    position = (stamps[row] - start) // step
    has_entry = np.zeros((len(days), len(series.sites)), dtype=bool)
    has_entry[day[position], column] = True
    is_working = np.column_stack([_working_days(days, own) for own in has_entry.T])
    values = np.where(is_working[day], 0.0, np.nan)
    values[position, column] = series.load(reading)[row, column]
    zeros = int(is_working[day].sum()) - len(row)
    reading.note(f"Filled {count(zeros, 'absent step')} with 0.")
    if (broken := ~is_working.all(axis=0)).any():
        reading.note(
            f"Stretches too long to be dry stay gaps, at {list_some(series.sites.index[broken])}."
        )
    first, last = np.flatnonzero(is_working[day].any(axis=1))[[0, -1]]
    kept = slice(first, last + 1)
    time = time[kept].astype(series.time.dtype)
    filled = Series.of_matrix(series.source, values[kept], time, series.sites)
    return replace(filled, attrs=series.attrs)


def _working_days(days: np.ndarray, has_entry: Bools) -> Bools:
    """The `days` of a site's first to last year, without stretches that are too long to be dry."""
    if not has_entry.any():
        return has_entry
    year = days.astype("datetime64[Y]")
    month = days.astype("datetime64[M]").astype(int) % 12
    # A dry season is no outage, so each calendar month has its own chance of an entry.
    active = np.isin(year, year[has_entry])
    chance = np.bincount(month[active], has_entry[active]) / np.bincount(month[active])
    stretch = np.cumsum(has_entry)
    expected = np.bincount(stretch, chance[month] * ~has_entry)
    within = (year >= year[has_entry][0]) & (year <= year[has_entry][-1])
    return has_entry | (within & (expected[stretch] < _OUTAGE))
