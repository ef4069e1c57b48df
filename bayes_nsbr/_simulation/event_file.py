"""The file of an event set, under the names that CLIMADA looks for.

Its events lie along `time`. That is CLIMADA's default, and it fails on a dimension called `event`.
"""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import InputError
from bayes_nsbr._simulation.conventions import OWN_UNITS, counting_time
from bayes_nsbr._simulation.streaming import stream_netcdf

_IN_FILE = {"event": "time", "lon": "longitude", "lat": "latitude"}
_FOR_CLIMADA = {
    "event_id": "number of the event",
    "event_name": "number of the event, as its name",
    "date": "1 January of the simulated year, as an ordinal day",
}
# No dimension of the places may have one of these names.
EVENT_NAMES = ("event", "year", "frequency", "intensity", *_FOR_CLIMADA)


def write_event_file(
    path: str | os.PathLike[str], empty: xr.DataArray, parts: Iterable[xr.DataArray]
) -> None:
    """Write the `parts` of a set in turn. `empty` is such a part with no event."""
    template = empty.astype(np.float32).assign_coords(
        {name: ("event", np.empty(0, int), {"long_name": s}) for name, s in _FOR_CLIMADA.items()}
    )
    template = _renamed(template, _IN_FILE)
    template = template.assign_coords(time=template["time"].assign_attrs(counting_time()))
    stream_netcdf(path, "Simulated events", template, map(_columns, parts))


def open_event_file(path: str | os.PathLike[str]) -> xr.DataArray:
    """The set as `simulate_events` gives it, read from the file as needed."""
    source = as_path(path)
    refusal = InputError(f"{source} is not a file of events. Write one with simulate_events.")
    if not source.is_file():
        raise refusal
    try:
        file = xr.open_dataset(source, engine="h5netcdf", decode_timedelta=False, cache=False)
    except (OSError, ValueError):
        raise refusal from None
    if not {"intensity", "year", *_FOR_CLIMADA} <= set(file.variables):
        file.close()
        raise refusal
    events = file["intensity"].drop_vars(list(_FOR_CLIMADA))
    coords = {name: _as_simulated(name, own) for name, own in events.coords.variables.items()}
    events = events.assign_coords(coords)
    if OWN_UNITS in events.attrs:
        events.attrs["units"] = events.attrs.pop(OWN_UNITS)
    events = _renamed(events, {stored: own for own, stored in _IN_FILE.items()})
    events.set_close(file.close)
    return events


def _as_simulated(name: Any, stored: xr.Variable) -> xr.Variable:
    """A coordinate in memory, without what only CF asked for."""
    added = counting_time() if name == "time" else {"long_name": name}
    attrs = {key: value for key, value in stored.attrs.items() if added.get(key) != value}
    values = stored.values.astype(np.int64) if stored.dtype.kind == "i" else stored.values
    return xr.Variable(stored.dims, values, attrs)


def _renamed(array: xr.DataArray, names: dict[str, str]) -> xr.DataArray:
    """Places that came from another file may already have a dimension called `latitude`."""
    taken = {*array.coords, *array.dims}
    return array.rename({a: b for a, b in names.items() if a in taken and b not in taken})


def _columns(part: xr.DataArray) -> dict[str, NDArray[Any]]:
    number = part["event"].values
    before = part["year"].values - 1
    leap_days = before // 4 - before // 100 + before // 400
    return {
        "intensity": part.values.astype(np.float32),
        "time": number,
        "event_id": number,
        "event_name": number,
        "date": np.minimum(365 * before + leap_days + 1, 2**31 - 1),  # which is in year 5,879,611
        **{name: part[name].values for name in ("year", "frequency", "draw")},
    }
