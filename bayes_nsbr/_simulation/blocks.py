"""Simulated blocks from a fitted model."""

import os
import warnings
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import DataWarning, InputError, as_count, require_choice
from bayes_nsbr._result.access import draws_of, require_result
from bayes_nsbr._result.climate import (
    in_climate,
)
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.arguments import one_period, one_site
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._simulation.arguments import count_draws, is_exact, simulation_limits, targets_of
from bayes_nsbr._simulation.block_set import BlockSet
from bayes_nsbr._simulation.streaming import stored_values

_MOST_BLOCKS = 100_000_000  # Their labels are held in memory.
_MOST_EXACT = 2000  # places, by default


def simulate_blocks(
    result: Result,
    n: int,
    *,
    scale: str = "data",
    sites: ArrayLike | None = None,
    x: Any = None,
    y: Any = None,
    lon: Any = None,
    lat: Any = None,
    grid: bool = False,
    covariates: Any = None,
    uncertainty: bool = True,
    draws: int | None = None,
    given: str | int | None = None,
    period: float | None = None,
    time: Any = None,
    path: str | os.PathLike[str] | None = None,
    seed: Seed = None,
    exact: bool | None = None,
) -> xr.DataArray:
    """Simulate independent blocks from the fit, at its sites or at new places.

    Extremes in one block need not be simultaneous.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    n
        The number of blocks.
    scale
        "data" for the data's units and sign, or "frechet" for unit Fréchet values.
    sites
        Ids or positions. By default, all sites.
    x, y, lon, lat, grid, covariates
        New places instead of the sites, as in `predict_return_level`. Unless `covariates` holds
        the elevation that the variogram uses, a place has that of its nearest site.
    uncertainty
        Whether the dependence and the margins vary over their posterior, or stay at one estimate.
    draws
        How many posterior draws share the blocks. By default 20,000 over the number of sites, but
        from 4 to 200.
    given, period
        A site, and a return period. Every block is then one in which the site passes that level.
    time
        For a fit that changes with time, the climate, as in `areal_return_level`. Its blocks are
        taken in turn: by default, all of the record's.
    path
        A CF NetCDF file to which the blocks are streamed, so that they need not fit in memory.
    seed
        Makes the blocks repeatable. Without one, a seed is drawn and kept in the attributes.
    exact
        By default the simulation is exact at up to 2,000 sites or places. Beyond that it takes its
        storms from a stock, at a cost that is about linear in them. True or False chooses.

    Returns
    -------
    xarray.DataArray
        Over (time, site), or over `time` and the places' dimensions. Consecutive blocks share a
        `draw`, so use the whole set or a random part of it. With `path`, a large array reads
        from the file as needed.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> years = nsbr.simulate_blocks(result, 200, draws=10, seed=1)
    >>> years.shape, years.attrs["units"]
    ((200, 35), 'mm')

    Years in which one site passes its 100-year level, at two places with no record:

    >>> places = {"x": [50, 80], "y": [60, 60]}
    >>> nsbr.simulate_blocks(result, 20, **places, given="S001", period=100, seed=1).shape
    (20, 2)
    """
    places = {"x": x, "y": y, "lon": lon, "lat": lat, "grid": grid, "covariates": covariates}
    simulation = plan_blocks(
        result, n, scale, sites, places, uncertainty, draws, given, period, time, seed, exact
    )
    if path is None:
        return simulation.array()
    simulation.write(path)
    return stored_values(path, simulation.blank())


def plan_blocks(
    result: Result,
    n: int,
    scale: str,
    sites: ArrayLike | None,
    places: dict[str, Any],
    uncertainty: bool,
    draws: int | None,
    given: str | int | None,
    period: float | None,
    time: Any,
    seed: Seed,
    exact: bool | None,
) -> BlockSet:
    """Check the arguments of `simulate_blocks`, and warn of what the blocks cannot show."""
    require_result(result)
    if result.margins.series is not None:
        raise InputError(
            "This is a fit to single events. Use simulate_events, or --years on the command line. "
            'For yearly maxima, follow it with .groupby("year").max().'
        )
    n = as_count("n", n, maximum=None)
    if n > _MOST_BLOCKS:
        raise InputError(f"One set holds at most {_MOST_BLOCKS:,} blocks, not {n:,}.")
    require_choice("scale", scale, ("data", "frechet"))
    if (given is None) != (period is None):
        raise InputError("given and period go together: a site, and the level that it passes.")
    condition = None
    if given is not None and period is not None:
        condition = one_site(result, given, "given"), one_period(period)
    if time is not None and scale == "frechet" and not draws_of(result).process.effects:
        raise InputError("Unit Fréchet values do not change with time. Leave time= out.")
    result = in_climate(result, time, stacklevel=3)
    targets = targets_of(result, sites, places)
    count = count_draws(uncertainty, draws, n, targets)
    for note in simulation_limits(targets, scale):
        warnings.warn(note, DataWarning, stacklevel=3)
    return BlockSet(
        targets,
        int(n),
        scale,
        count,
        condition,
        whole_seed(seed),
        is_exact(exact, targets, _MOST_EXACT),
    )
