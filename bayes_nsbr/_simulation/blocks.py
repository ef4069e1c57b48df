"""Simulated blocks from a fitted model."""

import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import DataWarning, InputError, require_choice, require_count
from bayes_nsbr._margins.prediction.levels import check_places
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.result import Result, cells_of, require_result, sites_of
from bayes_nsbr._risk.arguments import checked_periods, one_site, record_rows
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._simulation.block_set import BlockSet

_MOST_BLOCKS = 100_000_000  # Their labels are held in memory.
_SITE_DRAWS = 20_000  # sites x draws by default, as each draw factorises a covariance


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
) -> xr.DataArray:
    """Simulate independent blocks from the fit, exactly, at its sites or at new places.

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
        For margins that change with time, the blocks of the record whose margins are taken in
        turn. By default, all.
    path
        A CF NetCDF file to which the blocks are streamed, so that they need not fit in memory.
    seed
        Makes the blocks repeatable. Without one, a seed is drawn and kept in the attributes.

    Returns
    -------
    xarray.DataArray
        Over (time, site), or over `time` and the places' dimensions. Consecutive blocks share a
        `draw`, so use the whole set or a random part of it. With `path`, the array reads from the
        file as needed, until its `close()`.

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
        result, n, scale, sites, places, uncertainty, draws, given, period, time, seed
    )
    if path is None:
        return simulation.array()
    simulation.write(path)
    return xr.open_dataarray(as_path(path), engine="h5netcdf", decode_timedelta=False)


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
) -> BlockSet:
    """Check the arguments of `simulate_blocks`, and warn of what the blocks cannot show."""
    require_result(result)
    require_count("n", n)
    if n > _MOST_BLOCKS:
        raise InputError(f"One set holds at most {_MOST_BLOCKS:,} blocks, not {n:,}.")
    require_choice("scale", scale, ("data", "frechet"))
    if not isinstance(uncertainty, bool | np.bool_):
        raise InputError(f"uncertainty must be True or False, not {uncertainty!r}.")
    if draws is not None:
        require_count("draws", draws)
        if not uncertainty:
            raise InputError("At one estimate there are no posterior draws. Leave draws out.")
    if (given is None) != (period is None):
        raise InputError("given and period go together: a site, and the level that it passes.")
    condition = None
    if given is not None and period is not None:
        if len(periods := checked_periods(period)) > 1:
            raise InputError(f"period must be one number of blocks, not {period!r}.")
        condition = one_site(result, given, "given"), float(periods[0])
    if time is not None and scale == "frechet":
        raise InputError("Unit Fréchet values do not change with time. Leave time= out.")
    rows = record_rows(result, time)
    targets = _targets(result, sites, places)
    for note in _limits(targets, scale):
        warnings.warn(note, DataWarning, stacklevel=3)
    count = min(n, draws or int(np.clip(_SITE_DRAWS // len(targets.index), 4, 200)))
    return BlockSet(
        targets, int(n), scale, count if uncertainty else None, rows, condition, whole_seed(seed)
    )


def _targets(result: Result, sites: ArrayLike | None, places: dict[str, Any]) -> Targets:
    where = sites_of(result)
    if any(value is not None and value is not False for value in places.values()):
        if sites is not None:
            raise InputError("Give sites, or the coordinates of new places, but not both.")
        found = Places.of(result.margins, **places)
        if {"time", "draw"} & set(found.layout.dims):
            raise InputError("The places have a dimension named time or draw. Rename it.")
        return Targets.at(result, found)
    index = np.arange(len(where)) if sites is None else np.ravel(where.positions(sites, "sites"))
    if not 0 < len(index) == len(np.unique(index)):
        raise InputError("sites must name at least one site, and each only once.")
    return Targets(result, index)


def _limits(targets: Targets, scale: str) -> list[str]:
    margins = targets.result.margins
    if targets.places is None:
        ranked = scale == "data" and margins.kind == "rank"
        return [
            "Rank margins never leave the range of a site's record, so the rarest simulated values "
            'are too mild. Fit with margins="auto" to go beyond it.'
        ] * ranked
    if scale == "data" and margins.kind != "frechet":
        return check_places(margins, targets.places)[1]
    outside = np.sum(~cells_of(targets.result).covers(targets.sites.coords))
    return [
        f"The dependence is extrapolated at {outside:,} of {len(targets.index):,} places, which "
        "lie outside the area that the sites cover."
    ] * bool(outside)
