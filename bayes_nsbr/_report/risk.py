"""The report's worked examples of joint risk."""

import warnings
from string import ascii_uppercase
from typing import Any

import numpy as np
import shapely
import xarray as xr

from bayes_nsbr import plots
from bayes_nsbr._errors import DataWarning, FitWarning
from bayes_nsbr._report.examples import Examples
from bayes_nsbr._report.figures import picture
from bayes_nsbr._result.access import MODELS, draws_of, sites_of
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import number, printable, site_name
from bayes_nsbr._risk.arguments import summarise
from bayes_nsbr._risk.at_periods import event_tables
from bayes_nsbr._risk.levels import areal_return_level
from bayes_nsbr._risk.storms import Event
from bayes_nsbr.plots._levels import interpolates

PERIOD = 50
_PERIODS = np.array([5, 10, 20, 50, 100])
_DRAWS = 200
_EVENT_DRAWS = 64  # for an area, whose events are costly
_SIMULATIONS = 2000  # for each draw. The page gives the error that is left.
_NOISY = "Simulation noise makes some of these intervals too wide."

Cell = tuple[str, str]  # an estimate and its interval


def pair_rows(result: Result, examples: Examples) -> list[dict[str, Any]]:
    """For each pair, the chance that one site passes its level when the other does."""
    if not examples.pairs:
        return []
    where = sites_of(result)
    regions = result.sites["region"].values
    rows = []
    given = []
    yearly = []
    for draws in (draws_of(result, model) for model in MODELS):
        chance = draws.process.chance(PERIOD)
        both = draws.joint_exceedance(draws.a(*np.transpose(examples.pairs)), chance)
        halves = both[:, None].repeat(2, axis=1)
        given.append(halves / chance)
        yearly.append(draws.process.in_a_block(halves))
    periods = np.full(len(examples.pairs), PERIOD)
    conditional = summarise("probability", given, periods)
    joint = summarise("probability", yearly, periods)
    for k, (i, j) in enumerate(examples.pairs):
        first = printable(regions[i])
        second = printable(regions[j])
        place = f"region {first}; " if first == second else f"regions {first} and {second}; "
        rows.append(
            {
                "letter": ascii_uppercase[k],
                "sites": [site_name(where, i), site_name(where, j)],
                "place": place if result.structure == "regions" and result.n_regions > 1 else "",
                "distance": number(float(where.distance(i, j))),
                "rise": _rise(result, i, j),
                "cells": _percentages(conditional.isel(period=k)),
                "both": _percentages(joint.isel(period=k))[0],
            }
        )
    return rows


def _rise(result: Result, i: int, j: int) -> str:
    """Two sites' difference in elevation, if the dependence falls with it."""
    where = sites_of(result)
    if where.elevation is None or "elevation_range" not in result.terms.index:
        return ""
    rise = number(abs(where.elevation[i] - where.elevation[j]), 2)
    return f", and {rise} in {printable(where.elevation_name)}"


def independent_chance(result: Result) -> str:
    """What `pair_rows` would give for independent sites."""
    chance = draws_of(result).process.chance(PERIOD)
    return f"{100 / PERIOD:g}%" if result.margins.series is None else _percent(chance)


def set_rows(result: Result, examples: Examples) -> list[dict[str, Any]]:
    """The chances that any, two and all of the example's sites pass their levels."""
    size = len(examples.group)
    periods = np.array([PERIOD])
    counts = {"At least one": 1, **({"At least two": 2} if size > 2 else {}), "All": size}
    events = [
        Event(count, False, draws_of(result).process.chance(periods)) for count in counts.values()
    ]
    tables = event_tables(result, examples.group, events, periods, None, _SIMULATIONS, result.seed)
    return [
        {
            "event": name,
            "cells": _percentages(table),
            "independent": _percent(table["independent"].item()),
            "error": _percent(table["mc_error"].max().item(), 1).removesuffix("%"),
        }
        for name, table in zip(counts, tables, strict=True)
    ]


def area_levels(result: Result, examples: Examples) -> dict[str, Any]:
    """Return levels of the mean over the box, or nothing for too short a record."""
    margins, periods = result.margins, _PERIODS
    of_events = margins.series is not None
    if of_events:
        periods = np.append(2, periods)
    if margins.kind == "rank":
        record = int(margins.maxima.count("time").min())
        periods = np.append(2, periods)
        periods = periods[periods <= record + 1]
    if len(periods) < 2:
        return {}
    # A draw of smoothed margins solves for the whole field.
    slow = margins.kind == "max-and-smooth" and len(sites_of(result)) > 3000
    # With known margins or a series the posterior is narrow, and an error matters more.
    is_narrow = margins.kind == "frechet" or of_events
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        table = areal_return_level(
            result,
            shapely.box(*examples.box),
            periods,
            # Where the sites differ as rivers do, the ground between them means nothing.
            points=0 if of_events and not interpolates(result) else None,
            max_sites=40,
            draws=_EVENT_DRAWS if of_events else _DRAWS // 2 if slow else _DRAWS,
            simulations=2 * _SIMULATIONS if is_narrow else _SIMULATIONS // 2,
            seed=result.seed,
        )
    # Enough digits to tell a level from its bounds, as in kelvin.
    width = max((table["upper"] - table["lower"]).min().item(), 1e-300)
    digits = int(np.clip(2.7 + np.log10(max(abs(table["level"]).max().item() / width, 1)), 3, 6))
    rows = []
    for period in periods.tolist():
        own = table.sel(period=period)
        cells = _cells(own, "level", lambda v: number(v, digits))
        if of_events:
            record = own["record"].item()
            cells.append(("n/a" if np.isnan(record) else number(record, digits), ""))
        if "reduction_factor" in own:
            fitted = own.sel(model="fitted")
            middle, low, high = (f"{fitted['reduction_factor' + s].item():.2f}" for s in BOUNDS)
            cells.append((middle, f"{low} to {high}"))
        rows.append((period, cells))
    return {
        "rows": rows,
        "count": table["weight"].size,
        "on_ground": "point" in table.dims,
        "factor": "reduction_factor" in table,
        "error": number(table["mc_error"].max().item(), 1),
        "picture": picture(lambda ax: plots.risk(table, ax=ax)),
        "notes": [str(note.message) for note in notes if note.category is DataWarning]
        + [_NOISY for note in notes if note.category is FitWarning],
    }


def _percent(chance: float, digits: int = 2) -> str:
    return f"{number(100 * chance, digits)}%" if chance >= 1e-6 else "<0.0001%"


def _percentages(table: xr.Dataset) -> list[Cell]:
    return _cells(table, "probability", _percent)


def _cells(table: xr.Dataset, name: str, show: Any) -> list[Cell]:
    cells = []
    for model in MODELS:
        middle, low, high = (
            show(table[k].sel(model=model).item()) for k in (name, "lower", "upper")
        )
        cells.append((middle, f"{low} to {high}"))
    return cells
