"""The places that a user asks about, and the covariates there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import Columns, split_covariates
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Floats


def margins_of(fitted: Any) -> Margins:
    """`fitted` itself, or its `margins`."""
    margins = getattr(fitted, "margins", fitted)
    if not isinstance(margins, Margins):
        raise InputError(
            f"fitted must be the result of fit or of fit_margins, not {type(fitted).__name__}."
        )
    return margins


def fitted_covariates(margins: Margins) -> Columns:
    """The site covariates that the margins were fitted with."""
    model = margins._model
    spatial = None if model is None else model.pooling or model.smoothing
    if spatial is None:
        return {}
    return dict(zip(spatial.covariate_names, spatial.covariates.T, strict=True))


def site_covariates(margins: Margins, names: tuple[str, ...]) -> Floats:
    """(site, covariate) values: covariates of the fit, or coordinates of the maxima."""
    maxima = margins.maxima
    known = {
        str(name): column.values
        for name, column in maxima.coords.items()
        if column.dims == ("site",) and column.dtype.kind in "biuf"
    } | fitted_covariates(margins)
    for name in names:
        if name not in known:
            raise InputError(
                f"The sites have no covariate {name!r}. They have {list_some(known, 10)}. Add it "
                "to the maxima as a coordinate over 'site'."
            )
    given = {name: xr.DataArray(known[name], dims="site") for name in names}
    columns = split_covariates(maxima, given)[1]
    return np.array(list(columns.values())).reshape(-1, maxima.sizes["site"]).T


@dataclass(frozen=True, eq=False)
class Places:
    """Places in a flat list, with the `layout` in which they were given."""

    points: Floats  # (place, axis), as from `coordinates.points`
    covariates: Floats  # (place, covariate)
    covariate_names: tuple[str, ...]
    layout: xr.DataArray

    @classmethod
    def of(
        cls,
        margins: Margins,
        *,
        x: Any = None,
        y: Any = None,
        lon: Any = None,
        lat: Any = None,
        covariates: Any = None,
        grid: bool = False,
    ) -> "Places":
        """Check the arguments that `predict_return_level` describes."""
        pair = ("lon", "lat") if "lon" in margins.maxima.coords else ("x", "y")
        given = {"x": x, "y": y, "lon": lon, "lat": lat}
        if {name for name, value in given.items() if value is not None} != set(pair):
            raise InputError(
                f"The sites have {pair[0]} and {pair[1]}, so give the places as {pair[0]}= and "
                f"{pair[1]}=, and no other coordinates."
            )
        if not isinstance(grid, bool | np.bool_):
            raise InputError(f"grid must be True or False, not {grid!r}.")
        layout = _layout({name: _numbers(name, given[name]) for name in pair}, grid)
        flat = {name: ("site", _spread(name, layout[name], layout)) for name in pair}
        if "lat" in pair and (np.abs(layout["lat"]) > 90).any():
            raise InputError("lat must lie between -90 and 90. Are lon= and lat= exchanged?")
        if "lon" in pair and (np.abs(layout["lon"]) > 360).any():
            raise InputError("lon must be in degrees, between -360 and 360.")
        if isinstance(covariates, pd.DataFrame):
            covariates = dict(covariates.items())
        if covariates is not None and not isinstance(covariates, Mapping):
            raise InputError(
                "covariates must be a dict from names to values at the places, such as "
                f"{{'elevation': heights}}, not {type(covariates).__name__}."
            )
        columns = {
            str(name): _spread(name, _numbers(f"The covariate {name!r}", value), layout)
            for name, value in ({} if covariates is None else covariates).items()
        }
        values = np.array(list(columns.values())).reshape(-1, layout.size).T
        return cls(coordinates.points(xr.Dataset(coords=flat)), values, tuple(columns), layout)


def _numbers(name: str, given: Any) -> Any:
    try:
        if np.iscomplexobj(given) or np.asarray(given).dtype.kind in "mM":
            raise TypeError
        values: Floats = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} needs a finite value for each place. Leave out the others.")
    if np.abs(values).max() > limits.FARTHEST:
        raise InputError(f"{name} has a value beyond {limits.FARTHEST:g}. Correct it.")
    return given.copy(data=values) if isinstance(given, xr.DataArray) else values


def _layout(pair: dict[str, Any], grid: bool) -> xr.DataArray:
    """An empty array with the places' dimensions and coordinates."""
    (east_name, east), (north_name, north) = pair.items()
    if grid:
        if east.ndim != 1 or north.ndim != 1:
            raise InputError(f"With grid=True, {east_name} and {north_name} are its two axes.")
        east, north = xr.Variable(east_name, east), xr.Variable(north_name, north)
        labels = {}
    elif isinstance(east, xr.DataArray) and isinstance(north, xr.DataArray):
        try:
            xr.align(east, north, join="exact")
        except ValueError:
            raise InputError(
                f"{east_name} and {north_name} label their places differently."
            ) from None
        labels = {
            k: v.variable
            for part in (east, north)
            for k, v in part.coords.items()
            if k in part.dims
        }
        east, north = east.variable, north.variable
    else:
        if (
            east.ndim > 2
            or north.ndim > 2
            or (east.shape != north.shape and east.ndim * north.ndim)
        ):
            raise InputError(
                f"{east_name} has shape {east.shape} and {north_name} {north.shape}. Give one of "
                "each for every place, or the two axes of a grid with grid=True."
            )
        arrays = np.broadcast_arrays(east, north)
        dims = ((), ("site",), ("row", "column"))[arrays[0].ndim]
        east, north = (xr.Variable(dims, array.copy()) for array in arrays)
        labels = {}
    if (size := math.prod({**north.sizes, **east.sizes}.values())) > limits.PLACES:
        raise InputError(
            f"{size:,} places are more than the limit of {limits.PLACES:,}. Take a coarser grid, "
            "or a part at a time."
        )
    empty = xr.zeros_like(north + east)
    return xr.DataArray(empty, labels | {east_name: east, north_name: north})


def _spread(name: str, values: Any, layout: xr.DataArray) -> Floats:
    """One of `values` for each place."""
    try:
        if isinstance(values, xr.DataArray) and set(values.dims) <= set(layout.dims):
            values = xr.align(values, layout, join="exact")[0]
            return values.variable.set_dims(dict(layout.sizes)).values.ravel()
        if values.ndim and values.shape != layout.shape:
            raise ValueError
        return np.broadcast_to(values, layout.shape).ravel()
    except ValueError:
        raise InputError(
            f"The covariate {name!r} does not match the places, whose shape is {layout.shape}. "
            "Give one value for each, with the same labels."
        ) from None
