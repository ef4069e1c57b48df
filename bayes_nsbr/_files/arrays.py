"""Maxima from arrays in memory."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError


def as_maxima(
    values: Any,
    *,
    x: Any = None,
    y: Any = None,
    lon: Any = None,
    lat: Any = None,
    time: Any = None,
    site: Any = None,
) -> xr.DataArray:
    """Label a (time, site) array with its sites' coordinates."""
    given = {k: v for k, v in {"x": x, "y": y, "lon": lon, "lat": lat}.items() if v is not None}
    if isinstance(values, xr.DataArray) and not given:
        return values.transpose("time", "site").astype(float)
    values = np.array(values, dtype=float)
    if set(given) not in ({"x", "y"}, {"lon", "lat"}):
        raise InputError("Give the sites' coordinates as x= and y=, or as lon= and lat=.")
    ids = range(values.shape[1]) if site is None else site
    coords: dict[str, Any] = {k: ("site", np.asarray(v, dtype=float)) for k, v in given.items()}
    coords["site"] = np.array([str(name) for name in ids])
    coords["time"] = np.arange(len(values)) if time is None else np.asarray(time)
    return xr.DataArray(values, dims=("time", "site"), coords=coords, name="maxima")
