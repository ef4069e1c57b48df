"""The regular step that a series' time stamps keep, and the place of each stamp on it."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.blocks.calendars import step_words
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.series import Part, Series, time_label
from bayes_nsbr._types import Bools, Ints

DAY = 86_400
_LONGEST_STEP = 25 * DAY
# A gauge that is read by hand is not read on the minute. This share of a step is allowed.
_SLACK = 0.2
# The share of the intervals that must be whole steps. The rest may be a change of the hour.
_REGULAR = 0.9
_RESAMPLE = "Put the values on one step first, as with `resample` in pandas or xarray."


@dataclass(frozen=True)
class Clock:
    """Steps of `seconds` from `start`. `ticks` has the number of each time stamp's step."""

    start: Any
    seconds: int
    ticks: Ints

    @classmethod
    def of(cls, time: Any, source: str, observed: Bools | None = None) -> "Clock":
        """The clock of the dates in `time`. `observed` says where some of the sites have values."""
        midnight, elapsed = _since_midnight(time)
        seconds = _step(elapsed, observed, source)
        phases, counts = np.unique(elapsed % min(seconds, DAY), return_counts=True)
        if seconds % DAY:
            phase = int(phases[counts.argmax()])
            ticks = (elapsed - phase + seconds // 2) // seconds
        else:
            # A daily value belongs to its date, whatever the hour at which the site reports.
            phase = int(phases[0]) if len(phases) == 1 else 0
            ticks, late = np.divmod(_day_numbers(elapsed), seconds // DAY)
            if late.any():
                raise InputError(
                    f"{source} has a value every {step_words(seconds / DAY)}, but "
                    f"{time_label(time[late.argmax()])} is off that step. {_RESAMPLE}"
                )
        first = int(ticks.min())
        limits.require_within(source, int(ticks.max()) - first, limits.TIME_STEPS, "time steps")
        start = _later(midnight, np.array([phase + first * seconds]))[0]
        return cls(start, seconds, ticks - first)

    @property
    def days(self) -> float:
        return self.seconds / DAY

    @property
    def words(self) -> str:
        return step_words(self.days)

    def times(self, ticks: Ints) -> Any:
        """The dates of the steps numbered `ticks`."""
        return _later(self.start, ticks * self.seconds)


def _since_midnight(time: Any) -> tuple[Any, Ints]:
    """The midnight before the first stamp, and the whole seconds from it to each."""
    if time.dtype.kind == "M":
        unit = np.result_type(time.dtype, "datetime64[s]")
        midnight = time.min().astype("datetime64[D]").astype(unit)
        elapsed = (time - midnight) / np.timedelta64(1, "s")
    else:
        midnight = time.min().replace(hour=0, minute=0, second=0, microsecond=0)
        elapsed = np.array([(stamp - midnight).total_seconds() for stamp in time])
    return midnight, np.rint(elapsed).astype(np.int64)


def _day_numbers(elapsed: Ints) -> Ints:
    """The day that each stamp counts for: its date, unless the stamps hover around midnight."""
    days = elapsed // DAY
    nearest = (elapsed + DAY // 2) // DAY
    # Local midnights that are written in UTC fall on the eve for part of the year.
    is_split = len(np.unique(days)) < len(np.unique(nearest)) == len(elapsed)
    return nearest if is_split and (abs(elapsed - nearest * DAY) <= 3600).all() else days


def _later(start: Any, seconds: Ints) -> Any:
    if isinstance(start, np.datetime64):
        return start + seconds.astype("timedelta64[s]")
    return np.array([start + timedelta(seconds=number) for number in seconds.tolist()])


def _step(elapsed: Ints, observed: Bools | None, source: str) -> int:
    """The seconds from one value of a site to its next, when none is missing between them."""
    columns = [] if observed is None else [elapsed[column] for column in observed.T]
    columns = [column for column in columns if len(column) > 1] or [elapsed]
    intervals = np.concatenate([np.diff(np.sort(column)) for column in columns])
    if not len(intervals):
        raise InputError(f"{source} has only one time. A series needs many days or hours.")
    # Gaps only lengthen intervals, so the step is the typical one among the short ones.
    short = np.quantile(intervals, 0.25, method="lower")
    seconds = int(np.quantile(intervals[intervals <= 1.5 * short], 0.5, method="lower"))
    if seconds > _LONGEST_STEP:
        raise InputError(
            f"{source} has a value every {step_words(seconds / DAY)}, and a series needs a step "
            "shorter than a month. If the values are block maxima, use read_maxima and `fit` "
            "(no --events)."
        )
    for unit in (DAY, 3600, 60):
        whole = round(seconds / unit) * unit
        if abs(seconds - whole) < 0.05 * unit:
            seconds = whole or seconds
            if whole:
                break
    steps = intervals / max(seconds, 1)
    is_whole = (abs(steps - np.rint(steps)) <= _SLACK) & (steps > 0.5)
    if is_whole.mean() < _REGULAR:
        raise InputError(
            f"{source} has no regular step: {1 - is_whole.mean():.0%} of the intervals between "
            f"its values are not multiples of the usual one ({step_words(seconds / DAY)}). "
            f"{_RESAMPLE}"
        )
    return seconds


def on_clock(series: Series, clock: Clock, reading: Reading) -> tuple[Series, Clock]:
    """`series` with its times in order and one for each step that it has, and their clock."""
    ticks = np.unique(clock.ticks)
    lengths = [part.values.sizes[part.axis] for part in series.parts]
    by_part = np.split(clock.ticks, np.cumsum(lengths)[:-1])
    order = np.argsort([own[0] for own in by_part])
    if np.array_equal(np.concatenate([by_part[i] for i in order]), ticks):
        parts = tuple(series.parts[i] for i in order)
    else:
        parts = (_lined_up(series, clock, ticks, reading),)
    return replace(series, parts=parts, time=clock.times(ticks)), replace(clock, ticks=ticks)


def _lined_up(series: Series, clock: Clock, ticks: Ints, reading: Reading) -> Part:
    """The values in memory, with a row for each of `ticks`. Several stamps may share one."""
    shape = len(ticks), len(series.sites)
    limits.require_within(series.source, shape[0] * shape[1], limits.VALUES_IN_MEMORY, "values")
    values = np.full(shape, np.nan)
    rows = np.searchsorted(ticks, clock.ticks)
    for times, sites, tile in series.tiles(reading):
        stamp, column = np.nonzero(~np.isnan(tile))
        found = tile[stamp, column]
        cell = rows[times][stamp], sites.start + column
        before = values[cell]
        values[cell] = found
        clash = (values[cell] != found) | (~np.isnan(before) & (before != found))
        if clash.any():
            row, site = (index[clash.argmax()] for index in cell)
            raise InputError(
                f"{series.source} has a value every {clock.words}, but site "
                f"{series.sites.index[site]} has two for "
                f"{time_label(clock.times(ticks[[row]])[0])}. {_RESAMPLE}"
            )
    return Part(series.source, xr.Variable(("time", "site"), values))
