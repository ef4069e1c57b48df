"""From a series to one value for each block and site."""

from itertools import pairwise
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.blocks.calendars import (
    MONTH,
    YEAR,
    Block,
    Dates,
    block_of_step,
    covered_days,
    covered_months,
    parse_block,
    season_of,
    step_words,
)
from bayes_nsbr._files.blocks.events import block_of_events, event_blocks, year_of_maxima
from bayes_nsbr._files.blocks.incomplete import report_incomplete
from bayes_nsbr._files.blocks.lists import peaks_refusal, with_absent_steps
from bayes_nsbr._files.blocks.own_steps import OwnSteps
from bayes_nsbr._files.dates import MONTHS
from bayes_nsbr._files.gaps import ask_about_code
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.regular.clock import Clock, on_clock
from bayes_nsbr._files.regular.running import asked_duration, with_windows
from bayes_nsbr._files.regular.seasons import dates_of
from bayes_nsbr._files.regular.survey import survey
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Bools, Floats, Ints

COMPLETENESS = 0.9
_MANY_NUMBERED = 365
_CONSTANT_RUN = 20


def oriented(series: Series, reading: Reading) -> tuple[dict[str, Any], int]:
    """The attributes of the result, and the sign that turns its extremes into maxima."""
    attrs = dict(series.attrs)
    negated = attrs.get("extreme") == "min"
    extreme = reading.get("extreme", "min" if negated else "max")
    if negated and extreme == "max":
        raise InputError(f"{series.source} holds minima, so {flag('extreme', 'max')} is wrong.")
    sign = -1 if extreme == "min" and not negated else 1
    attrs.pop("extreme", None)
    if extreme == "min":
        attrs["extreme"] = "min"
        reading.note("Minima are stored negated, so that they can be treated as maxima.")
    return attrs, sign


def block_values(series: Series, reading: Reading) -> tuple[Floats, Any, dict[str, Any]]:
    """Maxima (block, site), or negated minima, with their times and attributes."""
    step = None
    series, lists_peaks = with_absent_steps(series, reading)
    if asked_duration(reading) > 1:
        if lists_peaks:
            raise peaks_refusal(series.source)
        series, step = _running(series, reading)
    attrs, sign = oriented(series, reading)
    wanted = reading.get("block")
    block = None if wanted in (None, "none") else parse_block(wanted)
    dates = Dates.of(series.time)
    if dates is None or wanted == "none":
        kind = _kind_of_labels(series.time) if dates is None else None
        if block is not None and not (kind == "year" and block in (YEAR, _own_year(attrs))):
            raise InputError(
                f"{flag('block', wanted)} needs dates, but {series.source} has times such as "
                f"{series.time[0]}. Leave it out if the values are already maxima."
            )
        if block == YEAR != _own_year(attrs):
            reading.alert(f"The years run {attrs['months']}, and cannot be made calendar years.")
        is_numbered = kind is None and series.time.dtype.kind == "i" and "block" not in attrs
        if is_numbered and wanted is None and len(series.time) >= _MANY_NUMBERED:
            reading.alert(
                f"The {len(series.time):,} times are numbers, not dates, so each is taken for a "
                f"block. If they are days, add their dates; if not, say {flag('block', 'none')}."
            )
        return *_as_given(series, kind, attrs, sign, reading), attrs

    step = step or dates.step(_sample(series))
    own = block_of_step(step)
    if step > 25 and series.tabular and "block" not in attrs:
        own = block_of_events(dates, ~np.isnan(series.parts[0].values.values), own) or own
    if lists_peaks:
        values, time = _from_peaks(series, dates, block or YEAR, sign, reading)
        return values, time, attrs | _block_attrs(block or YEAR)
    if (block is None and step > 25) or (block is not None and block == own):
        return *_one_per_block(series, dates, own, attrs, sign, reading), attrs
    if block is not None and step > 45 and block.period == 12 and own == YEAR:
        return *_one_per_block(series, dates, block, attrs, sign, reading), attrs
    if block is not None and step > 31 * block.length:
        raise InputError(
            f"{flag('block', wanted)} is shorter than the {step:.0f} days between the values of "
            f"{series.source}. Leave it out if the values are already maxima."
        )
    values, time, block = _reduce(series, dates, step, block, sign, reading)
    attrs.pop("months", None)
    if step <= 25:
        attrs["step"] = step_words(step)
    return values, time, attrs | _block_attrs(block)


def _running(series: Series, reading: Reading) -> tuple[Series, float]:
    """The running totals or means of `series`, and its step in days."""
    dates = Dates.of(series.time)
    if dates is None or "block" in series.attrs or dates.step(_sample(series)) > 25:
        raise InputError(
            f"{flag('duration')} needs a dated series with a step shorter than a month, which "
            f"{series.source} is not. Leave it out if the values are already maxima."
        )
    clock = Clock.of(series.time, series.source, survey(series, reading).sample)
    if series.tabular:
        steps = OwnSteps(dates.elapsed, clock.days)
        steps.weights(~np.isnan(series.parts[0].values.values), slice(None), slice(0, None))
        steps.report(series.time, series.sites.index, reading, "A window needs the usual step.")
    series, clock = on_clock(series, clock, reading)
    return with_windows(series, clock.ticks, clock.words, reading), clock.days


def _block_attrs(block: Block) -> dict[str, str]:
    if block.period < 12 or block == YEAR:
        return {"block": block.kind}
    return {"block": block.kind, "months": block.label}


def _own_year(attrs: dict[str, Any]) -> Block:
    return parse_block(attrs.get("months", "year"))


def _sample(series: Series) -> Bools | None:
    """Where some sites of a table have values: each may report at an hour of its own."""
    if not series.tabular:
        return None
    observed = ~np.isnan(series.parts[0].values.values[:, :: max(1, len(series.sites) // 50)])
    return observed if observed.sum(axis=0).max() > 1 else None


def _from_peaks(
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


def _kind_of_labels(time: Any) -> str | None:
    is_years = time.dtype.kind == "i" and time.min() >= 1000 and time.max() < 3000
    return "year" if is_years else None


def _as_given(
    series: Series, kind: str | None, attrs: dict[str, Any], sign: int, reading: Reading
) -> tuple[Floats, Any]:
    if kind:
        attrs.setdefault("block", kind)
    each = f", one for each {attrs['block']}" if "block" in attrs else ""
    what = "minima" if "extreme" in attrs else "maxima"
    reading.note(f"The values are taken to be block {what} already{each}.")
    _check_statistic(series, sign, reading)
    values = sign * series.load(reading)
    time = series.time
    if time.dtype.kind != "U" and (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        values, time = values[order], time[order]
        reading.note("The rows were put in order of time.")
    return values, time


def _check_statistic(series: Series, sign: int, reading: Reading) -> None:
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


def _one_per_block(
    series: Series,
    dates: Dates,
    block: Block | None,
    attrs: dict[str, Any],
    sign: int,
    reading: Reading,
) -> tuple[Floats, Any]:
    """Values that are maxima already. If each has the date of its event, line them up."""
    values, time = _as_given(series, block.kind if block else None, attrs, sign, reading)
    if block is None:
        return values, time
    starts, row = np.unique(block.starts(np.sort(dates.months)), return_inverse=True)
    if starts[0] < 0:
        raise InputError(
            f"{series.source} has about one value a year, and that of "
            f"{time_label(time[row == 0][0])} lies outside {block.describe()}. "
            f"Leave {flag('block')} out."
        )
    attrs |= _block_attrs(block)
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


def _reduce(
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
        _check_statistic(series, sign, reading)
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
