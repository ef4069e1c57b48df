"""Simulated years of events, from a fit to a series."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import DataWarning, InputError, require_choice, require_count
from bayes_nsbr._result.result import Result, require_events
from bayes_nsbr._risk.arguments import one_period
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._simulation.arguments import count_draws, simulation_limits, targets_of
from bayes_nsbr._simulation.event_set import EventSet

_MOST_YEARS = 10_000_000


def simulate_events(
    result: Result,
    years: int,
    *,
    period: float | None = None,
    scale: str = "data",
    sites: ArrayLike | None = None,
    uncertainty: bool = True,
    draws: int | None = None,
    seed: Seed = None,
) -> xr.DataArray:
    """Simulate years of independent events from a fit to a series.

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
        Keep only the events that pass a level with this return period, in years, at some site. By
        default, those that pass the fit's threshold at some site.
    scale
        "data" for the data's units and sign, or "frechet" for unit Fréchet values of one event.
    sites
        Ids or positions. By default, all sites.
    uncertainty
        Whether the dependence and the margins vary over their posterior, or stay at one estimate.
    draws
        How many posterior draws share the years. By default 20,000 over the number of sites, but
        from 4 to 200.
    seed
        Makes the events repeatable. Without one, a seed is drawn and kept in the attributes.

    Returns
    -------
    xarray.DataArray
        Over (event, site), with each event's `year` from 1. A year may have no event, so take
        their number from ``attrs["years"]``. Consecutive years share a `draw`.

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
    simulation = plan_events(result, years, period, scale, sites, {}, uncertainty, draws, seed)
    return simulation.array()


def plan_events(
    result: Result,
    years: int,
    period: float | None,
    scale: str,
    sites: ArrayLike | None,
    places: dict[str, Any],
    uncertainty: bool,
    draws: int | None,
    seed: Seed,
) -> EventSet:
    """Check the arguments of `simulate_events`, and warn of what the events cannot show."""
    events = require_events(result, "simulate_events", "simulate_blocks")
    require_count("years", years)
    if years > _MOST_YEARS:
        raise InputError(f"One set holds at most {_MOST_YEARS:,} years, not {years:,}.")
    require_choice("scale", scale, ("data", "frechet"))
    targets = targets_of(result, sites, places)
    count = count_draws(uncertainty, draws, years, targets)
    chance = 1 - events.threshold
    if period is not None:
        period = one_period(period)
        chance = float(np.ravel(result._process.chance(period))[0])
    for note in simulation_limits(targets, scale):
        warnings.warn(note, DataWarning, stacklevel=3)
    return EventSet(targets, int(years), chance, period, scale, count, whole_seed(seed))
