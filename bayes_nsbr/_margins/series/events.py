"""What margins of a series keep beside their yearly GEV."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_nsbr._types import Floats, Ints

Rows = NDArray[np.int32]

# This many times a site's exceedances are kept, so that a part of the record can be ranked again.
SPARE = 2.5


@dataclass(frozen=True, eq=False)
class SeriesEvents:
    """The events of a series, and their order at each site."""

    series: xr.DataArray  # (time, site), negated for minima, with the coordinate `year`
    threshold: float  # a probability, over all of a site's events
    window: int  # the most steps in one event
    per_year: float  # independent events: those of a full year, times the extremal index
    top: Rows  # (site, rank): the rows of the largest values, largest first, padded with -1


@dataclass(frozen=True, eq=False)
class SiteTails:
    """What each site's tail rests on. The arrays are (site,)."""

    threshold: float  # the probability at which the tails start: that of the events, or higher
    level: Floats  # of the threshold, negated for minima
    exceedances: Ints
    extremal_index: Floats
    years: Floats  # how many full years the site's events are worth


def count_exceedances(present: Ints, threshold: float) -> Ints:
    """How many of a site's `present` events pass the threshold."""
    return np.rint(present * (1 - threshold)).astype(int)


def count_kept(present: Ints, threshold: float) -> Ints:
    """How many of a site's `present` events are kept in order: its exceedances, and spare ones."""
    return np.minimum(np.ceil(SPARE * count_exceedances(present, threshold)).astype(int), present)
