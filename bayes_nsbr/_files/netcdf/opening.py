"""Opening NetCDF files of each generation, and Zarr stores."""

import io
import math
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.formats import File
from bayes_nsbr._files.netcdf.zarr_fills import open_zarr
from bayes_nsbr._files.options import Reading

_NO_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_HARMLESS = (
    "multiple fill values|not part in the Zarr|not in the Zarr|not recognized as a component"
)


def open_dataset(file: File, reading: Reading) -> xr.Dataset:
    """The lazy dataset in `file`, with fill values masked and times still as numbers."""
    kind = "Zarr" if file.kind == "zarr" else "NetCDF"
    opener = partial(xr.open_dataset, engine="h5netcdf" if file.head[1:4] == b"HDF" else "scipy")
    if file.kind == "zarr":
        opener = partial(open_zarr)
    elif file.head.startswith(b"CDF\x05"):
        opener = partial(xr.open_dataset, engine="netcdf4")
        if find_spec("netCDF4") is None:
            raise InputError(
                f"{file.name} is in the CDF-5 format: `pip install netCDF4` to read it."
            )
    try:
        with reading.relaying(file.name, _HARMLESS):
            data = opener(
                io.BytesIO(file.content) if file.content else file.path,
                cache=False,
                create_default_indexes=False,  # They would load coordinates of any length.
                **_NO_TIMES,
            )
    except (OSError, ValueError, TypeError, KeyError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        cure = "Give a group that xarray can open." if file.kind == "zarr" else "Is it complete?"
        raise InputError(f"{file.name} cannot be read as {kind}: {cause}. {cure}") from error
    for variable in data.variables.values():
        chunk = math.prod(variable.encoding.get("preferred_chunks", {}).values())
        if chunk > limits.VALUES_IN_MEMORY:
            data.close()
            limits.require_within(file.name, chunk, limits.VALUES_IN_MEMORY, "values in one chunk")
        if variable.encoding.get("compression") == "unknown" and not _can_unpack(variable):
            data.close()
            raise InputError(
                f"{file.name} is compressed by a plugin of HDF5, such as Zstandard or Blosc: "
                "`pip install hdf5plugin` to read it."
            )
    reading.note(f"{file.name}: {kind}.")
    return data


def _can_unpack(variable: xr.Variable) -> bool:
    if find_spec("hdf5plugin"):
        import_module("hdf5plugin")  # which hands its filters to HDF5
        return True
    try:
        variable[(slice(1),) * variable.ndim].load()
    except OSError:
        return False
    return True


def unpacked(data: xr.Dataset, source: str, reading: Reading) -> xr.Dataset:
    """`data` with any fill values and packing that are still among the attributes applied."""
    raw = {}
    for name, variable in data.variables.items():
        if variable.dtype.kind in "fiu" and set(_PACKING) & {*variable.attrs} - {
            *variable.encoding
        }:
            raw[name] = variable.to_base_variable()
            raw[name].attrs = {
                k: v for k, v in variable.attrs.items() if k not in variable.encoding
            }
    if not raw:
        return data
    with reading.relaying(source, _HARMLESS):
        decoded = xr.decode_cf(xr.Dataset(raw), decode_coords=False, **_NO_TIMES)
    return data.assign({name: decoded.variables[name] for name in raw})
