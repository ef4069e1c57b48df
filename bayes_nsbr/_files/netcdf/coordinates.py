"""Which variables give the time, the ids and the places. Attributes outrank names."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.names import PAIRS, column_roles, extra_name, pair_in
from bayes_nsbr._files.netcdf.times import is_time
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.frames import cell_text
from bayes_nsbr._files.tables.table import clean

ROTATED = ("rlon", "rlat")
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "grid_longitude": "rlon",
    "grid_latitude": "rlat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_LENGTHS = re.compile(r"k?m|(kilo)?met(er|re)s?|ft|feet|foot")


def find_roles(data: xr.Dataset, source: str, reading: Reading) -> dict[str, Any]:
    """The name of the variable for each role: time, site, and lon and lat, x and y, or ROTATED."""
    names = [str(name) for name, variable in data.variables.items() if variable.ndim <= 3]
    names = [name for name in names if data[name].ndim or not is_time(data[name].variable)]
    roles = _roles_among(names, data, source, reading)
    if (pair := places_in(roles)) and not any(data[roles[role]].ndim for role in pair):
        # One point, such as a projection's origin, does not stand for sites that have their own.
        varying = [name for name in names if data[name].ndim]
        if places_in(others := _roles_among(varying, data, source, reading)):
            return others
    return roles


def places_in(roles: dict[str, Any]) -> tuple[str, ...]:
    """The two roles that place the sites, or none."""
    pairs = (PAIRS[0], ROTATED, PAIRS[1])
    return next((pair for pair in pairs if set(pair) <= set(roles)), ())


def _roles_among(
    names: list[str], data: xr.Dataset, source: str, reading: Reading
) -> dict[str, Any]:
    chosen = reading.options.get("columns", {})
    marked: dict[str, str] = {}

    def rank(name: str) -> tuple[bool, bool, bool]:
        is_standard = str(data[name].attrs.get("standard_name")) in _STANDARD_NAMES
        return not (is_standard and data[name].ndim), name not in data.dims, name not in data.coords

    for name in sorted(names, key=rank):
        role = declared_role(data[name].attrs)
        if is_time(data[name].variable) and (name in data.coords or _sounds_like_time(name)):
            role = "time"
        if role and "bnds" not in name and "bounds" not in name:
            marked.setdefault(role, name)
    found = column_roles(names, source, reading, exclude=set(marked.values()))
    named = {role: names[position] for role, position in found.items()}
    for role, planar, rotated in zip(*PAIRS, ROTATED, strict=True):
        if _pole(data) and rotated in names:
            marked.setdefault(rotated, rotated)
        if role in named and role not in chosen:
            units = str(data[named[role]].attrs.get("units", "")).strip().lower()
            if _LENGTHS.fullmatch(units):
                marked.setdefault(planar, named.pop(role))
            elif _pole(data) and named[role] in data.dims and units in ("degree", "degrees"):
                marked.setdefault(rotated, named.pop(role))
    timing = [named[role] for role in ("date", "time", "year") if role in named]
    timing += [name for name in names if _sounds_like_time(name)]
    timing = [name for name in timing if data[name].ndim]
    timing += [str(dim) for dim in data.dims if _sounds_like_time(dim)]
    roles = named | {role: name for role, name in marked.items() if role not in chosen}
    roles = {r: n for r, n in roles.items() if r in chosen or n not in chosen.values()}
    if "time" not in chosen and "time" not in marked:
        if not timing:
            raise InputError(
                f"{source} has no time among its dimensions ({list_some(data.dims, 12)}). "
                f"Name it with {flag('columns', {'time': 'NAME'})}."
            )
        roles["time"] = timing[0]
    if {"x", "y"} & set(chosen):
        roles = {role: name for role, name in roles.items() if role not in (*PAIRS[0], *ROTATED)}
    return roles


def declared_role(attrs: dict[Any, Any]) -> str | None:
    """The role that a variable's attributes vouch for."""
    if attrs.get("cf_role") == "timeseries_id":
        return "site"
    if role := _STANDARD_NAMES.get(str(attrs.get("standard_name"))):
        return role
    title = str(attrs.get("long_name", "")).casefold()
    if "rotated" in title and (axis := re.search(r"(lon)gitude|(lat)itude", title)):
        return f"r{axis[1] or axis[2]}"
    units = str(attrs.get("units", "")).lower()
    if side := re.fullmatch(r"degrees?[_ ]?(e|east|n|north)", units):
        return "lon" if side[1].startswith("e") else "lat"
    return None


def in_degrees(values: Any, attrs: dict[Any, Any]) -> Any:
    """Angles in degrees north or east, whatever units `attrs` declares."""
    units = str(attrs.get("units", "")).strip().lower()
    if units in ("rad", "radian", "radians"):
        return np.degrees(values)
    return -values if re.fullmatch(r"degrees?[_ ]?(w|west|s|south)", units) else values


def _sounds_like_time(name: Any) -> bool:
    return str(name).casefold() in ("time", "t", "times", "date", "valid_time", "year", "replicate")


def _pole(data: xr.Dataset) -> dict[Any, Any] | None:
    owners = (variable.attrs for variable in data.variables.values())
    return next((attrs for attrs in owners if "grid_north_pole_latitude" in attrs), None)


def read_site_columns(
    data: xr.Dataset, sizes: dict[Any, int], roles: dict[str, Any], source: str, reading: Reading
) -> pd.DataFrame:
    """A row for each cell of the dimensions `sizes`, in C order, indexed by id."""
    total = math.prod(sizes.values())
    limits.require_within(source, total, limits.SITES, "sites or grid cells")

    def flat(name: Any) -> Any:
        variable = data[name].variable.to_base_variable()
        variable = variable.isel({dim: 0 for dim in variable.dims if dim not in sizes})
        values = variable.set_dims(sizes).transpose(*sizes).values.ravel()
        if values.dtype.kind in "SO":
            return np.array([clean(cell_text(value)) for value in values], dtype=str)
        return values

    columns = _places(data, roles, flat, source, reading)
    if len(sizes) > 2 or (len(sizes) == 2 and not columns):
        raise InputError(
            f"{source} has no coordinates for its dimensions {list_some(sizes)}. Name them with "
            f"{flag('columns', {'lon': 'A', 'lat': 'B'})}, or drop one with {flag('select')}."
        )
    named = roles.get("site", next(iter(sizes)))
    if len(sizes) == 2:
        rows, across = sizes.values()
        ids = [f"r{row}c{column}" for row in range(rows) for column in range(across)]
    elif named in data.variables and (
        data[named].dims == tuple(sizes) or total == data[named].size == 1
    ):
        ids = [cell_text(value) for value in flat(named)]
    else:
        ids = [str(i) for i in range(total)]
    index = pd.Index(ids, dtype=object)
    if index.has_duplicates:
        raise InputError(
            f"{source}: {named!r} has the id {index[index.duplicated()][0]!r} twice. Choose other "
            f"ids with {flag('columns', {'site': 'NAME'})}."
        )
    used = {named, *sizes, *(roles[role] for role in places_in(roles))}
    for name, variable in data.variables.items():
        plain = variable.dtype.kind in "fiubSUO" and "sample_dimension" not in variable.attrs
        if plain and name not in used and set(variable.dims) == set(sizes):
            columns[extra_name(str(name), columns)] = flat(name)
    return pd.DataFrame(columns, index=index)


def _places(
    data: xr.Dataset,
    roles: dict[str, Any],
    flat: Callable[[Any], Any],
    source: str,
    reading: Reading,
) -> dict[str, Any]:
    """Each site's lon and lat in degrees, or its x and y."""
    pair = places_in(roles)
    columns = {}
    for role in pair:
        if data[roles[role]].dtype.kind not in "fiu":
            raise InputError(f"{source}: the coordinate {roles[role]!r} does not hold numbers.")
        columns[role] = given = flat(roles[role]).astype(float)
        attrs = data[roles[role]].attrs
        if pair != PAIRS[1] and (degrees := in_degrees(given, attrs)) is not given:
            columns[role] = degrees
            reading.note(f"{source}: {roles[role]!r} was converted from {attrs['units']}.")
    if (
        pair == PAIRS[0]
        and _pole(data)
        and roles["lon"] in data.dims
        and "standard_name" not in data[roles["lon"]].attrs
    ):
        reading.alert(
            f"There is a rotated pole, but {roles['lon']!r} and {roles['lat']!r} were taken for "
            "true degrees. If they are rotated, give them the standard names grid_longitude and "
            "grid_latitude."
        )
    if not pair or pair_in(pair):
        return columns
    if (pole := _pole(data)) is None:
        planar = {"x": roles["rlon"], "y": roles["rlat"]}
        raise InputError(
            f"{source} has rotated coordinates, but no grid mapping that gives their pole. Pass "
            f"the whole Dataset, or take them as planar with {flag('columns', planar)}."
        )
    import pyproj

    rotated = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude"} | pole)
    transformer = pyproj.Transformer.from_crs(rotated, rotated.source_crs, always_xy=True)
    reading.note(f"{source}: lon and lat were computed from the rotated pole.")
    return dict(zip(PAIRS[0], transformer.transform(*columns.values()), strict=True))
