"""An event set as the hazard files of an Oasis model."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayes_nsbr._atomic import as_path, replacing_together
from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._result.spreadsheet import safe_csv
from bayes_nsbr._simulation.event_file import open_event_file
from bayes_nsbr._types import Floats, Ints

_PART = 500_000  # values that are read at once
_MOST_BINS = 200  # by default
_LARGEST_ID = 2**31 - 1  # Oasis numbers events with 32 bits.


def write_oasis(
    events: xr.DataArray | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    bins: ArrayLike | None = None,
) -> None:
    """Write an event set as the hazard files of a model for the Oasis Loss Modelling Framework.

    They are `events.csv`, `occurrence.csv`, `footprint.csv`, `areaperil_dict.csv` and
    `intensity_bin_dict.csv`. Beside them, `event_set.json` has the numbers of periods and of bins,
    which Oasis's converters ask for. The set is read a part at a time.

    Parameters
    ----------
    events
        What `simulate_events` returned, some of its events or places, or the file that it wrote.
    folder
        Where to write. Files of these names are replaced only once all are complete.
    bins
        The rising edges of the intensity bins, as your vulnerability functions have them. A bin
        holds its upper edge. A value at or below the first edge gets no row, and so no loss. One
        above the last counts in the last bin, with a warning. For minima, the ends swap roles. By
        default, up to about 200 bins of one round width cover the set.
    """
    target = oasis_folder(folder)
    edges = None if bins is None else bin_edges(bins)
    with ExitStack() as stack:
        if isinstance(events, str | os.PathLike):
            events = stack.enter_context(open_event_file(events))
        events = _checked(events)
        if edges is None:
            edges = _round_edges(events)
        tables = _tables(events, edges)
        names = ["footprint.csv", "event_set.json", *tables]
        drafts = stack.enter_context(replacing_together(target, names))
        for name, table in tables.items():
            (drafts / name).write_bytes(safe_csv(table).encode(errors="backslashreplace"))
        about = {"number_of_periods": int(events.attrs["years"]), "intensity_bins": len(edges) - 1}
        text = json.dumps(about | events.attrs, indent=2, default=_plain)
        (drafts / "event_set.json").write_bytes(f"{text}\n".encode())
        with (drafts / "footprint.csv").open("w", encoding="ascii", newline="") as file:
            beyond = _write_footprint(file, events, edges)
    if beyond:
        warnings.warn(
            f"{beyond:,} of the values are more extreme than the bins, which run from "
            f"{edges[0]:g} to {edges[-1]:g}. They count in the bin at that end.",
            DataWarning,
            stacklevel=2,
        )


def oasis_folder(folder: object) -> Path:
    """The argument `folder`, which need not exist yet."""
    target = as_path(folder, "folder")
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Name a folder for the Oasis files.")
    return target


def bin_edges(bins: Any) -> Floats:
    """The argument `bins` as an array."""
    try:
        edges = np.asarray(bins, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
        raise InputError("bins must be two or more finite edges, such as 20, 50, 100 and 200.")
    if (np.diff(edges) <= 0).any():
        raise InputError("The edges in bins must rise.")
    return edges


def _checked(events: object) -> xr.DataArray:
    """The set with its events first and in order."""
    if not (
        isinstance(events, xr.DataArray)
        and "event" in events.indexes
        and "year" in events.coords
        and events["year"].dims == ("event",)
    ):
        raise InputError("events must be what simulate_events returned, or the file that it wrote.")
    if not isinstance(events.attrs.get("years"), int | np.integer):
        raise InputError('The events have lost their number of years. Set attrs["years"] again.')
    if not events.size:
        raise InputError("The set holds no event. Simulate more years, or a shorter period.")
    for name, most in (("event", _LARGEST_ID), ("year", events.attrs["years"])):
        values = events[name].values
        if values.dtype.kind not in "iu" or values.min() < 1 or values.max() > most:
            raise InputError(f"Each {name} must be a whole number from 1 to {most:,}.")
    if not events.indexes["event"].is_unique:
        raise InputError("Two events have the same number. Give each its own.")
    if not events.indexes["event"].is_monotonic_increasing:
        events = events.sortby("event")
    return events.transpose("event", ...)


def _in_parts(events: xr.DataArray) -> Iterator[tuple[Ints, NDArray[Any]]]:
    """The numbers of a few events at a time, and their values (event, area)."""
    step = max(1, _PART * len(events) // events.size)
    for start in range(0, len(events), step):
        part = events[start : start + step]
        yield part["event"].values, part.values.reshape(len(part), -1)


def _round_edges(events: xr.DataArray) -> Floats:
    """Edges that span the values, at a step of 1, 2 or 5 times a power of ten."""
    low = np.inf
    high = -np.inf
    for _, values in _in_parts(events):
        finite = values[np.isfinite(values)]
        low = min(low, float(finite.min(initial=np.inf)))
        high = max(high, float(finite.max(initial=-np.inf)))
    if not low < high:
        raise InputError("The values do not vary, so they suggest no bins. Give bins.")
    least = (high - low) / _MOST_BINS
    power = int(np.floor(np.log10(least)))
    step = next(k * 10.0**power for k in (1, 2, 5, 10) if k * 10.0**power >= least)
    return np.round(step * np.arange(np.floor(low / step), np.ceil(high / step) + 1), -power)


def _tables(events: xr.DataArray, edges: Floats) -> dict[str, pd.DataFrame]:
    """Every table but the footprint."""
    number = events["event"].values
    year = events["year"].values
    # Oasis wants a date, and the events have none.
    dates = {"occ_year": year, "occ_month": 1, "occ_day": 1}
    layout = events.isel(event=0, drop=True)
    areas = {"areaperil_id": np.arange(1, layout.size + 1)}
    for name, column in layout.coords.items():
        heading = {"lon": "longitude", "lat": "latitude"}.get(str(name), str(name))
        areas[heading] = column.variable.set_dims(dict(layout.sizes)).values.ravel()
    bins = {
        "bin_index": np.arange(1, len(edges)),
        "bin_from": edges[:-1],
        "bin_to": edges[1:],
        "interpolation": [float(f"{middle:.12g}") for middle in (edges[:-1] + edges[1:]) / 2],
    }
    return {
        "events.csv": pd.DataFrame({"event_id": number}),
        "occurrence.csv": pd.DataFrame({"event_id": number, "period_no": year, **dates}),
        "areaperil_dict.csv": pd.DataFrame(areas),
        "intensity_bin_dict.csv": pd.DataFrame(bins),
    }


def _write_footprint(file: IO[str], events: xr.DataArray, edges: Floats) -> int:
    """Write a row for each event and area that it reaches, and count those beyond the bins."""
    minima = events.attrs.get("extreme") == "min"
    last = len(edges) - 1
    beyond = 0
    file.write("event_id,areaperil_id,intensity_bin_id,probability\r\n")
    for number, values in _in_parts(events):
        reached = values < edges[-1] if minima else values > edges[0]
        event, area = np.nonzero(reached)  # by event, and then by area
        values = values[reached]
        beyond += int(np.sum(values < edges[0] if minima else values > edges[-1]))
        index = np.searchsorted(edges, values, side="right" if minima else "left").clip(1, last)
        rows = zip(number[event].tolist(), (area + 1).tolist(), index.tolist(), strict=True)
        file.write("".join([f"{e},{a},{i},1\r\n" for e, a, i in rows]))
    return beyond


def _plain(value: object) -> object:
    """An attribute as JSON can hold it."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
