"""A CF NetCDF file that is filled a part at a time, along its dimension `time`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_nsbr._atomic import replacing
from bayes_nsbr._version import __version__

_CHUNK = 65_536  # values that are compressed together
_COMPRESSED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def stream_netcdf(
    path: str | os.PathLike[str],
    title: str,
    template: xr.DataArray,
    parts: Iterable[Mapping[str, NDArray[Any]]],
) -> None:
    """Write an array like `template`, whose values are not read. A failure leaves no file.

    Each part holds the next rows of the array, and of any coordinates, under their names. If the
    template has no rows, their number is open: the file then grows, and is compressed.
    """
    import h5netcdf

    grows = template.sizes["time"] == 0
    table = template.coords.to_dataset().reset_coords()
    table.attrs = {"Conventions": "CF-1.8", "title": title, "source": f"bayes-nsbr {__version__}"}
    encoding: dict[Any, dict[str, Any]] = {}
    for name, column in table.variables.items():
        # Coordinates have no gaps, and CF allows them no fill value.
        encoding[name] = {"_FillValue": None}
        if grows and column.dims == ("time",):
            encoding[name] |= {"chunksizes": (_CHUNK // 16,), **_COMPRESSED}
    storage: dict[str, Any] = {}
    if grows:
        shape = template.shape[1:]
        storage = {"chunks": (max(1, _CHUNK // int(np.prod(shape))), *shape), **_COMPRESSED}
    with replacing(path) as draft:
        unlimited = ["time"] if grows else []
        table.to_netcdf(draft, engine="h5netcdf", encoding=encoding, unlimited_dims=unlimited)
        with h5netcdf.File(draft, "a") as file:
            for dim, size in template.sizes.items():
                if dim not in file.dimensions:
                    file.dimensions[dim] = size
            variable = file.create_variable(template.name, template.dims, template.dtype, **storage)
            variable.attrs.update(template.attrs, coordinates=" ".join(map(str, table.data_vars)))
            done = 0
            for part in parts:
                rows = slice(done, done + len(part[str(template.name)]))
                if rows.stop == done:
                    continue
                if grows:
                    file.resize_dimension("time", rows.stop)
                for name, values in part.items():
                    file[name][rows] = values
                done = rows.stop
