"""The steps of a reading: open the data, reduce or align it, and label its sites."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.accumulation import as_amounts
from bayes_nsbr._files.assemble import labelled, with_checked_places, without_empties
from bayes_nsbr._files.blocks.reduction import block_values
from bayes_nsbr._files.members import members_of, stacked_members
from bayes_nsbr._files.names import pair_in
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.regular.gather import dated_series, undated_series
from bayes_nsbr._files.regular.undated import is_undated, own_years
from bayes_nsbr._files.series import Series
from bayes_nsbr._files.sources import open_series


def read_located(data: Any, sites: Any, reading: Reading) -> tuple[xr.DataArray, str]:
    """The maxima in `data`, which must end up with coordinates, and its name for messages."""
    return read_blocks(data, sites, reading, needs_places=True)


def read_blocks(
    data: Any, sites: Any, reading: Reading, *, needs_places: bool
) -> tuple[xr.DataArray, str]:
    with ExitStack() as open_files:
        series = open_series(data, sites, reading, open_files)
        source = series.source
        if needs_places:
            _require_places(series)
        blocks = {
            label: block_values(as_amounts(member, reading), reading)
            for label, member in members_of(series).items()
        }
    if len(blocks) > 1:
        arrays = {
            label: labelled(values, time, series.sites[[]], attrs)
            for label, (values, time, attrs) in blocks.items()
        }
        return stacked_members(arrays, series, reading), source
    ((values, time, attrs),) = blocks.values()
    values, time, places = without_empties(values, time, series.sites, source, reading)
    return labelled(values, time, with_checked_places(places, reading), attrs), source


def located_series(
    data: Any, sites: Any, reading: Reading, *, keep_sites: bool = False
) -> tuple[xr.DataArray, str]:
    """The regular series in `data`, which must end up with coordinates, and its name."""
    year = None
    if is_undated(data):
        year = own_years(data, f"the {type(data).__name__}")
        (axis,) = data["year"].dims
        time = data[axis].values
        along = [name for name, coord in data.coords.items() if axis in coord.dims]
        data = data.drop_vars(along).rename({axis: "time"}).assign_coords(time=np.arange(len(year)))
    with ExitStack() as open_files:
        series = open_series(data, sites, reading, open_files)
        _require_places(series)
        source = series.source
        if year is not None:
            return undated_series(series, time, year, reading, keep_sites=keep_sites), source
        members = members_of(series)
        if len(members) == 1:
            return dated_series(as_amounts(series, reading), reading, keep_sites=keep_sites), source
        arrays = {
            label: dated_series(as_amounts(member, reading), reading, keep_sites=True)
            for label, member in members.items()
        }
    return stacked_members(arrays, series, reading, keep_sites=keep_sites), source


def _require_places(series: Series) -> None:
    if pair_in(list(series.sites.columns)) is None:
        raise InputError(
            f"{series.source} does not say where its sites are. Give {flag('sites')}, a table with "
            "the columns site, lon and lat (or x and y), or name the coordinates with "
            f"{flag('columns', {'lon': 'A', 'lat': 'B'})}."
        )
