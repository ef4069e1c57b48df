"""The chance that several sites exceed their return levels in one block, or in one event."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning, InputError, as_count, list_some
from bayes_nsbr._margins.transform import bounded_levels
from bayes_nsbr._result.access import draws_of, sites_of
from bayes_nsbr._result.climate import in_climate
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk import storms
from bayes_nsbr._risk.arguments import (
    checked_periods,
    one_site,
    summarise,
    warn_if_noisy,
)
from bayes_nsbr._risk.at_periods import at_periods, chance_if_independent
from bayes_nsbr._risk.fixed_levels import LevelQuestion, checked_levels
from bayes_nsbr._risk.ratio import RATIO_NAMES, ratio_bounds, warn_if_ruled_out
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._types import Floats, Ints

MAX_SITES = 1000


def exceedance_probability(
    result: Result,
    sites: ArrayLike,
    period: ArrayLike | None = None,
    *,
    levels: Any = None,
    event: str | int = "all",
    given: str | int | None = None,
    time: Any = None,
    baseline: Any = None,
    draws: int | None = None,
    simulations: int = 4000,
    seed: Seed = None,
) -> xr.Dataset:
    """The chance that `sites` exceed their own `period`-block levels, or `levels`, in one block.

    For minima, read "fall below". Extremes in one block need not be simultaneous. On a result of
    `fit_events`, it is the yearly chance of an event in which they exceed together.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    sites
        Ids or positions.
    period
        In blocks, or for events in years. A list adds a `period` dimension. The levels are those
        of the `baseline` if there is one, and otherwise each block's own.
    levels
        In place of `period`, levels in the data's units: one number, one for each of `sites`, or
        a dict by site id. The bounds then include the margins' uncertainty.
    event
        "all" of the sites, "any" of them, or a number: at least so many.
    given
        A site that is known to exceed its level. The event then concerns the other sites. For
        events, the chance is then that in the same event, and not a yearly one.
    time
        For a fit that changes with time, the climate, as in `areal_return_level`.
    baseline
        A second climate, of the same form, with which to compare that of `time`.
    draws
        How many posterior draws to use. By default all of them for up to three sites, where the
        answer has a closed form, or 1,000 with `levels`. For more sites, 200.
    simulations, seed
        Storms simulated per draw, for more than three sites, and what makes them repeatable.

    Returns
    -------
    xarray.Dataset
        Over `model` ("fitted", "stationary"): the posterior median `probability`, 95% bounds
        `lower` and `upper`, and `mc_error`, the standard error that simulation adds to each
        draw. `independent` is the chance if the sites were independent. Fixed levels are in
        `site_level`. With a `baseline` there is also the `baseline_probability`, and the `ratio`
        of the two chances with `ratio_lower` and `ratio_upper`, from the same draws in both.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> both = nsbr.exceedance_probability(result, ["S001", "S022"], 50).sel(model="fitted")
    >>> bool(both["independent"] < both["lower"] < both["probability"] < both["upper"] < 1 / 50)
    True
    """
    seen = in_climate(result, time)
    climates = [seen] if baseline is None else [seen, in_climate(result, baseline)]
    if (period is None) == (levels is None):
        raise InputError("Give a return period, or levels in the data's units, but not both.")
    periods = np.array([np.nan]) if period is None else checked_periods(period)
    seed = whole_seed(seed)
    simulations = as_count("simulations", simulations, 100)
    if draws is not None:
        draws = as_count("draws", draws, 10)
    index = _positions(result, sites, given)
    counted = index[given is not None :]
    asked = storms.Event(
        _count(event, len(counted)), given is not None, draws_of(result).process.chance(periods)
    )
    fixed = _fixed_levels(climates, sites, index, periods, levels)
    if fixed is None:
        found = [at_periods(own, index, [asked], draws, simulations, seed)[0] for own in climates]
        independent = chance_if_independent(result, len(index), asked)
    else:
        found, independent = _at_levels(climates, index, fixed, asked, draws, simulations, seed)
    table = summarise("probability", found[0], periods).assign(independent=("period", independent))
    warn_if_noisy(table, 0.03 * table["probability"])
    _warn_if_unresolved(result, table, len(index), fixed is not None)

    ids = sites_of(result).ids
    table.attrs = {
        "sites": ids[counted].tolist(),
        "at_least": asked.count,
        "method": "closed form" if len(index) <= storms.CLOSED_FORM else "simulation",
        **({} if given is None else {"given": str(ids[index[0]])}),
        **{k: v for k, v in result.margins.maxima.attrs.items() if k == "block"},
    }
    if result.margins.series is not None:
        table.attrs["together"] = "event"
    if fixed is not None:
        table["site_level"] = (("period", "site"), fixed, result.margins._units)
        table = table.assign_coords(site=ids[index])
    if fixed is not None or time is not None or baseline is not None:
        table.attrs["climate"] = seen.margins._climate_words
    if baseline is not None:
        now, before = ([halves.mean(axis=1) for halves in own] for own in found)
        warn_if_ruled_out(now[0], before[0])
        table = table.assign(_compared(now, before))
        table.attrs["baseline"] = climates[1].margins._climate_words
    if period is None:
        return table.isel(period=0, drop=True)
    return table if np.ndim(period) else table.isel(period=0)


def _fixed_levels(
    climates: list[Result], sites: ArrayLike, index: Ints, periods: Floats, levels: Any
) -> Floats | None:
    """(period, site) in the data's units; or None if each block has levels of its own."""
    result = climates[-1]
    margins = result.margins
    if levels is not None:
        if isinstance(sites, set | frozenset) and isinstance(levels, list | tuple | np.ndarray):
            raise InputError("A set has no order. Give sites as a list, or levels as a dict.")
        named = np.ravel(sites_of(result).positions(sites, "sites"))
        return checked_levels(result, levels, named, index)[None]
    if len(climates) == 1 or not margins._varies:
        return None
    return margins._sign * np.array(
        [bounded_levels(margins, period)[0, index] for period in periods]
    )


def _at_levels(
    climates: list[Result],
    index: Ints,
    levels: Floats,
    event: storms.Event,
    draws: int | None,
    simulations: int,
    seed: int,
) -> tuple[list[list[Floats]], Floats]:
    """For each climate and model the estimates (draw, 2, period), and the independent chances."""
    questions = [
        [LevelQuestion(result, index, own, event.count, event.given) for own in levels]
        for result in climates
    ]
    found = np.array([[q.estimates(draws, simulations, seed) for q in own] for own in questions])
    found = np.moveaxis(found, 1, -1)
    # A condition that a draw rules out says that the draw is wrong.
    possible = ~np.isnan(found).any(axis=(0, 1, 3, 4))
    if possible.mean() < 0.5:
        raise InputError("The given site's level lies beyond the end of its margin. Lower it.")
    independent = np.array([question.independent() for question in questions[0]])
    return [list(own[:, possible]) for own in found], independent


def _compared(now: list[Floats], before: list[Floats]) -> dict[str, Any]:
    """The columns that a baseline adds, from each model's chances (draw, period)."""
    bounds = np.array(
        [list(map(ratio_bounds, own.T, other.T)) for own, other in zip(now, before, strict=True)]
    )
    columns = {"baseline_probability": np.array([np.median(own, axis=0) for own in before])}
    columns |= dict(zip(RATIO_NAMES, np.moveaxis(bounds, -1, 0), strict=True))
    return {name: (("model", "period"), values) for name, values in columns.items()}


def _warn_if_unresolved(result: Result, table: xr.Dataset, size: int, is_fixed: bool) -> None:
    if not (table["probability"] < 1e-14 * draws_of(result).process.per_block).any():
        return
    if is_fixed:
        cause = "Rank margins never leave the range of the record"
        if result.margins.kind != "rank":
            cause = "A level lies beyond the end of its fitted margin, or the event is too rare"
        note = f"{cause}, so the probability shows as 0. Check the levels and their units."
        warnings.warn(note, FitWarning, stacklevel=3)
    elif size > 2:
        warnings.warn(
            "This event is too rare to resolve, and its probability may show as 0. Ask about "
            "fewer sites or a shorter period, or raise simulations.",
            FitWarning,
            stacklevel=3,
        )


def _positions(result: Result, sites: ArrayLike, given: str | int | None) -> Ints:
    """The sites' positions, with the given one in front."""
    index = np.ravel(sites_of(result).positions(sites, "sites"))
    distinct, counts = np.unique(index, return_counts=True)
    if (counts > 1).any():
        twice = list_some(sites_of(result).ids[distinct[counts > 1]])
        raise InputError(f"sites names {twice} more than once. Name each site once.")
    if given is not None:
        first = one_site(result, given, "given")
        index = np.append(first, index[index != first])
    if len(index) == (given is not None):
        raise InputError("sites must name at least one site, besides any given one.")
    if len(index) > MAX_SITES:
        raise InputError(f"sites holds {len(index):,} sites. Choose at most {MAX_SITES:,}.")
    return index


def _count(event: str | int, size: int) -> int:
    if isinstance(event, str) and event in ("all", "any"):
        return size if event == "all" else 1
    if isinstance(event, int | np.integer) and not isinstance(event, bool) and 1 <= event <= size:
        return int(event)
    raise InputError(f'event must be "all", "any" or a number from 1 to {size}, not {event!r}.')
