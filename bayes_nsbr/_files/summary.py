"""A description of maxima for people: what is there, and what would trouble a fit."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.blocks.reduction import LISTED
from bayes_nsbr._files.constant_sites import is_constant
from bayes_nsbr._files.options import count
from bayes_nsbr._files.series import time_label
from bayes_nsbr._types import Ints

FEW_VALUES = 10
FEW_SITES = 3
CLOSE = 0.05  # of the median distance to the nearest site


def overview(maxima: xr.DataArray) -> dict[str, str]:
    """The size and extent of `maxima`, by heading."""
    is_minima = maxima.attrs.get("extreme") == "min"
    values = -maxima.values if is_minima else maxima.values
    time = maxima["time"].values
    pair = ("lon", "lat") if "lon" in maxima.coords else ("x", "y")
    extras = [
        n for n, c in maxima.coords.items() if c.dims == ("site",) and n not in ("site", *pair)
    ]
    gaps = int(np.isnan(values).sum())
    low, middle, high = np.nanquantile(values, [0, 0.5, 1]) + 0.0
    blocks = count(len(time), maxima.attrs.get("block", "block"))
    months = f" ({maxima.attrs['months']})" if "months" in maxima.attrs else ""
    units = f" {maxima.attrs['units']}" if "units" in maxima.attrs else ""
    extents = (f"{n} {float(maxima[n].min()):.7g} to {float(maxima[n].max()):.7g}" for n in pair)
    return {
        "Sites": f"{maxima.sizes['site']:,}: {list_some(maxima['site'].values, 3)}",
        "Extent": ", ".join(extents),
        "Site columns": list_some(extras, 20) or "none",
        "Blocks": f"{blocks}{months}, {time_label(time[0])} to {time_label(time[-1])}",
        "Minima" if is_minima else "Maxima": f"{low:.6g} to {high:.6g}{units}, median {middle:.6g}",
        "Gaps": f"{gaps:,} of {values.size:,} ({gaps / values.size:.1%})" if gaps else "none",
    }


def concerns(maxima: xr.DataArray) -> list[str]:
    """What a fit would refuse or warn about, with the sites concerned."""
    values, ids = maxima.values, maxima["site"].values
    counts = (~np.isnan(values)).sum(axis=0)
    constant = is_constant(values)
    pair = ("lon", "lat") if "lon" in maxima.coords else ("x", "y")
    shared = pd.DataFrame({name: maxima[name].values for name in pair}).duplicated(keep=False)
    found = []
    if len(ids) < FEW_SITES:
        found.append(f"Only {count(len(ids), 'site')}: too few for a spatial model.")
    if len(values) < FEW_VALUES:
        found.append(f"Only {count(len(values), 'block')}: too few for a sound fit.")
    elif (few := np.flatnonzero(counts < FEW_VALUES)).size:
        listed = list_some((f"{ids[i]} ({counts[i]})" for i in few), LISTED)
        found.append(f"Fewer than {FEW_VALUES} values, too few for a sound fit: {listed}.")
    if constant.any():
        found.append(f"Constant, so `fit` leaves them out: {list_some(ids[constant], LISTED)}.")
    if shared.any():
        found.append(f"At the same place as another site: {list_some(ids[shared], LISTED)}.")
    if len(close := _nearly_coincident(maxima, pair)):
        found.append(
            "Nearly at the same place, which can decide a fit that has no nugget: "
            f"{list_some((f'{ids[i]} and {ids[j]}' for i, j in close), LISTED)}."
        )
    return found


def _nearly_coincident(maxima: xr.DataArray, axes: tuple[str, str]) -> Ints:
    """Pairs of different places that are far closer than sites usually are to their nearest."""
    from scipy.spatial import KDTree

    first, second = (maxima[name].values for name in axes)
    points = np.column_stack([first, second])
    if axes[0] == "lon":
        lon, lat = np.radians(points.T)
        points = np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )
    places, sites = np.unique(points.round(12), axis=0, return_index=True)
    if len(places) < FEW_SITES:
        return np.empty((0, 2), int)
    tree = KDTree(places)
    spacing = np.median(tree.query(places, 2)[0][:, 1])
    return np.unique(
        np.sort(sites[tree.query_pairs(CLOSE * spacing, output_type="ndarray")]), axis=0
    )
