"""The return period of an observed event or block."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

from bayes_nsbr._errors import DataWarning, FitWarning, InputError, as_count, require_choice
from bayes_nsbr._places.area import checked_polygon
from bayes_nsbr._places.ground_mean import gauges_for_ground
from bayes_nsbr._places.support import Support, support_of
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.climate import (
    in_climate,
)
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import block_noun, number
from bayes_nsbr._risk.extent import extents, site_levels
from bayes_nsbr._risk.observed import observed_values, record_of, row_label
from bayes_nsbr._risk.periods import LONGEST, passing_chances, period_table
from bayes_nsbr._risk.ratio import RATIO_NAMES, ratio_bounds, warn_if_ruled_out
from bayes_nsbr._risk.recorded import block_of_rows, site_statistic
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._types import Floats

_BY_FAR = 10  # times the period of the runner-up
_TOO_VARIABLE = 1.5  # times the variance of the ground's mean


class _Question(NamedTuple):
    """A statistic that is larger the more extreme the values are, with minima negated."""

    gauges: Support  # where it is observed
    targets: Targets  # where it is simulated
    observe: Callable[[Floats], Floats]  # from values (row, gauge), which may have gaps
    simulate: Callable[[Floats], Floats]  # from values (row, target)


def return_period(
    result: Result,
    observed: Any,
    *,
    area: shapely.Geometry | None = None,
    statistic: str = "mean",
    site_period: float | None = None,
    levels: Any = None,
    time: Any = None,
    baseline: Any = None,
    points: int | None = None,
    max_sites: int = 200,
    draws: int = 400,
    simulations: int = 1500,
    seed: Seed = None,
) -> xr.Dataset:
    """How rare an observed event or block is, by its mean over an area or by its extent.

    A period of T means that one year or block in T has something at least as extreme. This is the
    inverse of `areal_return_level`, and the same sites or points stand for the area. Sites with
    no observed value are left out. A `FitWarning` says when the event itself decides the answer.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    observed
        A time of the record, such as "2013-09-12" or 1987; for events of several steps, any time
        in one. Or values in the data's units: an array in the sites' order with NaN at gaps, or a
        dict, Series or DataArray by site id.
    area
        A shapely polygon in the sites' coordinates. By default all sites count alike.
    statistic
        "mean", or "extent" for the share of the sites that are past their levels.
    site_period
        For the extent, the period of each site's level. The default is 2 years for events, and
        10 blocks for maxima, or 5 if the record has under 40.
    levels
        In place of `site_period`, a level in the data's units: one number, or values by site.
    time
        For a fit that changes with time, the climate: one or more times, also beyond the record,
        or covariates' values such as ``{"warming": 1.5}``. The chance is averaged over its
        blocks; by default, over the whole record.
    baseline
        A second climate, of the same form, with which to compare that of `time`. The levels of
        `site_period` are then the baseline's.
    points
        For the mean over an `area`, as in `areal_return_level`. The observed mean of the ground
        is estimated from the sites in and around it. 0 asks about the area's sites alone.
    max_sites
        More sites than this are thinned evenly, with a warning.
    draws, simulations, seed
        Posterior draws, weighted replicates simulated for each, and what makes them repeatable.

    Returns
    -------
    xarray.Dataset
        The posterior median `period`, and 95% bounds `lower` and `upper` that include the
        margins' uncertainty. They are at least 1, and infinite beyond a million. `mc_error` is
        the relative error that simulation adds to a draw. `value` is the observed statistic, and
        `weight` each site's part in it. For events, `per_year` is the mean number of such events
        in a year, which tells common ones apart. The attribute `decisive` is 1 if the event is in
        the record, and so far beyond the rest that it alone decides the answer; otherwise 0.
        With a `baseline` there is also the `baseline_period`, and the `ratio` by which the chance
        exceeds the baseline's, with `ratio_lower` and `ratio_upper`.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> found = nsbr.return_period(result, maxima[0], draws=16, simulations=1000, seed=1)
    >>> bool(1 <= found["lower"] < found["period"] < found["upper"])
    True
    """
    before = None if baseline is None else in_climate(result, baseline)
    result = in_climate(result, time)
    require_choice("statistic", statistic, ("mean", "extent"))
    draws = as_count("draws", draws, 10)
    simulations = as_count("simulations", simulations, 400)
    seed = whole_seed(seed)
    area = None if area is None else checked_polygon(area)
    margins = result.margins
    values, row = observed_values(result, observed)
    values = margins._sign * values
    reporting = ~np.isnan(values)
    attrs: dict[str, Any] = {"statistic": statistic}
    if statistic == "mean":
        if site_period is not None or levels is not None:
            raise InputError('site_period and levels go with statistic="extent".')
        support = support_of(result, area, points, max_sites, reporting)
        question = _mean(result, area, support, values)
    else:
        if points:
            raise InputError("The extent counts sites, not the ground. Leave points out.")
        heights, about = site_levels(before or result, site_period, levels)
        attrs |= about
        if not (reporting := reporting & ~np.isnan(heights)).any():
            raise InputError("No site has both an observed value and a level.")
        question = _extent(support_of(result, area, 0, max_sites, reporting).targets, heights)

    index = question.gauges.targets.index
    record = record_of(result).values[:, index].astype(float)
    if row is None:  # Values may have been copied from the record.
        same = np.flatnonzero(np.isclose(record, values[index], rtol=1e-6, atol=0).all(axis=1))
        row = int(same[0]) if len(same) == 1 else None
    value = float(question.observe(values[None, index])[0])
    rival = _runner_up(result, question.observe(record), row)

    def passes(simulated: Floats) -> Any:
        # A mean of equal values may round to just below the observed one.
        return question.simulate(simulated)[:, None] >= np.array([value, rival]) - 1e-9 * abs(value)

    chances = passing_chances(question.targets, passes, draws, simulations, seed)
    both = period_table(result, chances)
    table = both.isel(case=0)
    table["value"] = margins._sign * value if statistic == "mean" else value
    table["value"].attrs = margins._units if statistic == "mean" else {}
    table["weight"] = question.gauges.labelled_weight
    attrs["climate"] = margins._climate_words
    if before is not None:
        targets = replace(question.targets, result=before)
        earlier = passing_chances(targets, passes, draws, simulations, seed)
        table["baseline_period"] = period_table(before, earlier)["period"].values[0]
        pair = [_in_a_block(result, own[:, :, 0].mean(axis=1)) for own in (chances, earlier)]
        warn_if_ruled_out(*pair)
        table = table.assign(dict(zip(RATIO_NAMES, ratio_bounds(*pair), strict=True)))
        attrs["baseline"] = before.margins._climate_words

    period, next_period = both["period"].values
    # The largest of a record is expected to have a period of about the record's length.
    is_beyond = period > max(_BY_FAR * next_period, margins.maxima.sizes["time"])
    attrs["decisive"] = int(row is not None and is_beyond)
    attrs |= {} if row is None else {"time": row_label(result, row)}
    table.attrs = attrs | {k: v for k, v in margins.maxima.attrs.items() if k == "block"}
    for doubt in _doubts(result, table, next_period):
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return table


def _in_a_block(result: Result, chances: Floats) -> Floats:
    return draws_of(result).process.in_a_block(np.minimum(chances, 1 - 1e-15))


def _mean(
    result: Result, area: shapely.Geometry | None, support: Support, values: Floats
) -> _Question:
    gauges = support
    if support.targets.places is not None:
        gauges, ratio = gauges_for_ground(result, area, support, np.flatnonzero(~np.isnan(values)))
        if ratio > _TOO_VARIABLE:
            warnings.warn(
                "Too few sites have a value to tell the mean over this ground, so a rare event "
                "will look rarer than it was. Set points to 0 to ask about the sites alone.",
                DataWarning,
                stacklevel=3,
            )
    return _Question(
        gauges,
        support.targets,
        lambda found: site_statistic(found, gauges.weight, "mean"),
        lambda simulated: simulated @ support.weight,
    )


def _extent(targets: Targets, heights: Floats) -> _Question:
    own = heights[targets.index]
    return _Question(
        Support(targets, np.full(len(own), 1 / len(own))),
        targets,
        lambda found: extents(found, own),
        lambda simulated: (simulated > own).mean(axis=1),
    )


def _runner_up(result: Result, found: Floats, row: int | None) -> float:
    """The largest statistic `found` in the record, outside the year or block of the `row`."""
    if row is not None:
        block = block_of_rows(result)
        found = found[block != block[row]]
    return float(np.nanmax(found)) if np.isfinite(found).any() else np.inf


def _doubts(result: Result, table: xr.Dataset, next_period: float) -> list[str]:
    noun = block_noun(table.attrs.get("block"))
    period, lower, upper = (table[name].item() for name in ("period", "lower", "upper"))
    doubts = []
    if table.attrs["decisive"]:
        doubts.append(
            f"{table.attrs['time']} alone decides this answer. It is by far the most extreme of "
            f"the record, in which no other {noun} has a period above {number(next_period, 2)}. "
            "The fitted tail leans on it, and nothing else checks the model so far out. Quote the "
            "interval, and compare with a fit that leaves it out."
        )
    if np.isinf(period):
        doubts.append(
            f"The period is beyond {LONGEST:,} {noun}s, or beyond what simulation resolves, and is "
            "given as infinite. The model all but rules this out, so check the values and their "
            "units."
        )
    elif table["mc_error"] > max(0.1, np.log(upper / lower) / 3.92 / 2):
        doubts.append(
            "The Monte Carlo error is more than half the posterior's spread, so the interval is "
            "too wide. Raise simulations."
        )
    length = result.margins.maxima.sizes["time"]
    if result.margins.kind == "rank" and table.attrs["statistic"] == "mean" and period > length:
        doubts.append(
            f"Rank margins never leave the range of the record, so a period above its {length} "
            f'{noun}s is too long. Fit with margins="gev".'
        )
    return doubts
