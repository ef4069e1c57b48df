"""Return levels of a mean or a maximum over an area."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError, as_count
from bayes_nsbr._places.area import area_size, area_weights, checked_polygon, sites_inside
from bayes_nsbr._places.support import Support, spread_sites, support_of
from bayes_nsbr._result.access import MODELS, draws_of, sites_of
from bayes_nsbr._result.climate import (
    in_climate,
)
from bayes_nsbr._result.draws import BOUNDS, Draws
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.arguments import (
    checked_periods,
    model_generator,
    random_blocks,
    summarise,
    warn_if_noisy,
)
from bayes_nsbr._risk.observed import record_of
from bayes_nsbr._risk.rare_blocks import upper_quantiles, weighted_blocks
from bayes_nsbr._risk.rare_events import Weighted, weighted_halves
from bayes_nsbr._risk.recorded import recorded_levels, site_statistic
from bayes_nsbr._seeds import RiskStream, Seed, generator, whole_seed
from bayes_nsbr._threads import serial_blas, side_by_side
from bayes_nsbr._types import Floats

_SHARED = 4  # draws of the margins of maxima that share one draw of the dependence
_REUSED = 8  # weighted blocks for each exact one


def areal_return_level(
    result: Result,
    area: shapely.Geometry,
    period: ArrayLike,
    *,
    statistic: str = "mean",
    time: Any = None,
    points: int | None = None,
    max_sites: int = 200,
    draws: int = 400,
    simulations: int = 4000,
    seed: Seed = None,
) -> xr.Dataset:
    """The level that a mean or a maximum over `area` exceeds once in `period`, in data units.

    After `fit_events` it is that of one event, such as a catchment's rain on one day. After `fit`
    it is that of the block maxima, which need not be simultaneous. For minima it is the level that
    they fall below.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    area
        A shapely polygon in the sites' coordinates.
    period
        In blocks, or for events in years. A list adds a `period` dimension.
    statistic
        "mean", with each site or point weighted by the area nearest to it, or the most extreme
        one: "max" for maxima and "min" for minima.
    time
        For a fit that changes with time, the climate: one or more times, also beyond the record,
        or covariates' values such as ``{"warming": 1.5}``. The chance is averaged over its
        blocks; by default, over the whole record.
    points
        Let about so many evenly spread points stand for the area, with margins interpolated as in
        `predict_return_level`; or with 0, the sites in it. The default is 40 for events. For maxima
        it is the sites, or 40 if the area holds none.
    max_sites
        More sites than this are thinned evenly, with a warning.
    draws, simulations, seed
        Posterior draws, weighted replicates simulated for each, and what makes them repeatable.
        Events take half as many replicates, each of which costs more and tells more.

    Returns
    -------
    xarray.Dataset
        Over `model` ("fitted", "stationary"): the posterior median `level`, 95% bounds `lower`
        and `upper` that include the margins' uncertainty, and `mc_error`, the standard error
        that simulation adds to each draw. `weight` is over the sites or points that were used.
        The attribute `climate` says which climate the levels are for.

        For events, `record` is the same level from the yearly maxima of the area's own sites, and
        NaN beyond their record. A mean of something with a true zero, such as rain, also has the
        `reduction_factor`, with `reduction_factor_lower` and `reduction_factor_upper`: the level
        over the area's mean point level. The attribute `area` is the covered area's size.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> import shapely
    >>> basin = shapely.box(100, 60, 220, 160)
    >>> levels = nsbr.areal_return_level(result, basin, [10, 100], draws=40, seed=1)
    >>> dict(levels["level"].sizes), levels["level"].attrs["units"]
    ({'model': 2, 'period': 2}, 'mm')
    """
    result = in_climate(result, time)
    area = checked_polygon(area)
    periods = checked_periods(period)
    seed = whole_seed(seed)
    draws = as_count("draws", draws, 10)
    simulations = as_count("simulations", simulations, 400)
    margins = result.margins
    extreme = "max" if margins._sign > 0 else "min"
    if statistic not in ("mean", extreme):
        kind = "block" if margins.series is None else "events of"
        raise InputError(
            f'statistic must be "mean" or "{extreme}" for {kind} {extreme}ima, not {statistic!r}.'
        )
    support = support_of(result, area, points, max_sites)
    record = int(margins.maxima.isel(site=support.targets.index).count("time").min())
    if margins.kind == "rank" and support.targets.places is None and periods.max() > record + 1:
        raise InputError(
            f"Rank margins give no level beyond the record, which has {record} blocks here. Ask "
            'for a shorter period, or fit with margins="gev".'
        )

    levels, at_points = _drawn_levels(support, statistic, periods, draws, simulations, seed)
    table = summarise("level", list(levels), periods)
    warn_if_noisy(table, 0.05 * abs(table["level"]) if margins.kind == "frechet" else 0.0)
    table.attrs = {"statistic": statistic, "climate": margins._climate_words}
    table.attrs |= {k: v for k, v in margins.maxima.attrs.items() if k == "block"}
    if margins.series is not None:
        table["record"] = ("period", _own_levels(result, area, statistic, periods, max_sites))
        table.attrs["together"] = "event"
        table.attrs["area"] = support.covered * area_size(result, area)
        table.attrs |= {"area_units": "km²"} if sites_of(result).spherical else {}
    for column in table.values():
        column.attrs = margins._units
    if statistic == "mean" and margins._true_zero:
        factors = np.quantile(levels.mean(axis=2) / at_points, list(BOUNDS.values()), axis=1)
        for suffix, values in zip(BOUNDS, factors, strict=True):
            table[f"reduction_factor{suffix}"] = (("model", "period"), values)
    table["weight"] = support.labelled_weight
    return table if np.ndim(period) else table.isel(period=0)


def _drawn_levels(
    support: Support,
    statistic: str,
    periods: Floats,
    draws: int,
    simulations: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """Two estimates of each level, (model, draw, 2, period).

    For events with a true zero, also the mean of the points' own levels, (draw, period).
    """
    targets, weight, _ = support
    margins = targets.result.margins
    sign = margins._sign
    chances = draws_of(targets.result).process.chance(periods)
    streams = []
    for model in MODELS:
        dependence = targets.draws(model)
        own_rng = model_generator(seed, model)
        if margins.series is None:
            streams.append(_blocks(dependence, draws, periods.max(), simulations // 2, own_rng))
        else:
            # The largest of many points passes its level when one of them passes a far rarer one.
            rarest = chances.min() / (3 if statistic == "mean" else 3 * len(weight))
            streams.append(weighted_halves(dependence, draws, rarest, simulations // 4, own_rng))
    levels = np.empty((len(MODELS), draws, 2, len(periods)))
    at_points = np.full((draws, len(periods)), np.nan)
    point_z = np.tile(-1 / np.log1p(-chances[:, None]), len(weight))
    is_mixed = margins._is_mixed
    rng = generator(seed, RiskStream.BLOCK_TIMES)
    transforms = targets.transforms(draws, generator(seed, RiskStream.MARGIN_DRAWS))
    with serial_blas():
        for draw, transform in enumerate(transforms):
            # The two models have generators of their own, so they can be simulated side by side.
            samples = list(side_by_side(next, streams))
            for index, half in np.ndindex(len(MODELS), 2):
                z, chance = samples[index][half]
                when = random_blocks(targets.result, len(z), rng)
                points = sign * transform(z, targets.positions, when)
                values = points @ weight if statistic == "mean" else points.max(axis=1)
                levels[index, draw, half] = sign * upper_quantiles(values, chance, chances)
            if margins._true_zero and is_mixed:
                at_points[draw] = weight @ [
                    upper_quantiles(own, chance, chances) for own in points.T
                ]
            elif margins._true_zero:
                at_points[draw] = transform(point_z, targets.positions, np.zeros(1, int)) @ weight
    return levels, at_points


def _blocks(
    draws: Draws, count: int, longest: float, n: int, rng: np.random.Generator
) -> Iterator[list[Weighted]]:
    """For each of `count` draws of the margins, two independent sets of `n` weighted blocks."""
    for draw in draws.take(-(-count // _SHARED)):
        share = draw.mixture_share("areal return levels")
        exact = draw.brown_resnick().simulate(2 * (n // _REUSED), rng)
        matrix = draw.covariance()
        pools = np.split(exact, 2)
        yield from [[weighted_blocks(p, matrix, share, longest, n, rng) for p in pools]] * _SHARED


def _own_levels(
    result: Result, area: shapely.Geometry, statistic: str, periods: Floats, max_sites: int
) -> Floats:
    """The record's levels at the sites in the area."""
    index = spread_sites(result, sites_inside(result, area), max_sites)
    if not len(index):
        return np.full(len(periods), np.nan)
    weight = area_weights(result, area, index)[0]
    found = site_statistic(record_of(result).values[:, index].astype(float), weight, statistic)
    return result.margins._sign * recorded_levels(result, found, periods)
