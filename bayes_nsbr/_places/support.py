"""What stands for an area in a question about it: its sites, or points of its ground."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, as_count
from bayes_nsbr._margins.prediction.levels import check_places
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._margins.prediction.surface import FEWEST_SITES
from bayes_nsbr._places.area import (
    OutsideError,
    area_weights,
    ground_points,
    sites_inside,
    spread_out,
)
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Bools, Floats, Ints

_POINTS = 40
_MOST_POINTS = 5000  # Each draw factorises their covariance.


class Support(NamedTuple):
    """The sites or points, their weights in a mean, and the share of the area that is covered."""

    targets: Targets
    weight: Floats
    covered: float = 1.0

    @property
    def labelled_weight(self) -> xr.DataArray:
        layout = self.targets.layout
        return xr.DataArray(self.weight, layout.coords, layout.dims)


def support_of(
    result: Result,
    area: shapely.Geometry | None,
    points: int | None,
    max_sites: int,
    reporting: Bools | None = None,
) -> Support:
    """The support of `area`, or of the whole network. Only the `reporting` sites are used.

    `points` is a number of points, or 0 for the sites. By default a fit of events takes points
    if it has enough sites to interpolate, and a fit of maxima takes the sites if the area has any.
    """
    max_sites = as_count("max_sites", max_sites, maximum=None)
    if points is not None:
        points = as_count("points", points, 0, maximum=_MOST_POINTS)
    index = np.arange(len(sites_of(result))) if area is None else sites_inside(result, area)
    if reporting is not None:
        index = index[reporting[index]]
    if area is None:
        if points:
            raise InputError("points stand for the ground of an area. Give one with area=.")
        index = _thinned(result, index, max_sites)
        return Support(Targets(result, index), np.full(len(index), 1 / len(index)))

    if points is None:
        has_ground = len(np.unique(sites_of(result).location)) >= FEWEST_SITES
        prefers_ground = has_ground and result.margins.series is not None
        points = _POINTS if prefers_ground or not len(index) else 0
    if points:
        support = _on_ground(result, area, points)
    elif len(index):
        index = _thinned(result, index, max_sites)
        support = Support(Targets(result, index), *area_weights(result, area, index))
    else:
        which = "site" if reporting is None else "site with an observed value"
        raise OutsideError(f"The area holds no {which}, so only a mean over its ground is known.")
    if support.covered < 0.9:
        warnings.warn(
            f"The sites cover {support.covered:.0%} of the area, and the answer describes that "
            "part alone.",
            DataWarning,
            stacklevel=3,
        )
    return support


def spread_sites(result: Result, index: Ints, count: int) -> Ints:
    """At most `count` of the sites at `index`, evenly spread and in their order."""
    if len(index) <= count:
        return index
    return np.sort(index[spread_out(sites_of(result).points[index], count)])


def _thinned(result: Result, index: Ints, max_sites: int) -> Ints:
    if len(index) > max_sites:
        warnings.warn(
            f"The area holds {len(index):,} sites, and {max_sites:,} stand for them, so a mean "
            "varies a little too much, and the most extreme site is too mild. Raise max_sites to "
            "use more.",
            DataWarning,
            stacklevel=4,
        )
    return spread_sites(result, index, max_sites)


def _on_ground(result: Result, area: shapely.Geometry, count: int) -> Support:
    coords, weight, covered = ground_points(result, area, count)
    if sites_of(result).spherical:
        coords[:, 0] = np.where(abs(coords[:, 0]) > 360, coords[:, 0] % 360, coords[:, 0])
    axes = zip(sites_of(result).axes, coords.T, strict=True)
    where: dict[str, Any] = {name: xr.DataArray(values, dims="point") for name, values in axes}
    places = Places.of(result.margins, **where)
    for note in check_places(result.margins, places)[1]:
        warnings.warn(note.removesuffix(" Give it with covariates=."), DataWarning, stacklevel=4)
    return Support(Targets.at(result, places), weight, covered)
