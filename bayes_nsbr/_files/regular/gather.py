"""From a series as a reader found it to one array, with a row for each step in season."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.assemble import labelled, usable_sites, with_checked_places
from bayes_nsbr._files.blocks.calendars import YEAR, Dates
from bayes_nsbr._files.blocks.lists import peaks_refusal, with_absent_steps
from bayes_nsbr._files.blocks.own_steps import OwnSteps
from bayes_nsbr._files.blocks.reduction import oriented
from bayes_nsbr._files.blocks.scan import expected_counts, season_words
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.regular.clock import Clock, on_clock
from bayes_nsbr._files.regular.running import with_windows
from bayes_nsbr._files.regular.seasons import (
    Choice,
    SeasonRows,
    asked_choice,
    no_values_in,
    saved_choice,
    season_rows,
)
from bayes_nsbr._files.regular.survey import require_room, survey
from bayes_nsbr._files.regular.undated import maxima_refusal, undated_refusal, undated_ticks
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Bools, Floats, Ints

_NO_VALUE = "with no value in the months that are kept"
# Reading a tile takes several times its size, on top of the whole array that is being filled.
_TILE_SHARE = 1 / 8


def dated_series(series: Series, reading: Reading, *, keep_sites: bool = False) -> xr.DataArray:
    """The labelled (time, site) array. Sites with no values are dropped, unless `keep_sites`."""
    series, lists_peaks = with_absent_steps(series, reading)
    series = replace(series, tile_share=_TILE_SHARE)
    source = series.source
    if "block" in series.attrs:
        raise maxima_refusal(source)
    if lists_peaks:
        raise peaks_refusal(source)
    dates = Dates.of(series.time)
    if dates is None:
        raise undated_refusal(series.time, source)
    choice = asked_choice(reading)
    if choice == Choice():
        choice = saved_choice(series.attrs, dates)
    found = survey(series, reading, choice.keeps(dates))
    if not found.sites.any():
        raise no_values_in(choice, source)
    clock = Clock.of(series.time, source, found.sample)
    rows = season_rows(clock, clock.ticks[found.times], choice, source)
    _describe(series, clock, rows, choice, reading)
    series, clock = on_clock(series, clock, reading)
    series = with_windows(series, clock.ticks, clock.words, reading)

    keep = np.ones_like(found.sites)
    if not keep_sites:
        keep = usable_sites(found.sites, series.sites, _NO_VALUE, source, reading)
    attrs, sign = oriented(series, reading)
    values = _filled(series, rows.positions(clock.ticks), len(rows.ticks), keep, sign, reading)
    steps = OwnSteps(rows.dates.elapsed, clock.days)
    counts = _yearly_counts(values, rows.year, steps)
    steps.report(rows.time, series.sites.index[keep], reading, "The steps between are gaps.")
    if reading.get("completeness") is not None:
        share = counts / _full_years(rows, clock, choice)[:, None]
        _drop_short_years(values, rows.year, share, source, reading)
    attrs.pop("months", None)
    if rows.months != YEAR:
        attrs["months"] = rows.months.label
    attrs["step"] = clock.words
    sites = series.sites[keep]
    if not keep_sites:
        values, sites = _without_emptied_sites(values, sites, source, reading)
    _check_steps_of_sites(values, sites, clock, reading)
    return _labelled(values, rows.time, rows.year, with_checked_places(sites, reading), attrs)


def undated_series(
    series: Series, time: Any, year: Ints, reading: Reading, *, keep_sites: bool = False
) -> xr.DataArray:
    """The labelled array of a series whose rows have the labels `time` and a `year`, as it is."""
    series = replace(series, tile_share=_TILE_SHARE)
    source = series.source
    if "block" in series.attrs:
        raise maxima_refusal(source)
    for name in ("months", "block"):
        if name in reading.options:
            raise InputError(f"{flag(name)} needs dates, and {source} has only years.")
    found = survey(series, reading, np.ones(len(year), dtype=bool))
    reading.note("The rows have no dates. Those of one `year` are taken to follow each other.")
    series = with_windows(replace(series, time=time), undated_ticks(year), "row", reading)
    keep = np.ones_like(found.sites)
    if not keep_sites:
        keep = usable_sites(found.sites, series.sites, "with no value", source, reading)
    attrs, sign = oriented(series, reading)
    values = _filled(series, np.arange(len(year)), len(year), keep, sign, reading)
    if reading.get("completeness") is not None:
        share = _yearly_counts(values, year) / np.unique(year, return_counts=True)[1][:, None]
        _drop_short_years(values, year, share, source, reading)
    sites = series.sites[keep]
    if not keep_sites:
        values, sites = _without_emptied_sites(values, sites, source, reading)
    attrs["step"] = "step"
    return _labelled(values, time, year, with_checked_places(sites, reading), attrs)


def _labelled(
    values: Floats, time: Any, year: Ints, sites: pd.DataFrame, attrs: dict[str, Any]
) -> xr.DataArray:
    array = labelled(values, time, sites.rename(columns={"year": "site_year"}), attrs)
    array.name = "series"
    array.coords["year"] = ("time", year)
    return array


def _describe(
    series: Series, clock: Clock, rows: SeasonRows, choice: Choice, reading: Reading
) -> None:
    calendar = f", {rows.dates.calendar} calendar" if rows.dates.calendar else ""
    reading.note(
        f"A series with a value every {clock.words}, {time_label(series.time.min())} to "
        f"{time_label(series.time.max())}{calendar}."
    )
    if series.statistic:
        reading.note(f"Each value of the series is the {series.statistic!r} of its interval.")
    if (clock.times(clock.ticks) != series.time).any():
        reading.note("Time stamps that differ within a step were lined up.")
    if not rows.covered.all():
        reading.note(f"The data cover only {season_words(rows.covered, rows.dates)} each year.")
    if choice.months is not None and choice.months.length < 12:
        reading.note(f"Kept only {choice.months.describe()}.")
    elif rows.block != YEAR:
        reading.note(f"Each year is {rows.block.describe()}.")


def _filled(
    series: Series, positions: Ints, n_rows: int, keep: Bools, sign: int, reading: Reading
) -> Floats:
    """The values of the sites to `keep`, with each time in the row that `positions` gives it."""
    require_room(series.source, n_rows, int(keep.sum()))
    values = np.full((n_rows, int(keep.sum())), np.nan)
    kept_before = np.concatenate([[0], np.cumsum(keep)])
    for times, sites, tile in series.tiles(reading):
        rows = positions[times]
        first = kept_before[sites.start]
        if sign < 0:
            np.subtract(0.0, tile, out=tile)
        if not (keep[sites].all() and (rows >= 0).all()):
            tile = tile[np.ix_(rows >= 0, keep[sites])]
        values[rows[rows >= 0], first : first + tile.shape[1]] = tile
    return values


def _full_years(rows: SeasonRows, clock: Clock, choice: Choice) -> Floats:
    """How many values each year of `rows` has when it is complete, as for block maxima."""
    starts = np.unique(rows.block.starts(rows.dates.months))
    judged = rows.covered
    if choice.months is not None and choice.months.length < 12:
        chosen = choice.months.starts(np.arange(12)) >= 0
        judged = np.broadcast_to(chosen[:, None], judged.shape)
    return np.maximum(expected_counts(rows.dates, starts, rows.block, judged, clock.days), 1)


def _yearly_counts(values: Floats, year: Ints, steps: OwnSteps | None = None) -> Floats:
    """How many steps the values of each (year, site) stand for."""
    counts = []
    for begin, end in pairwise([0, *(np.flatnonzero(np.diff(year)) + 1), len(year)]):
        weights = ~np.isnan(values[begin:end])
        if steps is not None:
            weights = steps.weights(weights, slice(begin, end), slice(0, None))
        counts.append(weights.sum(axis=0, dtype=float))
    return np.round(counts, 2)


def _drop_short_years(
    values: Floats, year: Ints, share: Floats, source: str, reading: Reading
) -> None:
    """Make a gap, in place, of each site's year with too small a `share` of its values."""
    needed = reading.get("completeness")
    years = np.split(values, np.flatnonzero(np.diff(year)) + 1)
    short = share < needed - 1e-9
    if short.all():
        raise reading.too_few(
            f"{source}: no year has {needed:.0%} of its values; the fullest has "
            f"{share.max():.0%}. Lower {flag('completeness')}, or leave it out."
        )
    for rows, sites in zip(years, short, strict=True):
        rows[:, sites] = np.nan
    reading.note(f"A site's year needs {needed:.0%} of its values: see {flag('completeness')}.")
    if (dropped := short & (share > 0)).any():
        reading.alert(
            f"Dropped {count(int(dropped.sum()), 'incomplete year')} at "
            f"{count(int(dropped.any(axis=0).sum()), 'site')}, leaving gaps."
        )


def _without_emptied_sites(
    values: Floats, sites: pd.DataFrame, source: str, reading: Reading
) -> tuple[Floats, pd.DataFrame]:
    """Drop the sites that `duration` or `completeness` have left with nothing."""
    has_values = ~np.isnan(np.fmax.reduce(values))
    if has_values.all():
        return values, sites
    if not has_values.any():
        raise reading.too_few(f"{source}: every window holds a gap. Shorten {flag('duration')}.")
    keep = usable_sites(has_values, sites, "with no complete window or year", source, reading)
    return values[:, keep], sites[keep]


def _check_steps_of_sites(
    values: Floats, sites: pd.DataFrame, clock: Clock, reading: Reading
) -> None:
    """Warn of sites that never have two values in a row, such as a daily one among hourly ones."""
    counts = np.zeros(len(sites), dtype=np.int64)
    has_pair = np.zeros(len(sites), dtype=bool)
    for start in range(0, len(values), 1000):
        observed = ~np.isnan(values[start : start + 1001])
        counts += observed[:1000].sum(axis=0)
        has_pair |= (observed[1:] & observed[:-1]).any(axis=0)
    if (coarser := ~has_pair & (counts >= 100)).any():
        reading.alert(
            f"There is a value every {clock.words}, but these sites never have two values in "
            f"a row: {list_some(sites.index[coarser])}. If their values are for a longer step, "
            "put all sites on that one."
        )
