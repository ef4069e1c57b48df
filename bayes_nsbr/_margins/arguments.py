"""Checks of the arguments that questions about the margins share."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.site_names import in_sequence, named_ids, station_names
from bayes_nsbr._types import Floats, Ints


def labelled_frechet(z: Any) -> xr.DataArray:
    """The argument `z` as an array with a `site` dimension."""
    try:
        if z is None or np.iscomplexobj(z):
            raise TypeError
        values = np.asarray(z, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"z must be an array of unit Fréchet numbers, which this {type(z).__name__} is not."
        ) from None
    if not isinstance(z, xr.DataArray):
        z = np.atleast_1d(values)
        leading = ["time", *(f"dim_{axis}" for axis in range(1, z.ndim))][: z.ndim - 1]
        return xr.DataArray(z, dims=[*leading, "site"])
    z = z.copy(data=values)
    if "site" not in z.dims:
        if "site" not in z.coords:
            raise InputError(f"z needs a 'site' dimension, but has {z.dims}.")
        return z.expand_dims("site", axis=-1)
    return z


def site_positions(maxima: xr.DataArray, sites: Any) -> Ints:
    """From ids, names or positions. None means all sites."""
    index = maxima.indexes["site"]
    if sites is None:
        return np.arange(len(index))
    sites = flat_labels("sites", in_sequence(sites))
    by_position = sites.dtype.kind in "iu"
    if not by_position:
        sites = named_ids(sites, index, station_names(maxima))
    positions = sites if by_position else index.get_indexer(sites.astype(str))
    unknown = (positions < 0) | (positions >= len(index))
    if unknown.any():
        raise InputError(
            f"These margins have no site {list_some(sites[unknown])}. Give ids as text or "
            "positions as whole numbers with sites=."
        )
    return positions


def flat_labels(name: str, labels: Any) -> Any:
    try:
        return np.ravel(labels)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one label or a list of them, not {labels!r}.") from None


def as_periods(period: Any) -> Floats:
    """One return period or a list of them, checked."""
    try:
        periods = np.asarray(period)
    except ValueError:
        periods = np.array([])
    valid = periods.dtype.kind in "iuf" and periods.ndim < 2 and periods.size
    if not valid or not (np.isfinite(periods) & (periods > 1)).all():
        raise InputError(f"period must be a number of blocks above 1, not {period!r}.")
    return periods


def require_probability(probability: Any) -> None:
    if not isinstance(probability, Real) or not 0 < float(probability) < 1:
        raise InputError(f"probability must lie between 0 and 1, not {probability!r}.")
