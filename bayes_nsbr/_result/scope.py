"""What was fitted, and so what "together" means in a result's answers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_nsbr._likelihood.observations import filled_rows
from bayes_nsbr._margins.series.events import SeriesEvents
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._result.text import ResultLike, block_noun, number, plural, printable

_MARGINS = {
    "frechet": "margins given as unit Fréchet",
    "rank": "rank margins",
    "gev": "GEV margins",
    "pooled": "GEV margins with a pooled shape",
    "max-and-smooth": "smoothed GEV margins",
    "pareto": "generalised Pareto tails",
}


def data_line(result: ResultLike) -> str:
    """The record, the margins, the family and the seed."""
    kind = _MARGINS.get(result.margins.kind, result.margins.kind)
    family = FAMILIES[result.family].title
    return f"{record_words(result)}; {kind}; {family} dependence; seed {result.seed}."


def record_words(result: ResultLike) -> str:
    """Such as "47 years of maxima in mm"."""
    margins = result.margins
    maxima = margins.maxima
    units = f" in {printable(maxima.attrs['units'])}" if maxima.attrs.get("units") else ""
    if margins._events is None:
        count = int(filled_rows(maxima.values).sum())
        extremes = "minima" if margins._sign < 0 else "maxima"
        return f"{plural(count, block_noun(maxima.attrs.get('block')))} of {extremes}{units}"
    return _series_words(margins._events, units)


def _steps(count: int, attrs: Mapping[Any, Any]) -> str:
    """Such as "3 days", or "3 steps of 6 hours"."""
    step = printable(attrs.get("step", "step"))
    return f"{plural(count, 'step')} of {step}" if " " in step else plural(count, step)


def _series_words(events: SeriesEvents, units: str) -> str:
    attrs = events.series.attrs
    years = plural(len(np.unique(events.series["year"].values)), "year")
    if "months" in attrs:
        years += f" ({printable(attrs['months'])})"
    values = "values"
    if "duration" in attrs:
        running = printable(attrs.get("running", "total"))
        values = f"running {running}s over {_steps(int(attrs['duration']), attrs)}"
    count = events.series.sizes["time"]
    rows = _steps(count, attrs) if events.window == 1 else plural(count, "window")
    return f"{years} of {values}{units}, on {rows}"


def scope_lines(result: ResultLike) -> list[str]:
    """What an event is, or for maxima of a finer series that they are not single events."""
    events = result.margins._events
    if events is None:
        return [line] if (line := block_caution(result)) else []
    attrs = events.series.attrs
    rows = float(np.median(np.unique(events.series["year"].values, return_counts=True)[1]))
    beyond = "below" if result.margins._sign < 0 else "above"
    probability = 1 - events.threshold if result.margins._sign < 0 else events.threshold
    index = min(events.per_year / rows, 1)
    passing = number((1 - events.threshold) * rows, 2)
    noun = _steps(2, attrs).removeprefix("2 ") if events.window == 1 else "windows"
    return [
        f'"Together" means in one event: {event_words(events)}. Periods count years.',
        f"The dependence rests on values {beyond} each site's {probability:.4g} quantile: about "
        f"{passing} {noun} a year. With an extremal index of {index:.2f}, the "
        f"{rows:,.0f} {noun} of a year count as {events.per_year:,.0f} independent events.",
    ]


def event_words(events: SeriesEvents) -> str:
    """How long an event is, such as "the same day"."""
    attrs = events.series.attrs
    if events.window > 1:
        return f"the same window of up to {_steps(events.window, attrs)}"
    if "duration" in attrs:
        return f"the same {_steps(int(attrs['duration']), attrs)}"
    return f"the same {_steps(1, attrs).removeprefix('1 ')}"


def block_caution(result: ResultLike) -> str:
    """Empty unless maxima were taken from a finer series, which could be fitted as events."""
    attrs = result.margins.maxima.attrs
    if result.margins.series is not None or "step" not in attrs:
        return ""
    block = block_noun(attrs.get("block"))
    extremes = "minima" if result.margins._sign < 0 else "maxima"
    return (
        f"Joint risks are for a whole {block}, whose {extremes} need not fall together. For single "
        "events, fit the series with --events or fit_events."
    )
