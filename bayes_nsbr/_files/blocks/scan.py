"""The extreme of each block, from one pass over a finer series or a list of peaks."""

from itertools import pairwise
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.blocks.calendars import (
    MONTH,
    YEAR,
    Block,
    Dates,
    block_of_step,
    covered_days,
    covered_months,
    season_of,
    step_words,
)
from bayes_nsbr._files.blocks.given import check_statistic
from bayes_nsbr._files.blocks.incomplete import report_incomplete
from bayes_nsbr._files.blocks.own_steps import OwnSteps
from bayes_nsbr._files.dates import MONTHS
from bayes_nsbr._files.gaps import ask_about_code
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Bools, Floats, Ints

COMPLETENESS = 0.9
_CONSTANT_RUN = 20


def from_peaks(
    series: Series, dates: Dates, block: Block, sign: int, reading: Reading
) -> tuple[Floats, Any]:
    """The largest of each block, in a list that has several values in some and none in others."""
    starts, peaks, counts, _ = _scan(series, dates, block, sign, reading)
    reading.get("completeness")  # No share can be told of a list, so any that is asked for is met.
    begun = np.logical_or.accumulate(counts > 0)
    unfinished = np.logical_or.accumulate(counts[::-1] > 0)[::-1]
    empty = int((begun & unfinished & (counts == 0)).sum())
    reading.alert(
        f"The {count(int(counts.sum()), 'value')} have scattered dates, and are taken for a list "
        f"of peaks, which is assumed to be complete. Took the most extreme of each "
        f"{block.describe()}; {flag('block', 'none')} makes each date a block instead."
    )
    if empty:
        reading.alert(
            f"Left gaps for {count(empty, block.kind)} in which a site has no peak. Those were "
            "mild or not observed; if mild, the levels of short periods come out too extreme."
        )
    return peaks, dates.labels(starts, block)


def from_steps(
    series: Series, dates: Dates, step: float, wanted: Block | None, sign: int, reading: Reading
) -> tuple[Floats, Any, Block]:
    block = wanted or YEAR
    steps = OwnSteps(dates.elapsed, step)
    starts, peaks, counts, seen = _scan(series, dates, block, sign, reading, steps)
    steps.report(series.time, series.sites.index, reading, "Each stretch is judged by its own.")
    covered = covered_days(dates, seen, step)
    if wanted is None and covered_months(covered).crosses_new_year:
        # A season that crosses New Year stays in one piece.
        block = covered_months(covered)
        starts, peaks, counts, seen = _scan(series, dates, block, sign, reading, steps)
    what = "minimum" if reading.options.get("extreme") == "min" else "maximum"
    default = (
        f" (the default; {flag('block', 'month')} gives more blocks, and {flag('block', 'none')} "
        "keeps values that are maxima already)"
    )
    if step > 25:
        check_statistic(series, sign, reading)
    elif series.statistic:
        reading.note(f"Each value of the series is the {series.statistic!r} of its interval.")
    reading.note(
        f"A series with a value every {step_words(step)}, {time_label(series.time.min())} to "
        f"{time_label(series.time.max())}"
        + (f", {dates.calendar} calendar." if dates.calendar else ".")
    )
    reading.note(f"Took the {what} of each {block.describe()}{'' if wanted else default}.")
    if not covered.all():
        reading.note(f"The data cover only {season_words(covered, dates)} each year.")

    # A year is judged by its covered days. A month or a season has to be there in full.
    in_season = expected_counts(dates, starts, block, covered, step) > 0
    judged = covered if block.length == 12 or wanted is None else np.ones_like(covered)
    expected = np.maximum(expected_counts(dates, starts, block, judged, step), 1)[in_season]
    peaks = peaks[in_season]
    counts = counts[in_season]
    time = dates.labels(starts[in_season], block)
    needed = reading.get("completeness", COMPLETENESS)
    share = counts.round(2) / expected[:, None]
    short = share < needed - 1e-9
    part = "" if judged.all() else " in that part of the year"
    reading.note(f"A block needs {needed:.0%} of its values{part}: see {flag('completeness')}.")
    if not counts.any():
        raise reading.too_few(f"{series.source} has no values in any {block.describe()}.")
    if short.all():
        dry = f"If the dry days are absent, say {flag('absent', 'zero')}. Otherwise lower"
        may_be_dry = series.tabular and np.nanmin(peaks) >= 0 and "absent" not in reading.options
        raise reading.too_few(
            f"{series.source}: no {block.describe()} has {needed:.0%} of its values, one every "
            f"{step_words(step)}; the fullest has {share.max():.0%}. "
            f"{dry if may_be_dry else 'Lower'} the share, as with "
            f"{flag('completeness', int(100 * share.max()) / 100)}, choose another "
            f"{flag('block')}, or use {flag('block', 'none')} for ready maxima."
        )
    peaks[short] = np.nan
    lost = np.asarray(np.isnan(peaks).all(axis=1))
    report_incomplete(series, time, share, short & counts.any(axis=0), lost, block, reading)
    return peaks[~lost], time[~lost], block


def _scan(
    series: Series,
    dates: Dates,
    block: Block,
    sign: int,
    reading: Reading,
    steps: OwnSteps | None = None,
) -> tuple[Ints, Floats, Floats, Bools]:
    """One pass: the blocks' starts, maxima and counts of values, and which times have any.

    With `steps`, a value counts as the number of usual steps that it stands for.
    """
    start = block.starts(dates.months)
    if (start < 0).all():
        raise InputError(f"{series.source} has no values in any {block.describe()}.")
    starts = np.arange(start[start >= 0].min(), start.max() + 1, block.period)
    row = np.where(start < 0, -1, (start - starts[0]) // block.period)
    shape = len(starts), len(series.sites)
    limits.require_within(series.source, shape[0] * shape[1], limits.VALUES_IN_MEMORY, "maxima")
    peaks = np.full(shape, np.nan)
    counts = np.zeros(shape, dtype=np.float32)
    seen = np.zeros(len(row), dtype=bool)
    lowest = 0.0
    for times, sites, tile in series.tiles(reading):
        lowest = np.fmin(lowest, np.fmin.reduce(tile, axis=None))
        observed = ~np.isnan(tile)
        seen[times] |= observed.any(axis=1)
        weights = observed if steps is None else steps.weights(observed, times, sites)
        edges = np.flatnonzero(np.diff(row[times], prepend=-2, append=-2))
        for begin, end in pairwise(edges):
            if (i := row[times][begin]) >= 0:
                top = (np.fmax if sign > 0 else np.fmin).reduce(tile[begin:end])
                peaks[i, sites] = np.fmax(peaks[i, sites], sign * top)
                counts[i, sites] += weights[begin:end].sum(axis=0, dtype=float)
    if sign > 0 > lowest and (stuck := (peaks == lowest) & (counts >= _CONSTANT_RUN)).any():
        site = series.sites.index[stuck.any(axis=0).argmax()]
        found = f"site {site} has nothing but {lowest:.7g} for a whole {block.kind}"
        ask_about_code(lowest, found, series.source, reading)
    return starts, peaks, counts, seen


def expected_counts(
    dates: Dates, starts: Ints, block: Block, covered: Bools, step: float
) -> Floats:
    """How many values each block has when it is complete."""
    months = starts[:, None] + np.arange(block.length)
    days = np.array([covered[m % 12, : dates.days_in(m)].sum() for m in months.ravel().tolist()])
    days = days.reshape(months.shape)
    if block_of_step(step) == MONTH:
        return (days > 0).sum(axis=1)
    return np.where(days.any(axis=1), np.maximum(np.floor(days.sum(axis=1) / step + 1e-3), 1), 0)


def season_words(covered: Bools, dates: Dates) -> str:
    """The covered part of the year, as in "1 April to 31 October"."""
    return " to ".join(_day(position, dates) for position in season_of(covered))


def _day(position: int, dates: Dates) -> str:
    month, day = divmod(position, 31)
    return f"{min(day + 1, dates.days_in(12 * 2001 + month))} {MONTHS[month].title()}"
