"""Maxima from files."""

from typing import Any

import pandas as pd
import xarray as xr

from bayes_nsbr._files.arrays import as_maxima


def read_maxima(path: Any, sites: Any = None) -> xr.DataArray:
    """Read a CSV file with a column for each site, and a file of those sites."""
    table = pd.read_csv(path, index_col=0)
    places = pd.read_csv(sites, dtype={"site": str}).set_index("site").loc[table.columns]
    pair = {name: places.pop(name) for name in ("x", "y", "lon", "lat") if name in places}
    maxima = as_maxima(table.to_numpy(), time=table.index, site=table.columns, **pair)
    return maxima.assign_coords({name: ("site", places[name].to_numpy()) for name in places})
