"""What CF attributes say about values, beyond the fill values that xarray masks itself."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.formats import open_file
from bayes_nsbr._files.gaps import Mask, flagged_mask, says_bad
from bayes_nsbr._files.netcdf.opening import open_dataset
from bayes_nsbr._files.netcdf.zarr_fills import unwritten_name
from bayes_nsbr._files.options import Reading
from bayes_nsbr._types import Bools, Floats

# What the NetCDF library leaves in a value that was never written.
FLOAT_FILL = 9.969209968386869e36
_INTEGER_FILLS = {
    "i1": -(2**7) + 1, "i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2,
    "u1": 2**8 - 1, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2,
}  # fmt: skip
_FILL_NAMES = ("_FillValue", "missing_value", "fill_value", "FillValue")


def declared_masks(data: xr.Dataset, name: Any, reading: Reading) -> tuple[Mask, ...]:
    """The default fill, the valid range and the quality flags of `data[name]`."""
    variable = data.variables[name]
    masks = [default_fill(variable, kept=reading.options.get("missing") == [])]
    masks += _inexact_fills(variable) + _valid_range(variable, name, reading)
    if (unwritten := data.variables.get(unwritten_name(name))) is not None:
        kept = reading.options.get("missing") == []
        cure = "; if they were left out for being all 0, missing=[] (--missing none) keeps them"
        what = f"in chunks that were never written{'' if kept else cure}"
        masks.append(Mask(lambda flags: flags > 0, what, kept, expected=kept, flags=unwritten))
    for other in _ancillaries(variable):
        if other in data.variables and set(data[other].dims) <= set(variable.dims):
            masks += _quality_flags(data.variables[other], variable, other, reading)
        elif other not in data.variables:
            reading.alert(
                f"The ancillary variable {other!r} is absent, so no quality flag in it was "
                "applied. To apply them, pass the file or the whole Dataset."
            )
    claimed = {other for owner in data.variables.values() for other in _ancillaries(owner)}
    for loose, flags in data.variables.items():
        if is_flag(flags) and loose not in (name, *claimed) and {*flags.dims} == {*variable.dims}:
            reading.alert(
                f"The flags in {loose!r} were not applied. If they are those of {name!r}, name "
                "them in its attribute ancillary_variables."
            )
    return tuple(masks)


def is_flag(variable: xr.Variable) -> bool:
    """Whether the attributes of `variable` say that it holds flags."""
    kind = str(variable.attrs.get("standard_name"))
    return "flag_meanings" in variable.attrs or kind.endswith(("status_flag", "quality_flag"))


def _ancillaries(variable: xr.Variable) -> list[str]:
    return str(variable.attrs.get("ancillary_variables", "")).split()


def _inexact_fills(variable: xr.Variable) -> list[Mask]:
    """Fills that xarray misses: those given as text, in another precision or by another name."""

    def equal_to(fill: float) -> Mask:
        what = f"equal to its declared fill, {fill:.7g}"
        return Mask(lambda values: abs(values - fill) <= _margin(fill, variable), what)

    masks = []
    stored = _stored_type(variable)
    # Later xarray keeps a Zarr array's own `fill_value` in the encoding, and does not apply it.
    applied = {k: v for k, v in variable.encoding.items() if k in ("_FillValue", "missing_value")}
    for name in _FILL_NAMES:
        for given in np.ravel((variable.attrs | applied).get(name, [])):
            if name not in applied or np.asarray(given).dtype != stored:
                with suppress(TypeError, ValueError):
                    fill = float(given)
                    if np.isfinite(fill) and (stored.kind == "f" or fill.is_integer()):
                        masks.append(equal_to(_unpacked(fill, variable)))
    return masks


def default_fill(variable: xr.Variable, *, kept: bool = False) -> Mask:
    """The fill of the stored type. An integer that declares a fill of its own has no other."""
    stored = _stored_type(variable)
    fills = [FLOAT_FILL]
    if stored.kind in "iu":
        own = _INTEGER_FILLS[stored.str[1:]]
        fills = [] if variable.encoding.get("_FillValue") is not None else [own]
        if fills and _is_unsigned(variable):
            # For bytes, the signed fill would lie in the middle of the range.
            fills = [_INTEGER_FILLS[f"u{stored.itemsize}"], *[own] * (stored.itemsize > 1)]
    fills = [_unpacked(fill, variable) for fill in fills]
    margins = [_margin(fill, variable) for fill in fills]

    def finds(values: Floats) -> Bools:
        found = (values > 0.99 * FLOAT_FILL) & (values < 1.01 * FLOAT_FILL)
        for fill, margin in zip(fills, margins, strict=True):
            found |= np.abs(values - fill) <= margin
        return found

    if stored.kind not in "iu":
        return Mask(finds, "equal to NetCDF's default fill", expected=True)
    cure = "" if kept else "; missing=[] (--missing none) keeps such values"
    what = f"equal to NetCDF's default fill for {stored.name}{cure}"
    return Mask(finds, what, kept, expected=kept)


def _stored_type(variable: xr.Variable) -> np.dtype:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def _is_unsigned(variable: xr.Variable) -> bool:
    return variable.encoding.get("_Unsigned") == "true" and _stored_type(variable).kind == "i"


def _packing(variable: xr.Variable) -> tuple[float, float]:
    scale, offset = variable.encoding.get("scale_factor", 1), variable.encoding.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _unpacked(stored: float, variable: xr.Variable) -> float:
    if _is_unsigned(variable) and stored < 0:
        stored += 256 ** _stored_type(variable).itemsize
    scale, offset = _packing(variable)
    return stored * scale + offset


def _margin(value: float, variable: xr.Variable) -> float:
    """How far packing and rounding can move `value`."""
    step = abs(_packing(variable)[0]) if _stored_type(variable).kind in "iu" else 0
    precision = np.finfo(variable.dtype if variable.dtype.kind == "f" else float).eps
    return max(step / 2, 2 * float(precision) * abs(value))


def _valid_range(variable: xr.Variable, name: Any, reading: Reading) -> list[Mask]:
    attrs = variable.attrs
    bounds = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    try:
        low, high = (np.nan if bound is None else float(bound) for bound in np.ravel(bounds))
    except (TypeError, ValueError):
        reading.alert(f"The valid range {bounds!r} is not two numbers, and was not applied.")
        return []
    if np.isnan(low) and np.isnan(high):
        return []
    # CF gives the range as stored. Some files give a packed integer's range unpacked, as floats.
    is_whole = all(np.asarray(b).dtype.kind in "iu" for b in bounds if b is not None)
    if is_whole or _stored_type(variable).kind == "f":
        ends = [_unpacked(bound, variable) for bound in (low, high)]
        low, high = ends if _packing(variable)[0] > 0 else ends[::-1]
    below, above = low - _margin(low, variable), high + _margin(high, variable)

    def finds(values: Floats) -> Bools:
        return (values < below) | (values > above)

    what = f"outside the valid range, {np.fmax(low, -np.inf):.6g} to {np.fmin(high, np.inf):.6g}"
    if "dtype" in variable.encoding and not _changed_in_place(variable, name, finds):
        return [flagged_mask(finds, what, reading)]
    # Arithmetic in xarray keeps the attributes, but forgets how the values were stored.
    stale = (
        ", because these values are no longer as a file stored them, and the range may be out of "
        "date. Mask any that are wrong with `where`"
    )
    return [Mask(finds, what + stale, kept=True)]


def _changed_in_place(variable: xr.Variable, name: Any, finds: Callable[[Floats], Bools]) -> bool:
    """Whether loaded values out of range are not their file's, as after `pr *= 25.4`."""
    path = str(variable.encoding.get("source"))
    if not (variable._in_memory and os.path.isfile(path) and finds(variable.values).any()):
        return False
    outside = variable.values[finds(variable.values)]
    with suppress(InputError, KeyError), open_dataset(open_file(Path(path)), Reading()) as stored:
        if (own := stored.variables[name]).size <= limits.VALUES_IN_MEMORY:
            return not np.isin([outside.min(), outside.max()], own.values).all()
    return False


def _quality_flags(
    flags: xr.Variable, owner: xr.Variable, name: str, reading: Reading
) -> list[Mask]:
    """A mask for the `flag_meanings` that say that a value is bad."""
    meanings = str(flags.attrs.get("flag_meanings", "")).split()
    bits = np.ravel(flags.attrs.get("flag_masks", [-1] * len(meanings)))
    codes = np.ravel(flags.attrs.get("flag_values", bits))
    if not is_flag(flags):
        return []
    kinds = {codes.dtype.kind, bits.dtype.kind, flags.dtype.kind}
    if not 0 < len(meanings) == len(codes) == len(bits) or kinds - set("iuf"):
        reading.alert(f"The flags in {name!r} are not numbered as CF asks, and were not applied.")
        return []
    bad = [i for i, meaning in enumerate(meanings) if says_bad(meaning)]
    if not bad:
        reading.note(f"No flag in {name!r} says that a value is bad, so none was applied.")
        return []

    def finds(values: Floats) -> Bools:
        whole = np.nan_to_num(values).astype(np.int64)
        matches = [whole & int(bits[i]) == codes[i] for i in bad]
        return np.any(matches, axis=0) & ~np.isnan(values)

    what = f"that {name!r} marks as {' or '.join(meanings[i] for i in bad)}"
    if flags.ndim < owner.ndim:
        flags = flags.to_base_variable().set_dims(dict(owner.sizes))
    return [flagged_mask(finds, what, reading, flags)]
