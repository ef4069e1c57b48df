"""Totals that run on from step to step, as models and loggers keep them, turned into amounts.

A site's values are such totals if they rise by uneven amounts and hardly ever fall, other than at
a restart. Restarts follow the clock, as at each midnight or each month, or else are rare.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._files.gaps import Mask, user_masks
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.regular.clock import DAY, Clock, on_clock
from bayes_nsbr._files.restarts import PLAIN, Restarts, StepPhases, restarts_of
from bayes_nsbr._files.series import Part, Series
from bayes_nsbr._types import Bools, Floats, Ints

_SAMPLED = 30  # cells of an array, which stand for all. In a table each site stands for itself.
_FIRST_STEPS = 1000  # They clear nearly every plain series, so that it is not read twice.


def as_amounts(series: Series, reading: Reading) -> Series:
    """`series`, with any accumulated totals turned into the amount of each step or day."""
    wanted = reading.get("accumulated")
    is_ready = "block" in series.attrs or "duration" in series.attrs
    if wanted == "no" or (not wanted and (is_ready or reading.options.get("block") == "none")):
        return series
    dates = Dates.of(series.time)
    if dates is None or (not wanted and dates.step() > 25):
        if wanted:
            raise InputError(f"{flag('accumulated')} needs dates, and {series.source} has none.")
        return series
    phases = StepPhases.of(dates)
    kinds = _kinds(series, phases, reading, is_sure=bool(wanted))
    if kinds is None:
        return series
    distinct = list(dict.fromkeys(kinds))
    sample = None
    if series.tabular:
        sample = ~np.isnan(series.parts[0].values.values[:, :: len(series.sites) // 50 + 1])
    clock = Clock.of(series.time, series.source, sample)
    ordered, steps = on_clock(series, clock, reading)
    restarts = np.column_stack(
        [np.isin(steps.ticks, clock.ticks[kind.steps(phases)]) for kind in distinct]
    )
    is_daily = len(distinct) == 1 and distinct[0].is_daily
    if wanted == "day" and not is_daily:
        raise InputError(
            f"The totals in {series.source} do not restart once a day. Use "
            f"{flag('accumulated', 'step')}, and add steps up with {flag('duration')}."
        )
    by_day = is_daily and wanted != "step"
    _tell(series, kinds, by_day, reading)
    if by_day:
        amounts = _days(ordered, steps, restarts[:, 0])
    else:
        group = np.resize([distinct.index(kind) for kind in kinds], len(series.sites))
        is_total = np.array([kind != PLAIN for kind in distinct])[group]
        follows = np.diff(steps.ticks, prepend=-2) == 1
        amounts = _steps(ordered, _Plan(follows, restarts, group, is_total), reading)
    if series.tabular:  # A table's values are in memory.
        amounts = Series.of_matrix(series.source, amounts.load(reading), amounts.time, series.sites)
    return replace(amounts, attrs=series.attrs, statistic=None)


def _kinds(
    series: Series, phases: StepPhases, reading: Reading, *, is_sure: bool
) -> list[Restarts] | None:
    """How each site of a table restarts, or all cells of an array. None if there are no totals."""
    columns = np.arange(len(series.sites))
    if not series.tabular:
        first = _masked(series.parts[0], user_masks(reading), slice(0, 1), slice(None))[0]
        columns = columns if np.isnan(first).all() else columns[~np.isnan(first)]
        columns = columns[:: len(columns) // _SAMPLED + 1]

    def judged(values: Floats) -> list[Restarts | None]:
        return [restarts_of(column, phases, is_sure=is_sure) for column in values.T]

    if not is_sure:
        early = judged(_first_steps(series, columns, reading))
        if series.tabular:
            columns = columns[[kind != PLAIN for kind in early]]
        if not len(columns) or (not series.tabular and _commonest(early) == PLAIN):
            return None
    history = np.empty((len(series.time), len(columns)))
    for times, sites, tile in series.tiles(reading):
        inside = (columns >= sites.start) & (columns < sites.stop)
        history[times, inside] = tile[:, columns[inside] - sites.start]
    kinds = judged(history)
    if series.tabular:
        own = dict(zip(columns.tolist(), kinds, strict=True))
        kinds = [own.get(site, PLAIN) for site in range(len(series.sites))]
    usual = _commonest(kinds) or (Restarts() if is_sure else PLAIN)
    found = [kind or usual for kind in kinds] if series.tabular else [usual]
    return None if set(found) == {PLAIN} else found


def _commonest(kinds: list[Restarts | None]) -> Restarts | None:
    return next((kind for kind, _ in Counter(kinds).most_common() if kind is not None), None)


def _first_steps(series: Series, columns: Ints, reading: Reading) -> Floats:
    values = np.full((min(len(series.time), _FIRST_STEPS), len(columns)), np.nan)
    first = 0
    for part in series.parts:
        per_row = len(series.sites) // part.values.sizes[part.space[0]]
        for steps, rows in part.windows(1 / 8):
            steps = slice(steps.start, min(steps.stop, len(values) - first))
            inside = (columns >= rows.start * per_row) & (columns < rows.stop * per_row)
            if steps.start < steps.stop and inside.any():
                tile = _masked(part, user_masks(reading), steps, rows)
                times = slice(first + steps.start, first + steps.stop)
                values[times, inside] = tile[:, columns[inside] - rows.start * per_row]
        first += part.values.sizes[part.axis]
    return values


def _masked(part: Part, masks: list[Mask], times: slice, rows: slice) -> Floats:
    tile = part.read(times, rows, part.values)
    for mask in (*masks, *part.masks):
        mask.apply(tile, lambda flags: part.read(times, rows, flags))
    return tile


def _tell(series: Series, kinds: list[Restarts], by_day: bool, reading: Reading) -> None:
    totals = [kind for kind in kinds if kind != PLAIN]
    where = ""
    if len(totals) < len(kinds):
        ids = series.sites.index[[kind != PLAIN for kind in kinds]]
        where = f" at {count(len(ids), 'site')} ({list_some(ids)})"
    taken = "each day's total was taken" if by_day else "their differences were taken"
    line = f"The values{where} are running totals{totals[0].words}, so {taken}."
    if "accumulated" in reading.options:
        reading.note(line)
        return
    finer = f" {flag('accumulated', 'step')} gives each step's amount." if by_day else ""
    reading.alert(f"{line}{finer} If they are not, use {flag('accumulated', 'no')}.")


def _days(series: Series, clock: Clock, restarts: Bools) -> Series:
    """The last value before each restart, under the date that holds most of its day."""
    per_day = DAY // clock.seconds
    closes = (clock.ticks + 1 - clock.ticks[restarts][0]) % per_day == 0
    middles = clock.times(clock.ticks[closes] - (per_day + 1) // 2)
    if middles.dtype.kind == "M":
        time = middles.astype("datetime64[D]").astype(middles.dtype)
    else:
        time = np.array([stamp.replace(hour=0, minute=0, second=0) for stamp in middles])
    parts = []
    for part, steps in zip(series.parts, _spans(series), strict=True):
        if closes[steps].any():
            parts.append(_some_steps(part, np.flatnonzero(closes[steps])))
    return replace(series, parts=tuple(parts), time=time)


def _some_steps(part: Part, steps: Ints) -> Part:
    chosen = {part.axis: steps}
    masks = [m if m.flags is None else replace(m, flags=m.flags.isel(chosen)) for m in part.masks]
    return replace(part, values=part.values.isel(chosen), masks=tuple(masks))


def _spans(series: Series) -> list[slice]:
    """Each part's steps."""
    ends = np.cumsum([part.values.sizes[part.axis] for part in series.parts]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


@dataclass(frozen=True)
class _Plan:
    follows: Bools  # (time,): whether the step before is there
    restarts: Bools  # (time, group)
    group: Ints  # (site,)
    is_total: Bools  # (site,)


def _steps(series: Series, plan: _Plan, reading: Reading) -> Series:
    """The amount of each step, worked out as it is read."""
    parts: list[Part] = []
    masks = user_masks(reading)
    for part, before, steps in zip(
        series.parts, (None, *series.parts), _spans(series), strict=False
    ):
        own = replace(plan, follows=plan.follows[steps], restarts=plan.restarts[steps])
        layout = part.source, part.values, part.axis, part.space
        parts.append(_Amounts(*layout, totals=part, before=before, codes=masks, plan=own))
    return replace(series, parts=tuple(parts))


@dataclass(frozen=True, kw_only=True)
class _Amounts(Part):
    """A part that reads as the differences of `totals`, which follow those of the part `before`."""

    totals: Part
    before: Part | None
    codes: list[Mask]
    plan: _Plan

    def read(self, times: slice, rows: slice, variable: Any) -> Floats:
        totals = _masked(self.totals, self.codes, slice(max(times.start - 1, 0), times.stop), rows)
        if times.start == 0:
            last = np.full_like(totals[:1], np.nan)
            if self.before is not None:
                last = _masked(self.before, self.codes, slice(-1, None), rows)
            totals = np.concatenate([last, totals])
        before, after = totals[:-1], totals[1:]
        plan = self.plan
        layout = np.arange(len(plan.group)).reshape(self.values.sizes[self.space[0]], -1)
        sites = layout[rows].ravel()
        before = np.where(plan.follows[times, None], before, np.nan)
        is_fresh = plan.restarts[times][:, plan.group[sites]] | (after < before / 2)
        # Rounding lets equal amounts tie, and a total that slips back a little has added nothing.
        amounts = np.where(is_fresh, after, after - before).round(9).clip(0)
        return np.where(plan.is_total[sites], amounts, after)
