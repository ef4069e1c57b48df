"""Return levels of a mean or a maximum over an area."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import DataWarning, InputError, require_count
from bayes_nsbr._margins.prediction.levels import check_places
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._places.area import (
    area_weights,
    checked_polygon,
    ground_points,
    sites_inside,
    spread_out,
)
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.result import MODELS, Result, require_result, sites_of
from bayes_nsbr._risk.arguments import (
    checked_periods,
    model_generator,
    record_rows,
    summarise,
    warn_if_noisy,
)
from bayes_nsbr._risk.rare_blocks import upper_quantiles, weighted_blocks
from bayes_nsbr._seeds import RiskStream, Seed, generator, whole_seed
from bayes_nsbr._threads import serial_blas, side_by_side
from bayes_nsbr._types import Floats, Ints

_SHARED = 4  # draws of the margins that share one draw of the dependence
_POINTS = 40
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
    """The level that the block maxima over `area` exceed once in `period` blocks, in data units.

    For minima it is the level that they fall below. Extremes in one block need not be simultaneous.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    area
        A shapely polygon in the sites' coordinates. By default the sites in it stand for it.
    period
        In blocks. A list adds a `period` dimension.
    statistic
        "mean", with each site weighted by the area nearest to it, or the most extreme site:
        "max" for maxima and "min" for minima.
    time
        For margins that change with time, the blocks to average the chance over; by default all.
    points
        Let about so many evenly spread points stand for the area, with margins interpolated as in
        `predict_return_level`. An area that holds no site gets 40 by default.
    max_sites
        More sites than this are thinned evenly, with a warning.
    draws, simulations, seed
        Posterior draws, weighted blocks simulated for each, and what makes them repeatable.

    Returns
    -------
    xarray.Dataset
        Over `model` ("fitted", "stationary"): the posterior median `level`, 95% bounds `lower`
        and `upper` that include the margins' uncertainty, and `mc_error`, the standard error
        that simulation adds to each draw. `weight` is over the sites or points that were used.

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
    require_result(result)
    if result.margins.series is not None:
        raise InputError(
            "Areal levels are not given for a fit to single events. Take the mean over the area's "
            "sites in simulate_events."
        )
    area = checked_polygon(area)
    periods = checked_periods(period)
    seed = whole_seed(seed)
    require_count("max_sites", max_sites)
    if points is not None:
        require_count("points", points)
    require_count("draws", draws, 10)
    require_count("simulations", simulations, 400)
    margins, sign = result.margins, result.margins._sign
    extreme = "max" if sign > 0 else "min"
    if statistic not in ("mean", extreme):
        raise InputError(
            f'statistic must be "mean" or "{extreme}" for block {extreme}ima, not {statistic!r}.'
        )
    rows = record_rows(result, time)
    inside = sites_inside(result, area)
    if points is None and len(inside):
        targets, weight, covered = _at_sites(result, area, inside, max_sites, statistic)
    else:
        targets, weight, covered = _on_ground(result, area, points or _POINTS)
    if covered < 0.9:
        warnings.warn(
            f"The sites cover {covered:.0%} of the area, and the level describes that part alone.",
            DataWarning,
            stacklevel=2,
        )
    record = int(margins.maxima.isel(site=targets.index).count("time").min())
    if margins.kind == "rank" and targets.places is None and periods.max() > record + 1:
        raise InputError(
            f"Rank margins give no level beyond the record, which has {record} blocks here. Ask "
            'for a shorter period, or fit with margins="gev".'
        )

    levels = np.empty((len(MODELS), draws, 2, len(periods)))
    count = -(-draws // _SHARED)
    rng = generator(seed, RiskStream.BLOCK_TIMES)
    transforms = targets.transforms(draws, generator(seed, RiskStream.MARGIN_DRAWS))
    streams = [
        _blocks(
            targets.draws(m).take(count), periods.max(), simulations // 2, model_generator(seed, m)
        )
        for m in MODELS
    ]
    with serial_blas():
        # The two models have generators of their own, so they can be simulated side by side.
        for number in range(count):
            samples = list(side_by_side(next, streams))
            for draw, transform in enumerate(islice(transforms, _SHARED), number * _SHARED):
                for model, half in np.ndindex(len(MODELS), 2):
                    z, chance = samples[model][half]
                    when = rng.choice(rows, len(z)) if margins._varies else None
                    values = sign * transform(z, targets.positions, when)
                    values = values @ weight if statistic == "mean" else values.max(axis=1)
                    levels[model, draw, half] = sign * upper_quantiles(values, chance, 1 / periods)
    table = summarise("level", list(levels), periods)
    warn_if_noisy(table, 0.05 * abs(table["level"]) if margins.kind == "frechet" else 0.0)
    for column in table.values():
        column.attrs = margins._units
    table["weight"] = xr.DataArray(weight, targets.layout.coords, targets.layout.dims)
    table.attrs = {"statistic": statistic}
    table.attrs |= {k: v for k, v in margins.maxima.attrs.items() if k == "block"}
    return table if np.ndim(period) else table.isel(period=0)


def _on_ground(result: Result, area: shapely.Geometry, count: int) -> tuple[Targets, Floats, float]:
    """The points to simulate, their weights, and the share of the area that is covered."""
    coords, weight, covered = ground_points(result, area, count)
    if sites_of(result).spherical:
        coords[:, 0] = np.where(abs(coords[:, 0]) > 360, coords[:, 0] % 360, coords[:, 0])
    axes = zip(sites_of(result).axes, coords.T, strict=True)
    where: dict[str, Any] = {name: xr.DataArray(values, dims="point") for name, values in axes}
    places = Places.of(result.margins, **where)
    for note in check_places(result.margins, places)[1]:
        warnings.warn(note.removesuffix(" Give it with covariates=."), DataWarning, stacklevel=3)
    return Targets.at(result, places), weight, covered


def _at_sites(
    result: Result, area: shapely.Geometry, index: Ints, max_sites: int, statistic: str
) -> tuple[Targets, Floats, float]:
    """As `_on_ground`, for the sites at `index`."""
    if len(index) > max_sites:
        effect = "a little too extreme" if statistic == "mean" else "too mild"
        warnings.warn(
            f"The area holds {len(index):,} sites, and {max_sites:,} stand for them, so the "
            f"level may be {effect}. Raise max_sites to use more.",
            DataWarning,
            stacklevel=3,
        )
        index = np.sort(index[spread_out(sites_of(result).points[index], max_sites)])
    return Targets(result, index), *area_weights(result, area, index)


def _blocks(
    draws: Draws, longest: float, n: int, rng: np.random.Generator
) -> Iterator[list[tuple[Floats, Floats]]]:
    """For each draw, two independent sets of `n` weighted blocks."""
    for draw in draws:
        share = draw.mixture_share("areal return levels")
        exact = draw.brown_resnick().simulate(2 * (n // _REUSED), rng)
        matrix = draw.covariance()
        yield [weighted_blocks(pool, matrix, share, longest, n, rng) for pool in np.split(exact, 2)]
