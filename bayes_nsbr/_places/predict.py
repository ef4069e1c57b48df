"""The region and its parameters at new locations."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._result.access import cells_of, draws_of, require_result, sites_of
from bayes_nsbr._result.intervals import field_intervals, reach_intervals
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Bools, Ints


def locate(result: Result, places: Sites) -> tuple[Ints, Bools]:
    """The site whose cell holds each place, or else the nearest; and whether the sites cover it."""
    where = sites_of(result)
    cells = cells_of(result)
    nearest = KDTree(where.points).query(places.points)[1]
    covered = cells.covers(places.coords)
    # The cells are drawn in this plane, so the answer agrees with `result.polygons`.
    flat = cells.plane.forward
    if covered.any():
        nearest[covered] = KDTree(flat(where.coords)).query(flat(places.coords[covered]))[1]
    return nearest, covered


def predict(
    result: Result,
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    lat: ArrayLike | None = None,
) -> xr.Dataset:
    """The dependence at new locations: the columns of `result.sites` there.

    Smooth fields are evaluated at the location itself. Its regions, and any covariates, are those
    of the site whose cell holds it. For return levels, see `predict_return_level`. On a
    result of `fit_events`, extremes are shared within one event.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    x, y, lon, lat
        The locations, in the same pair of coordinates as the sites.

    Returns
    -------
    xarray.Dataset
        Over `location`. It adds the `nearest_site`, the `distance` to it, and whether the location
        is `covered` by the sites. Outside the covered area the values are an extrapolation, and
        there is a warning.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> nsbr.predict(result, x=[100, 300], y=[120, 120])["covered"].values
    array([ True,  True])
    """
    require_result(result)
    where = sites_of(result)
    new = Sites.at(x, y, lon, lat)
    if new.spherical != where.spherical:
        first, second = where.axes
        raise InputError(f"The sites have {first} and {second}. Give {first}= and {second}=.")
    nearest, covered = locate(result, new)
    if not covered.all():
        warnings.warn(
            f"Location {list_some(np.flatnonzero(~covered))} lies outside the area that the sites "
            "cover. It takes the values at the edge, whose bounds do not allow for that.",
            DataWarning,
            stacklevel=2,
        )
    distance = np.linalg.norm(where.points[nearest] - new.points, axis=1)
    columns = {name: ("location", v.values[nearest], v.attrs) for name, v in result.sites.items()}
    if result.structure_weights["smooth"] > 0:
        draws = draws_of(result).at_places(new, nearest)
        reach = reach_intervals(draws, result.sites["shared_chance"].attrs["distance"])
        for name, values in (field_intervals(draws) | reach).items():
            columns[name] = ("location", values, result.sites[name].attrs)
    return xr.Dataset(
        columns
        | {
            "nearest_site": ("location", where.ids[nearest], {}),
            "distance": ("location", distance, {"units": "km"} if where.spherical else {}),
            "covered": ("location", covered, {}),
        },
        {name: ("location", v) for name, v in zip(new.axes, new.coords.T, strict=True)},
        {} if result.margins.series is None else {"together": "event"},
    )
