"""Values that are block maxima already."""

from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.blocks.calendars import (
    YEAR,
    Block,
    Dates,
)
from bayes_nsbr._files.blocks.events import event_blocks, year_of_maxima
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.regular.seasons import dates_of
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Floats


def block_attrs(block: Block) -> dict[str, str]:
    if block.period < 12 or block == YEAR:
        return {"block": block.kind}
    return {"block": block.kind, "months": block.label}


def as_given(
    series: Series, kind: str | None, attrs: dict[str, Any], sign: int, reading: Reading
) -> tuple[Floats, Any]:
    if kind:
        attrs.setdefault("block", kind)
    each = f", one for each {attrs['block']}" if "block" in attrs else ""
    what = "minima" if "extreme" in attrs else "maxima"
    reading.note(f"The values are taken to be block {what} already{each}.")
    check_statistic(series, sign, reading)
    values = sign * series.load(reading)
    time = series.time
    if time.dtype.kind != "U" and (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        values, time = values[order], time[order]
        reading.note("The rows were put in order of time.")
    return values, time


def check_statistic(series: Series, sign: int, reading: Reading) -> None:
    """Warn if the file says that its values are not the extremes that they are taken for."""
    wanted = "minimum" if sign < 0 or series.attrs.get("extreme") == "min" else "maximum"
    if series.statistic is None or series.statistic.startswith(wanted):
        return
    other = {"minimum": "min", "maximum": "max"}.get(series.statistic)
    cure = f"Use {flag('extreme', other)}" if other else "Give daily or hourly values"
    reading.alert(
        f"By its cell_methods, each value is the {series.statistic!r} of its interval, not the "
        f"{wanted}. {cure}, unless that is what you mean to study."
    )


def one_per_block(
    series: Series,
    dates: Dates,
    block: Block | None,
    attrs: dict[str, Any],
    sign: int,
    reading: Reading,
) -> tuple[Floats, Any]:
    """Values that are maxima already. If each has the date of its event, line them up."""
    values, time = as_given(series, block.kind if block else None, attrs, sign, reading)
    if block is None:
        return values, time
    starts, row = np.unique(block.starts(np.sort(dates.months)), return_inverse=True)
    if starts[0] < 0:
        raise InputError(
            f"{series.source} has about one value a year, and that of "
            f"{time_label(time[row == 0][0])} lies outside {block.describe()}. "
            f"Leave {flag('block')} out."
        )
    attrs |= block_attrs(block)
    if len(starts) == len(time):
        return values, time
    observed = ~np.isnan(values)
    dates = dates_of(time)
    row, site, start = event_blocks(dates, observed, block)
    if len(twice := np.flatnonzero((np.diff(site) == 0) & (np.diff(start) == 0))):
        cure = f"Remove one, or keep every date with {flag('block', 'none')}"
        if block.period == 12 and (year := year_of_maxima(dates, observed)) is not None:
            name = {"jan-dec": "year", "oct-sep": "water-year"}.get(year.label, year.label)
            cure = f"Name the blocks that were used, as in {flag('block', name)}"
        raise InputError(
            f"{series.source} has about one value a {block.kind}, but site "
            f"{series.sites.index[site[twice[0]]]} has a second on "
            f"{time_label(time[row[twice[0] + 1]])}. {cure}."
        )
    if len(moved := np.flatnonzero(start != block.starts(dates.months[row]))):
        cases = (f"{series.sites.index[site[i]]} on {time_label(time[row[i]])}" for i in moved)
        reading.alert(
            f"A value on the first day of a {block.kind} that has another counts for the "
            f"{block.kind} before, which had none: {list_some(cases)}."
        )
    starts = np.union1d(starts, start)
    lined_up = np.full((len(starts), values.shape[1]), np.nan)
    lined_up[np.searchsorted(starts, start), site] = values[row, site]
    reading.note(f"Each value has its own date, and counts for its {block.describe()}.")
    return lined_up, dates.labels(starts, block)
