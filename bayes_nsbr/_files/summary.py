"""Maxima or a series, described for people: what is there, and what would trouble a fit."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.blocks.incomplete import LISTED
from bayes_nsbr._files.constant_sites import is_constant
from bayes_nsbr._files.options import count
from bayes_nsbr._files.series import time_label
from bayes_nsbr._types import Floats, Ints

FEW_VALUES = 10
FEW_SITES = 3
CLOSE = 0.05  # of the median distance to the nearest site


def overview(maxima: xr.DataArray) -> dict[str, str]:
    """The size and extent of `maxima`, by heading."""
    time = maxima["time"].values
    blocks = count(len(time), maxima.attrs.get("block", "block"))
    months = f" ({maxima.attrs['months']})" if "months" in maxima.attrs else ""
    heading = "Minima" if maxima.attrs.get("extreme") == "min" else "Maxima"
    return _about_sites(maxima) | {
        "Blocks": f"{blocks}{months}, {time_label(time[0])} to {time_label(time[-1])}",
        heading: _about_values(maxima),
        "Gaps": _about_gaps(maxima),
    }


def series_overview(series: xr.DataArray) -> dict[str, str]:
    """The size and extent of `series`, by heading."""
    time = series["time"].values
    years = np.unique(series["year"].values)
    months = f" ({series.attrs['months']})" if "months" in series.attrs else ""
    span = f"{time_label(time[0])} to {time_label(time[-1])}"
    zeros = np.count_nonzero(series.values == 0) / int(series.count())
    return _about_sites(series) | {
        "Steps": f"{len(time):,}, one every {series.attrs['step']}, {span}",
        "Years": f"{len(years):,}{months}, {years[0]} to {years[-1]}",
        "Values": _about_values(series) + (f", {zeros:.0%} zeros" if zeros >= 0.01 else ""),
        "Gaps": _about_gaps(series),
    }


def _about_sites(data: xr.DataArray) -> dict[str, str]:
    pair = _axes(data)
    extras = [n for n, c in data.coords.items() if c.dims == ("site",) and n not in ("site", *pair)]
    extents = (f"{n} {float(data[n].min()):.7g} to {float(data[n].max()):.7g}" for n in pair)
    return {
        "Sites": f"{data.sizes['site']:,}: {list_some(data['site'].values, 3)}",
        "Extent": ", ".join(extents),
        "Site columns": list_some(extras, 20) or "none",
    }


def _about_values(data: xr.DataArray) -> str:
    sign = -1 if data.attrs.get("extreme") == "min" else 1
    low, middle, high = np.sort(sign * np.nanquantile(data.values, [0, 0.5, 1])) + 0.0
    units = f" {data.attrs['units']}" if "units" in data.attrs else ""
    windows = ""
    if "duration" in data.attrs and "running" in data.attrs:
        windows = f" ({data.attrs['running']}s over {data.attrs['duration']} steps)"
    return f"{low:.6g} to {high:.6g}{units}{windows}, median {middle:.6g}"


def _about_gaps(data: xr.DataArray) -> str:
    gaps = int(np.isnan(data.values).sum())
    return f"{gaps:,} of {data.size:,} ({gaps / data.size:.1%})" if gaps else "none"


def concerns(maxima: xr.DataArray) -> list[str]:
    """What a fit would refuse or warn about, with the sites concerned."""
    values, ids = maxima.values, maxima["site"].values
    counts = (~np.isnan(values)).sum(axis=0)
    found = []
    if len(values) < FEW_VALUES:
        found.append(f"Only {count(len(values), 'block')}: too few for a sound fit.")
    elif (few := np.flatnonzero(counts < FEW_VALUES)).size:
        listed = list_some((f"{ids[i]} ({counts[i]})" for i in few), LISTED)
        found.append(f"Fewer than {FEW_VALUES} values, too few for a sound fit: {listed}.")
    if (constant := is_constant(values)).any():
        found.append(f"Constant, so `fit` leaves them out: {list_some(ids[constant], LISTED)}.")
    return _few_sites(maxima) + found + _shared_places(maxima)


def series_concerns(series: xr.DataArray) -> list[str]:
    """What would trouble a fit of events, apart from the dates, with the sites concerned."""
    values, ids = series.values, series["site"].values
    steps = np.unique(series["year"].values, return_counts=True)[1]
    years = (~np.isnan(values)).sum(axis=0) / np.median(steps)
    found = []
    if len(steps) < FEW_VALUES:
        found.append(f"Only {count(len(steps), 'year')}: few for a sound fit.")
    elif (few := np.flatnonzero(years < FEW_VALUES / 2)).size:
        listed = list_some((f"{ids[i]} ({years[i]:.1f})" for i in few), LISTED)
        found.append(f"Less than {FEW_VALUES // 2} years' worth of values: {listed}.")
    if (constant := is_constant(values)).any():
        found.append(f"Constant, so they have no extremes: {list_some(ids[constant], LISTED)}.")
    return _few_sites(series) + found + _shared_places(series)


def _few_sites(data: xr.DataArray) -> list[str]:
    size = data.sizes["site"]
    return [f"Only {count(size, 'site')}: too few for a spatial model."] * (size < FEW_SITES)


def _shared_places(data: xr.DataArray) -> list[str]:
    ids = data["site"].values
    shared = pd.DataFrame({name: data[name].values for name in _axes(data)}).duplicated(keep=False)
    found = []
    if shared.any():
        found.append(f"At the same place as another site: {list_some(ids[shared], LISTED)}.")
    if len(close := _nearly_coincident(site_points(data))):
        found.append(
            "Nearly at the same place, which can decide a fit that has no nugget: "
            f"{list_some((f'{ids[i]} and {ids[j]}' for i, j in close), LISTED)}."
        )
    return found


def _axes(data: xr.DataArray) -> tuple[str, str]:
    return ("lon", "lat") if "lon" in data.coords else ("x", "y")


def site_points(data: xr.DataArray) -> Floats:
    """The sites as points, on a plane or a sphere, whose straight distances say which are near."""
    points = np.column_stack([data[name].values for name in _axes(data)])
    if "lon" not in data.coords:
        return points
    lon, lat = np.radians(points.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _nearly_coincident(points: Floats) -> Ints:
    """Pairs of different places that are far closer than sites usually are to their nearest."""
    from scipy.spatial import KDTree

    places, sites = np.unique(points.round(12), axis=0, return_index=True)
    if len(places) < FEW_SITES:
        return np.empty((0, 2), int)
    tree = KDTree(places)
    spacing = np.median(tree.query(places, 2)[0][:, 1])
    return np.unique(
        np.sort(sites[tree.query_pairs(CLOSE * spacing, output_type="ndarray")]), axis=0
    )
