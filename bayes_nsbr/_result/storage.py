"""The result file: a NetCDF-4 tree with a format version. docs/reference.md lists its groups."""

import io
import json
import os
import sys
import tomllib
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pandas as pd
import xarray as xr

from bayes_nsbr._atomic import as_path, replacing
from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.storage import from_tree, to_tree
from bayes_nsbr._result.checksum import checksum_of, fails_checksum
from bayes_nsbr._result.specification import to_toml

FORMAT = 3
_NAME = "bayes-nsbr result"
_LOCATION = ("site", "x", "y", "lon", "lat")


def write_tree(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write any tree, whole or not at all, with its large arrays compressed and a checksum."""
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1}
            for name, v in node.data_vars.items()
            if v.size > 1000 and v.dtype.kind in "iuf"
        }
        for node in tree.subtree
    }
    content = io.BytesIO()  # HDF5 would crash the process on a full disk.
    with _without_a_cluster():
        tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    content.seek(0, io.SEEK_END)
    content.write(checksum_of(content.getvalue()))
    with replacing(path) as draft:
        draft.write_bytes(content.getbuffer())


def _without_a_cluster() -> AbstractContextManager[object]:
    """While a Dask client is open, xarray asks its cluster for a lock, which fails for a buffer."""
    dask = sys.modules.get("dask")  # There is no client unless it has been imported.
    return nullcontext() if dask is None else dask.config.set(scheduler=dask.get)


def read_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    """A tree in memory, with its file closed."""
    with xr.open_datatree(
        path, engine="h5netcdf", decode_times=False, decode_timedelta=False
    ) as tree:
        tree.load()
    return tree.map_over_datasets(lambda node: node.drop_encoding())


def frame_to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    columns = {name: ("model", values.to_numpy()) for name, values in frame.items()}
    return xr.Dataset(
        columns, {"model": frame.index.to_numpy(str)}, {"about": json.dumps(frame.attrs)}
    )


def dataset_to_frame(table: xr.Dataset) -> pd.DataFrame:
    columns = {name: values.values for name, values in table.items()}
    frame = pd.DataFrame(columns, pd.Index(table["model"].values.tolist(), name="model"))
    frame.attrs = json.loads(table.attrs["about"])
    return frame


def write(parts: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the fields of a Result."""
    about = {
        "title": _NAME,
        "format_version": FORMAT,
        "version": parts["version"],
        "seed": str(parts["seed"]),
        "specification": to_toml(parts["specification"]),
        "warnings": json.dumps(parts["warnings"]),
        "model": json.dumps(dict(parts["_model"])),
    }
    sites = parts["sites"]
    groups = {
        "/": xr.Dataset(attrs=about),
        # The other site columns are kept, with their types, among the margins.
        "sites": sites.drop_vars([name for name in sites.coords if name not in _LOCATION]),
        "partitions": parts["partitions"],
        "stationary": parts["stationary"],
        "smooth": parts["smooth"],
        "search": parts["search"],
        "comparison": None
        if parts["comparison"] is None
        else frame_to_dataset(parts["comparison"]),
        "design": parts["_given"].assign(pairs=(("pair", "end"), parts["pairs"])),
        "idata": parts["idata"],
        "margins": to_tree(parts["margins"]),
    }
    write_tree(xr.DataTree.from_dict({k: v for k, v in groups.items() if v is not None}), path)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a Result."""
    path = as_path(path)
    if path.is_dir():
        path = path / "result.nc"
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the result.nc that a fit wrote.")
    try:
        is_damaged = fails_checksum(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if is_damaged:
        raise InputError(
            f"{path} is damaged: it does not match its checksum. Copy it again, or fit again."
        )
    try:
        tree = read_tree(path)
    except (OSError, ValueError, KeyError, RuntimeError):
        tree = xr.DataTree()
    if tree.attrs.get("title") != _NAME:
        raise InputError(
            f"{path} is not a bayes-nsbr result, or is damaged. "
            "Give the result.nc that a fit wrote."
        )
    if tree.attrs["format_version"] > FORMAT:
        raise InputError(
            f"{path} has format {tree.attrs['format_version']}, and this release reads up "
            f"to {FORMAT}. Upgrade bayes-nsbr."
        )
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    margins = from_tree(tree.children["margins"])
    return {
        "sites": with_site_coordinates(groups["sites"], margins.maxima),
        "idata": xr.DataTree.from_dict(tree.children["idata"].to_dict(relative=True)),
        "partitions": groups["partitions"],
        "stationary": groups["stationary"],
        "smooth": groups.get("smooth"),
        "_model": json.loads(tree.attrs.get("model", "{}")),
        "search": groups.get("search"),
        "comparison": dataset_to_frame(groups["comparison"]) if "comparison" in groups else None,
        "margins": margins,
        "pairs": groups["design"]["pairs"].values,
        "specification": tomllib.loads(tree.attrs["specification"]),
        "seed": int(tree.attrs["seed"]),
        "version": tree.attrs["version"],
        "warnings": tuple(json.loads(tree.attrs["warnings"])),
        "_given": groups["design"].drop_vars("pairs"),
    }


def with_site_coordinates(table: xr.Dataset, maxima: xr.DataArray) -> xr.Dataset:
    """`table` with the data's site columns. One named like a result gets "site_" in front."""
    coords = {
        f"site_{name}" if name in table.data_vars else name: values.variable
        for name, values in maxima.coords.items()
        if values.dims == ("site",)
    }
    return table.assign_coords(coords)
