"""The labelled array of maxima, and the sites and blocks that are left out of it."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.blocks.incomplete import LISTED
from bayes_nsbr._files.names import pair_in
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.series import time_label
from bayes_nsbr._files.tables.sites import check_degrees, wrap_longitudes
from bayes_nsbr._types import Bools, Floats


def labelled(values: Floats, time: Any, sites: pd.DataFrame, attrs: dict[str, Any]) -> xr.DataArray:
    """The (time, site) array with everything in `sites` as coordinates."""
    coords: dict[str, Any] = {"time": time, "site": np.array(list(sites.index), dtype=str)}
    for name, column in sites.items():
        is_plain = column.dtype.kind in "fiub"
        coords[str(name)] = (
            "site",
            column.to_numpy() if is_plain else np.array(list(column), dtype=str),
        )
    return xr.DataArray(values, dims=("time", "site"), coords=coords, attrs=attrs, name="maxima")


def without_empties(
    values: Floats, time: Any, sites: pd.DataFrame, source: str, reading: Reading
) -> tuple[Floats, Any, pd.DataFrame]:
    """Drop the sites with no values or no coordinates, and then the blocks with no values."""
    has_values = np.asarray(~np.isnan(values).all(axis=0))
    keep = usable_sites(has_values, sites, "with no value in any complete block", source, reading)
    values = values[:, keep]
    empty = np.isnan(values).all(axis=1)
    if empty.any():
        names = [time_label(t) for t in time[empty]]
        reading.alert(
            f"Dropped {count(len(names), 'block')} with no values ({list_some(names)}).",
            [", ".join(names)] if len(names) > 5 else [],
        )
    return values[~empty], time[~empty], sites[keep]


def usable_sites(
    has_values: Bools, sites: pd.DataFrame, reason: str, source: str, reading: Reading
) -> Bools:
    """Which sites have values and coordinates. Those with no value are reported with `reason`."""
    keep = has_values.copy()
    if not keep.any():
        raise reading.too_few(f"{source} has no values, only gaps.")
    _report(sites.index[~keep], reason, reading)
    if pair := pair_in(list(sites.columns)):
        places = sites[list(pair)].to_numpy()
        lost = (~np.isfinite(places) | np.isin(places, reading.missing()[0])).any(axis=1) & keep
        coded = np.isin(places, (-9999, -999)).all(axis=1) & keep & ~lost
        if coded.any() and reading.options.get("missing") != []:
            raise InputError(
                f"Site {sites.index[coded][0]} has the coordinates {places[coded][0, 0]:g}. If "
                f"that marks a gap, use {flag('missing', int(places[coded][0, 0]))}."
            )
        if lost.sum() == keep.sum():
            raise InputError(f"{source}: no site has both values and coordinates.")
        _report(sites.index[lost], "with no coordinates", reading)
        keep &= ~lost
    return keep


def _report(ids: pd.Index, reason: str, reading: Reading) -> None:
    if len(ids):
        reading.alert(
            f"Dropped {count(len(ids), 'site')} {reason} ({list_some(ids)}).",
            [list_some(_runs(list(ids)), LISTED)] if len(ids) > 5 else [],
        )


def _runs(ids: list[str]) -> list[str]:
    """`ids`, with neighbouring cells of a grid row joined as "r2c0 to r2c45"."""
    runs: list[list[str]] = []
    follower = None
    for name in ids:
        if name == follower:
            runs[-1][1:] = [name]
        else:
            runs.append([name])
        cell = re.fullmatch(r"(r\d+c)(\d+)", name)
        follower = f"{cell[1]}{int(cell[2]) + 1}" if cell else None
    return [" to ".join(run) for run in runs]


def _offer_degrees(sites: pd.DataFrame, reading: Reading) -> None:
    """Say how to read x and y as degrees, if they could be and lie far from their origin."""
    x, y = sites["x"].to_numpy(), sites["y"].to_numpy()
    could_be = abs(x).max() <= 180 and np.ptp(y) < abs(y).min() <= abs(y).max() <= 90
    if could_be and {"x", "y"} <= reading.headings.keys() and "columns" not in reading.options:
        degrees = {"lon": reading.headings["x"], "lat": reading.headings["y"]}
        reading.note(f"If they are degrees, say {flag('columns', degrees)}.")


def with_checked_places(sites: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """`sites` with degrees that are known to be possible, and longitudes in their usual range."""
    if "lon" not in sites:
        if "x" in sites:
            reading.note("The coordinates are planar, so distances are in their unit.")
            _offer_degrees(sites, reading)
        return sites
    lon, lat = (reading.headings.get(role, role) for role in ("lon", "lat"))
    cures = [f"use {flag('columns', c)}" for c in ({"lon": lat, "lat": lon}, {"x": lon, "y": lat})]
    check_degrees(sites["lon"].to_numpy(), sites["lat"].to_numpy(), list(sites.index), cures)
    return sites.assign(lon=wrap_longitudes(sites["lon"].to_numpy(), reading))
