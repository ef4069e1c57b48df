"""Which values a quantity can take."""

import re

import numpy as np
import xarray as xr

Limits = tuple[float, float]
UNLIMITED: Limits = (-np.inf, np.inf)

_SIGNED_UNITS = re.compile(r"(°|º|deg(ree)?s?)?[ _.]*(c|f|celsius|fahrenheit)", re.IGNORECASE)
_SIGNED_NAMES = re.compile(r"temp|anomal|^(tas|t2m|t[nxg]$|t_?m(in|ax))", re.IGNORECASE)


def is_never_negative(data: xr.DataArray) -> bool:
    """Whether no value is negative in the data's own sign, as with rain, wind and flows.

    Temperatures and anomalies may yet fall below zero, if their units or their name tell of them.
    """
    names = (data.name, data.attrs.get("standard_name"), data.attrs.get("long_name"))
    if _SIGNED_UNITS.fullmatch(str(data.attrs.get("units", "")).strip()):
        return False
    if any(_SIGNED_NAMES.search(str(name)) for name in names):
        return False
    is_negative = data.values > 0 if data.attrs.get("extreme") == "min" else data.values < 0
    return not is_negative.any()


def limits_of(data: xr.DataArray) -> Limits:
    """The least and the most that the values can be, as they are stored: negated for minima."""
    if not is_never_negative(data):
        return UNLIMITED
    return (-np.inf, 0.0) if data.attrs.get("extreme") == "min" else (0.0, np.inf)
