"""What CF 1.8 asks of a simulated file: its number types, units, labels and time axis."""

import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_nsbr._errors import InputError
from bayes_nsbr._version import __version__

OWN_UNITS = "units_as_given"  # the attribute for units that CF does not know

# The part of UDUNITS that data on extremes use: products of powers of these, and of numbers.
_UNIT = (
    r"(?:[kcmhd]?(?:m|g|Pa|bar|W|J|L|l)|s|min|h|hr|d|K|degC|degF|°C|°F|in|ft|%|ppm|ppb"
    r"|(?:milli|centi|kilo)?met(?:er|re)s?|(?:second|minute|hour|day|month|year|knot|mile)s?"
    r"|inch(?:es)?|feet|foot|[Kk]elvin|[Cc]elsius|[Ff]ahrenheit|degrees?_(?:C|F|Celsius))"
    r"(?:(?:\^|\*\*)?-?\d|[²³])?"
)
_UDUNITS = re.compile(rf"1|percent|(?:\d+(?:\.\d+)? )?{_UNIT}(?:[ ./]{_UNIT})*")
_MONTHS = {"month": 1, "season": 3}
_MOST_DATED_YEARS = 200_000  # cftime overflows at 292,000.


def file_attributes(title: str) -> dict[str, str]:
    source = f"bayes-nsbr {__version__}"
    history = f"Simulated by {source}"
    return {"Conventions": "CF-1.8", "title": title, "source": source, "history": history}


def counting_time(step: str = "year") -> dict[str, str]:
    """The attributes of a `time` that readers are to leave as numbers.

    CF wants a date to count from. Its units may be in any case, and xarray turns only those with
    "since" in small letters into dates.
    """
    return {"standard_name": "time", "units": f"{step} Since 0001-01-01", "calendar": "360_day"}


def block_times(count: int, block: str | None) -> xr.Variable:
    """The start of each block, from year 1. A block is a year, unless it is a month or a season."""
    months = _MONTHS.get(str(block), 12)
    number = np.arange(count)
    about = {"long_name": "start of the simulated block"}
    if count * months <= 12 * _MOST_DATED_YEARS:
        about |= counting_time() | {"units": "days since 0001-01-01"}
        return xr.Variable("time", 30 * months * number, about)
    if months == 12:
        return xr.Variable("time", number, about | counting_time())
    return xr.Variable("time", months * number, about | counting_time("month"))


def in_32_bits(values: NDArray[Any], name: Any) -> NDArray[np.int32]:
    """CF 1.8 has no longer integers."""
    if not _fits_32_bits(values):
        raise InputError(f"The set is too long: {name} passes 2 billion. Simulate it in parts.")
    return values.astype(np.int32)


def _fits_32_bits(values: Any) -> bool:
    return not np.size(values) or bool(np.min(values) > -(2**31) and np.max(values) < 2**31)


def cf_variables(array: xr.DataArray) -> dict[Any, xr.Variable]:
    """The coordinates of `array`, and then itself, as its file holds them."""
    coords = {name: _stored(name, own) for name, own in array.coords.variables.items()}
    attrs = {
        name: np.int32(value) if isinstance(value, int | np.integer) else value
        for name, value in array.attrs.items()
    }
    if "units" in attrs and not _UDUNITS.fullmatch(str(attrs["units"])):
        attrs[OWN_UNITS] = attrs.pop("units")
    if others := [str(name) for name in coords if name not in array.dims]:
        attrs["coordinates"] = " ".join(others)
    return coords | {array.name: xr.Variable(array.dims, array.data, attrs)}


def _stored(name: Any, coordinate: xr.Variable) -> xr.Variable:
    """Labels that are no numbers, or do not run one way as an axis must, become characters."""
    values = coordinate.values
    attrs = {"long_name": str(name)} | coordinate.attrs
    is_number = values.dtype.kind == "f" or (values.dtype.kind in "iu" and _fits_32_bits(values))
    if is_number and coordinate.dims == (name,) and not coordinate.attrs:
        steps = np.diff(values.astype(float))
        is_number = bool((steps > 0).all() or (steps < 0).all())
    if is_number:
        stored = values if values.dtype.kind == "f" else values.astype(np.int32)
        return xr.Variable(coordinate.dims, stored, attrs)
    characters = np.char.encode(values.astype(str), "utf-8")[..., None].view("S1")
    dims = (*coordinate.dims, f"{name}_characters")
    return xr.Variable(dims, characters, attrs | {"_Encoding": "utf-8"})
