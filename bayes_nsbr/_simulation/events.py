"""Simulated years of events, from a fit to a series."""

import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import DataWarning, InputError, as_count, require_choice
from bayes_nsbr._result.access import draws_of, require_events
from bayes_nsbr._result.climate import (
    in_climate,
)
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.arguments import one_period
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._simulation.arguments import count_draws, is_exact, simulation_limits, targets_of
from bayes_nsbr._simulation.event_file import EVENT_NAMES, open_event_file
from bayes_nsbr._simulation.event_set import EventSet
from bayes_nsbr._simulation.layout import target_coordinates
from bayes_nsbr._simulation.streaming import stored_values

_MOST_YEARS = 10_000_000
_MOST_EXACT = 250  # places, by default. A year has hundreds of events.


def simulate_events(
    result: Result,
    years: int,
    *,
    period: float | None = None,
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
    time: Any = None,
    path: str | os.PathLike[str] | None = None,
    seed: Seed = None,
    exact: bool | None = None,
) -> xr.DataArray:
    """Simulate years of independent events from a fit to a series, at its sites or new places.

    An event is one step of the series, or one `window`. Where steps cluster, as in a flood that
    lasts for days, one event stands for the cluster. It has a value at every site, also at those
    where it is mild.

    Parameters
    ----------
    result
        What `fit_events` returned, or `load` for such a fit.
    years
        The number of years.
    period
        Keep only the events that pass a level with this return period, in years, at one of the
        sites or places. By default, those that pass the fit's threshold at one.
    scale
        "data" for the data's units and sign, or "frechet" for unit Fréchet values of one event.
    sites
        Ids or positions. By default, all sites.
    x, y, lon, lat, grid, covariates
        New places instead of the sites, as in `simulate_blocks`.
    uncertainty
        Whether the dependence and the margins vary over their posterior, or stay at one estimate.
    draws
        How many posterior draws share the years. By default 20,000 over the number of sites, but
        from 4 to 200.
    time
        For a fit that changes with time, the climate, as in `areal_return_level`. Its years are
        taken in turn: by default, all of the record's. The threshold and `period` go with it.
    path
        A CF NetCDF file to which the events are streamed in single precision, so that they need
        not fit in memory. CLIMADA's ``Hazard.from_xarray_raster`` reads it.
    seed
        Makes the events repeatable. Without one, a seed is drawn and kept in the attributes.
    exact
        By default the simulation is exact at up to 250 sites or places. Beyond that it takes its
        storms from a stock, at a cost that is about linear in them. True or False chooses.

    Returns
    -------
    xarray.DataArray
        Over (event, site), or over `event` and the places' dimensions. Each event has its `year`
        from 1, and its `frequency`, which is 1 / `years`. A year may have no event, so take their
        number from ``attrs["years"]``. Consecutive years share a `draw`. With `path`, a large
        array reads from the file as needed.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_nsbr as nsbr
    >>> days = pd.date_range("2001-01-01", "2012-12-31")
    >>> x, y = np.random.default_rng(0).random((2, 8))
    >>> z = nsbr.simulate(x=x, y=y, sill=2, range=0.5, n=len(days), seed=0)
    >>> rain = (8 * np.log(z)).clip(0).assign_coords(time=days)
    >>> storms = nsbr.fit_events(rain, model="paper-s", seed=0)
    >>> events = nsbr.simulate_events(storms, 100, draws=5, seed=1)
    >>> events.mean("site").groupby("year").max().shape  # each year's worst mean over the sites
    (100,)
    """
    file = None if path is None else as_path(path)
    places = {"x": x, "y": y, "lon": lon, "lat": lat, "grid": grid, "covariates": covariates}
    simulation = plan_events(
        result, years, period, scale, sites, places, uncertainty, draws, time, seed, exact
    )
    if file is None:
        return simulation.array()
    simulation.write(file)
    with open_event_file(file) as events:
        return stored_values(file, events.assign_coords(target_coordinates(simulation.targets)))


def plan_events(
    result: Result,
    years: int,
    period: float | None,
    scale: str,
    sites: ArrayLike | None,
    places: dict[str, Any],
    uncertainty: bool,
    draws: int | None,
    time: Any,
    seed: Seed,
    exact: bool | None,
) -> EventSet:
    """Check the arguments of `simulate_events`, and warn of what the events cannot show."""
    events = require_events(result, "simulate_events", "simulate_blocks")
    years = as_count("years", years, maximum=None)
    if years > _MOST_YEARS:
        raise InputError(f"One set holds at most {_MOST_YEARS:,} years, not {years:,}.")
    require_choice("scale", scale, ("data", "frechet"))
    result = in_climate(result, time, stacklevel=3)
    targets = targets_of(result, sites, places)
    if taken := set(EVENT_NAMES) & set(targets.layout.dims):
        raise InputError(f"The places have a dimension named {taken.pop()}. Rename it.")
    count = count_draws(uncertainty, draws, years, targets)
    chance = 1 - events.threshold
    if period is not None:
        period = one_period(period)
        chance = float(np.ravel(draws_of(result).process.chance(period))[0])
    for note in simulation_limits(targets, scale):
        warnings.warn(note, DataWarning, stacklevel=3)
    return EventSet(
        targets,
        int(years),
        chance,
        period,
        scale,
        count,
        whole_seed(seed),
        is_exact(exact, targets, _MOST_EXACT),
    )
