"""Series from xarray objects that follow the CF conventions, or come close to them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.gaps import report_masks
from bayes_nsbr._files.names import find
from bayes_nsbr._files.netcdf.coordinates import find_roles, places_in, read_site_columns
from bayes_nsbr._files.netcdf.ensembles import member_coordinate, member_selections
from bayes_nsbr._files.netcdf.masks import declared_masks, default_fill, is_flag
from bayes_nsbr._files.netcdf.opening import unpacked
from bayes_nsbr._files.netcdf.times import decode_times
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.series import Part, Series, spread
from bayes_nsbr._files.tables.frames import cell_text


def cf_series(data: xr.Dataset | xr.DataArray, source: str, reading: Reading) -> Series:
    """The series in a grid, a list of stations or a ragged array. No value is loaded yet."""
    if isinstance(data, xr.DataArray):
        name = "values" if data.name is None or data.name in data.coords else data.name
        data = data.to_dataset(name=name)
    if not data.variables:
        raise InputError(
            f"{source} has no variables in its root group. If they are in another, pass "
            "`xarray.open_dataset(path, group=NAME)` to read_maxima, or save that as a file."
        )
    if stacked := [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]:
        data = data.reset_index(stacked)
    data = _selected(_ungathered(unpacked(data, source, reading), source), source, reading)
    roles = find_roles(data, source, reading)
    name = _variable(data, roles, source, reading)
    variable = data[name].variable
    clock = data[roles["time"]]
    if variable.size == 0:
        raise InputError(f"{source}: {name!r} has no values.")
    limits.require_within(source, variable.size, limits.VALUES_IN_CHUNKS, "values")
    pair = places_in(roles)
    located = {dim for role in pair for dim in data[roles[role]].dims}
    if clock.ndim > 1 or located - set(variable.dims):
        return _ragged(data, name, roles, source, reading)
    if located & set(clock.dims) and any(data[roles[role]].ndim == 1 for role in pair):
        raise InputError(
            f"{source}: the coordinates change with time. Pass `data.to_dataframe()` instead."
        )
    (axis,) = clock.dims
    limits.require_within(source, clock.size, limits.TIME_STEPS, "time steps")
    space = [dim for dim in variable.dims if dim != axis and (dim in located or not located)]
    member = member_coordinate(data, variable, axis, space if located or len(space) == 1 else [])
    across = data[member].dims if member is not None else ()
    space = [dim for dim in space if dim not in across]
    for dim in set(variable.dims) - {axis, *space, *across}:
        if variable.sizes[dim] > 1:
            levels = [cell_text(level) for level in data[dim].values[:20]]
            raise InputError(
                f"{source}: {name!r} also varies with {dim!r} ({list_some(levels)}). "
                f"Choose one, as in {flag('select', {dim: levels[0]})}. If they are the members of "
                "an ensemble, rename the dimension to `member`."
            )
        data = data.isel({dim: 0})
    if not space:
        names = {name, *str(variable.attrs.get("ancillary_variables", "")).split()}
        shape = (*data[name].dims, "site")
        space = ["site"]
        single = [n for n in names if n in data.variables and data[n].dims == shape[:-1]]
        data = data.assign({n: data.variables[n].set_dims(shape) for n in single})
    variable = data.variables[name]
    sites = read_site_columns(
        data, {dim: variable.sizes[dim] for dim in space}, roles, source, reading
    )
    time = decode_times(data, roles["time"], source, reading)
    parts = []
    times = []
    for label, chosen in member_selections(data, member, axis).items():
        times.append(own := time[chosen.get(axis, slice(None))])
        if (repeated := pd.Index(own).duplicated()).any():
            raise InputError(
                f"{source} has the time {own[repeated.argmax()]} twice. If it holds the members of "
                f"an ensemble, label each step with a coordinate `member` along {axis!r}. "
                f"Otherwise remove the overlap, as with xarray's `drop_duplicates({axis!r})`."
            )
        one = data.isel(chosen)
        masks = declared_masks(one, name, reading)
        parts.append(Part(source, one.variables[name], axis, tuple(space), masks, label))
    sizes = " x ".join(f"{variable.sizes[dim]} {dim}" for dim in space)
    placed = "".join(f", {role} from {roles[role]!r}" for role in pair)
    kind = "a grid of " if len(space) > 1 else ""
    reading.note(f"{source}: {name!r} on {kind}{sizes}; time from {roles['time']!r}{placed}.")
    series = Series(source, tuple(parts), np.concatenate(times), sites)
    return _described(series, data[name], (axis, roles["time"]))


def _ungathered(data: xr.Dataset, source: str) -> xr.Dataset:
    """CF's compression by gathering lists some cells of a grid. Give each its coordinates."""
    for name, cells in list(data.variables.items()):
        dims = str(cells.attrs.get("compress", "")).split()
        if dims and cells.dims == (name,) and set(dims) <= set(data.dims):
            limits.require_within(source, cells.size, limits.SITES, "sites or grid cells")
            try:
                indices = np.unravel_index(cells.values, [data.sizes[dim] for dim in dims])
            except (TypeError, ValueError):
                raise InputError(f"{source}: {name!r} lists cells outside its grid.") from None
            data = data.isel({d: xr.Variable(name, i) for d, i in zip(dims, indices, strict=True)})
            if len(dims) == 2:
                ids = [f"r{row}c{column}" for row, column in zip(*indices, strict=True)]
                data = data.assign_coords({name: ids})
    return data


def _selected(data: xr.Dataset, source: str, reading: Reading) -> xr.Dataset:
    for dim, wanted in reading.get("select", {}).items():
        if dim not in data.dims and (dim not in data.coords or data[dim].ndim != 1):
            raise InputError(f"{flag('select')}: {source} has only {list_some(data.dims, 12)}.")
        levels = data[dim].values
        found = [
            i for i, level in enumerate(levels) if str(wanted) in (cell_text(level), str(level))
        ]
        if not found:
            raise InputError(
                f"{flag('select')}: {dim!r} has no {wanted!r}, only {list_some(levels)}."
            )
        # A coordinate along another dimension, as of stacked members, may match many steps.
        data = data.isel({data[dim].dims[0]: found[0] if dim in data.dims else found}, drop=True)
        reading.note(f"{source}: only where {dim} is {wanted}.")
    return data


def _variable(data: xr.Dataset, roles: dict[str, Any], source: str, reading: Reading) -> Any:
    along = set(data[roles["time"]].dims)
    aside = {*roles.values()}
    for variable in data.variables.values():
        for attr in ("bounds", "climatology", "ancillary_variables"):
            aside |= set(str((variable.encoding | variable.attrs).get(attr, "")).split())
    names = [
        str(name)
        for name, variable in data.data_vars.items()
        if along <= set(variable.dims) and variable.dtype.kind in "fiu" and name not in aside
        if "instance_dimension" not in variable.attrs
        and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if (wanted := reading.get("variable")) is not None:
        if (position := find(wanted, names)) is None:
            raise InputError(f"{source} has no series {wanted!r}. It has {list_some(names, 20)}.")
        return names[position]
    names = [name for name in names if not is_flag(data.variables[name])] or names
    names = [name for name in names if data[name].ndim > 1] or names
    if not names:
        raise InputError(f"{source} has no variable of numbers that varies with time.")
    if len(names) > 1:
        raise InputError(
            f"{source} has several variables: {list_some(names, 20)}. "
            f"Choose one, as in {flag('variable', names[0])}."
        )
    return names[0]


def _ragged(
    data: xr.Dataset, name: Any, roles: dict[str, Any], source: str, reading: Reading
) -> Series:
    """CF's station layouts in which each station has times of its own."""
    variable = data.variables[name]
    stamps = data[roles["time"]].variable
    limits.require_within(source, variable.size, limits.VALUES_IN_MEMORY, "values")
    counts = [v for v in data.variables.values() if "sample_dimension" in v.attrs]
    indices = [v for v in data.variables.values() if "instance_dimension" in v.attrs]
    pair = places_in(roles)
    if counts and (rows := _row_sizes(counts[0])).sum() <= variable.size:
        (dim,) = counts[0].dims
        site = np.full(variable.size, -1)  # Slots after the last station's are spare.
        site[: rows.sum()] = np.repeat(np.arange(len(rows)), rows)
    elif indices and indices[0].attrs["instance_dimension"] in data.dims:
        dim = indices[0].attrs["instance_dimension"]
        site = np.nan_to_num(indices[0].values, nan=-1).astype(int)
    elif pair and data[roles[pair[0]]].ndim == 1 and variable.ndim == data[roles["time"]].ndim == 2:
        (dim,) = data[roles[pair[0]]].dims
        site = np.indices(stamps.shape)[stamps.dims.index(dim)].ravel()
    else:
        raise InputError(
            f"{source}: {name!r} does not lie on the file's coordinates. Name its own with "
            f"{flag('columns', {'lon': 'A', 'lat': 'B'})}."
        )
    if set(variable.dims) != set(stamps.dims):
        extra = list_some(set(variable.dims) ^ set(stamps.dims))
        raise InputError(f"{source}: {name!r} also varies with {extra}. Use {flag('select')}.")
    sites = read_site_columns(data, {dim: data.sizes[dim]}, roles, source, reading)

    def flat(variable: xr.Variable) -> Any:
        return variable.transpose(*stamps.dims).values.ravel().astype(float)

    values = flat(variable)
    found = [(mask, mask.apply(values, flat)) for mask in declared_masks(data, name, reading)]
    report_masks(found, source, reading)
    placed = stamps.notnull().values.ravel() & (site >= 0) & (site < len(sites))
    if stamps.dtype.kind in "fiu":
        placed &= ~default_fill(stamps).finds(flat(stamps))
    if lost := int((~placed & ~np.isnan(values)).sum()):
        reading.alert(f"Dropped {count(lost, 'value')} in {source} with no station or no time.")
    if not len(kept := np.flatnonzero(placed)):
        raise InputError(f"{source}: {name!r} has no values with a station and a time.")
    time = decode_times(data, roles["time"], source, reading, kept)
    matrix, time = spread(
        source,
        values[kept],
        time,
        site[kept],
        sites.index,
        lambda i: f"observation {kept[i]}",
        reading,
    )
    reading.note(f"{source}: {name!r} at stations that each have their own times.")
    return _described(Series.of_matrix(source, matrix, time, sites), data[name], (roles["time"],))


def _row_sizes(counts: xr.Variable) -> Any:
    """How many observations each station has. One that is not written yet has none."""
    sizes = counts.values.astype(float)
    return np.where((sizes > 0) & ~default_fill(counts).finds(sizes), sizes, 0).astype(int)


def _described(series: Series, variable: xr.DataArray, time_names: tuple[Any, ...]) -> Series:
    """`series` with what the attributes of its `variable` say about it."""
    kept = ("units", "block", "months", "extreme")
    own = variable.attrs
    attrs: dict[str, Any] = {name: str(own[name]) for name in kept if name in own}
    # Other programs use the next names too, so they count only in the company that ours keep.
    if "block" in own and "step" in own:
        attrs["step"] = str(own["step"])
    if str(own.get("running")) in ("total", "mean") and str(own.get("duration")).isdecimal():
        attrs |= {"duration": int(own["duration"]), "running": str(own["running"])}
    methods = re.sub(r"\(.*?\)", "", str(variable.attrs.get("cell_methods", "")))
    # Methods are listed in the order in which they were applied.
    over_time = [
        method.lower()
        for names, method in re.findall(r"((?:\w+\s*:\s*)+)(\w+)", methods)
        if any(name.lower() == "time" or name in time_names for name in re.findall(r"\w+", names))
    ]
    statistic = over_time[-1] if over_time else None
    statistic = {"max": "maximum", "min": "minimum"}.get(str(statistic), statistic)
    return replace(series, attrs=attrs, name=str(variable.name), statistic=statistic)
