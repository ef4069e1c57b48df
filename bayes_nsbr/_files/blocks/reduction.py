"""From a series to one value for each block and site, in the way that suits its times."""

from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.calendars import (
    YEAR,
    Block,
    Dates,
    block_of_step,
    parse_block,
    step_words,
)
from bayes_nsbr._files.blocks.events import block_of_events
from bayes_nsbr._files.blocks.given import as_given, block_attrs, one_per_block
from bayes_nsbr._files.blocks.lists import peaks_refusal, with_absent_steps
from bayes_nsbr._files.blocks.own_steps import OwnSteps
from bayes_nsbr._files.blocks.scan import from_peaks, from_steps
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.regular.clock import Clock, on_clock
from bayes_nsbr._files.regular.running import asked_duration, with_windows
from bayes_nsbr._files.regular.survey import survey
from bayes_nsbr._files.series import Series
from bayes_nsbr._types import Bools, Floats

_MANY_NUMBERED = 365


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
        return *as_given(series, kind, attrs, sign, reading), attrs

    step = step or dates.step(_sample(series))
    own = block_of_step(step)
    if step > 25 and series.tabular and "block" not in attrs:
        own = block_of_events(dates, ~np.isnan(series.parts[0].values.values), own) or own
    if lists_peaks:
        values, time = from_peaks(series, dates, block or YEAR, sign, reading)
        return values, time, attrs | block_attrs(block or YEAR)
    if (block is None and step > 25) or (block is not None and block == own):
        return *one_per_block(series, dates, own, attrs, sign, reading), attrs
    if block is not None and step > 45 and block.period == 12 and own == YEAR:
        return *one_per_block(series, dates, block, attrs, sign, reading), attrs
    if block is not None and step > 31 * block.length:
        raise InputError(
            f"{flag('block', wanted)} is shorter than the {step:.0f} days between the values of "
            f"{series.source}. Leave it out if the values are already maxima."
        )
    values, time, block = from_steps(series, dates, step, block, sign, reading)
    attrs.pop("months", None)
    if step <= 25:
        attrs["step"] = step_words(step)
    return values, time, attrs | block_attrs(block)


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


def _own_year(attrs: dict[str, Any]) -> Block:
    return parse_block(attrs.get("months", "year"))


def _sample(series: Series) -> Bools | None:
    """Where some sites of a table have values: each may report at an hour of its own."""
    if not series.tabular:
        return None
    observed = ~np.isnan(series.parts[0].values.values[:, :: max(1, len(series.sites) // 50)])
    return observed if observed.sum(axis=0).max() > 1 else None


def _kind_of_labels(time: Any) -> str | None:
    is_years = time.dtype.kind == "i" and time.min() >= 1000 and time.max() < 3000
    return "year" if is_years else None
