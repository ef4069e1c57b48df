"""What a Zarr array's `fill_value` stands for.

It is the value of any chunk that was never written. The default is 0, which is also a dry day, so
0 marks a gap only in such a chunk. Any other fill marks a gap wherever it stands.
"""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._files.netcdf.lazy import lazy_like

_PACKING = ("scale_factor", "add_offset")


def unwritten_name(name: Any) -> str:
    """The variable that is true where the chunks of the variable `name` were never written."""
    return f"{name} is unwritten"


def open_zarr(path: Path, **options: Any) -> xr.Dataset:
    """The lazy dataset, with a variable under `unwritten_name` for each array that needs one."""
    import zarr

    arrays = dict(zarr.open_group(path, mode="r", use_consolidated=False).arrays())
    # xarray masks every fill of format 2, and none of format 3.
    zero_is_data = [
        name
        for name, array in arrays.items()
        if array.metadata.zarr_format == 2 and _fills_with_zero(array)
        if not any(key in array.attrs for key in _PACKING)
    ]
    masking = dict.fromkeys(zero_is_data, False) or True
    data = xr.open_dataset(
        path, engine="zarr", consolidated=False, mask_and_scale=masking, **options
    )
    for name, array in arrays.items():
        variable = data.variables[name]
        if name in zero_is_data:
            variable.attrs.pop("_FillValue", None)
        if array.ndim < 2 or array.dtype.kind not in "fiu":
            continue
        if not _fills_with_zero(array):
            if (
                array.metadata.zarr_format == 3
                and variable.encoding.get("_FillValue") != array.fill_value
            ):
                variable.attrs.setdefault("fill_value", array.fill_value)
        elif array.shards or _count_chunks(path / name) < array.nchunks:
            like = xr.Variable(variable.dims, np.broadcast_to(False, variable.shape))
            data[unwritten_name(name)] = lazy_like(like, partial(_is_unwritten, array))
    return data


def _count_chunks(folder: Path) -> int:
    """Zarr's own count tries every possible chunk, and a header may declare billions."""
    names = (name for _, _, files in os.walk(folder) for name in files)
    return sum(name[-1].isdigit() for name in names)


def _fills_with_zero(array: Any) -> bool:
    """Format 2 may state no fill, and then reads as 0 too."""
    return array.dtype.kind in "fiu" and not array.fill_value


def _is_unwritten(array: Any, key: tuple[Any, ...]) -> Any:
    """Read with a fill of 1 as well. Only what was never written then changes."""
    import zarr

    metadata = replace(array.metadata, fill_value=array.dtype.type(1))
    refilled = zarr.Array(zarr.AsyncArray(metadata, array.store_path))
    return np.asarray((refilled.oindex[key] == 1) & (array.oindex[key] == 0))
