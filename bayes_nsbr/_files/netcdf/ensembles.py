"""Where a dataset says which member of an ensemble each value belongs to."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._files.names import key
from bayes_nsbr._files.tables.frames import cell_text

# As CF, CMIP, CORDEX and ECMWF call it, in the form that `key` gives.
_MEMBER = (
    *("member", "members", "memberid", "ensemble", "ensemblemember", "ens", "run", "number"),
    *("realization", "realisation", "variantlabel", "drivingmodelensemblemember"),
)


def member_coordinate(
    data: xr.Dataset, variable: xr.Variable, axis: Any, space: Collection[Any]
) -> Any:
    """The dimension of `variable` or the coordinate that names the member, if there is one.

    It may lie along the `axis` of time, if the members follow each other there.
    """
    for name in (*variable.dims, *data.coords):
        dims = data[name].dims
        if len(dims) != 1 or dims[0] in space or not _names_member(name, data[name].attrs):
            continue
        if dims[0] in variable.dims and (dims[0] != axis or data[name].to_index().has_duplicates):
            return name
    return None


def member_selections(data: xr.Dataset, member: Any, axis: Any) -> dict[str, dict[Any, Any]]:
    """For each member's label, what `isel` takes to give its values."""
    if member is None:
        return {_own_label(data): {}}
    (dim,) = data[member].dims
    labels = np.array([cell_text(label) for label in data[member].values])
    if dim == axis:
        return {own: {dim: np.flatnonzero(labels == own)} for own in dict.fromkeys(labels.tolist())}
    if len(set(labels)) < len(labels):  # Runs of several models may share a label.
        labels = np.array([f"{label}-{k + 1}" for k, label in enumerate(labels)])
    return {label: {dim: k} for k, label in enumerate(labels.tolist())}


def _own_label(data: xr.Dataset) -> str:
    """Which member a whole file is, if it says."""
    scalars = [own for own in data.coords.values() if not own.ndim]
    stated = [own.values[()] for own in scalars if _names_member(own.name, own.attrs)]
    stated += [value for name, value in data.attrs.items() if key(name) in _MEMBER]
    return " ".join(cell_text(value) for value in stated if not np.ndim(value))


def _names_member(name: Any, attrs: dict[Any, Any]) -> bool:
    return key(name) in _MEMBER or attrs.get("standard_name") == "realization"
