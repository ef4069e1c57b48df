"""Medians and 95% bounds of what describes the dependence at each site.

The sill and the range can trade against each other. What the data fix is the chance that a second
site shares a 10-block extreme, at a given distance, in a place whose parameters are all the same.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr._geometry.pairs import nearest_pairs
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model import geometry
from bayes_nsbr._result.draws import BOUNDS, Draws
from bayes_nsbr._result.storage import with_site_coordinates
from bayes_nsbr._threads import side_by_side
from bayes_nsbr._types import Floats

PERIOD = 10
_STEPS = np.geomspace(1e-4, 30, 129)  # distances, in extents of the domain
_A = np.geomspace(1e-3, 12, 200)
_DRAWS = 400
_FIELD_BATCH, _REACH_BATCH = 1000, 10_000  # sites

Columns = dict[str, Floats]


def _bounded(name: str, draws: Floats, method: str = "linear") -> Columns:
    bounds = np.quantile(draws, list(BOUNDS.values()), axis=0, method=method)  # type: ignore[call-overload]
    return {name + suffix: values for suffix, values in zip(BOUNDS, bounds, strict=True)}


def _in_batches(columns: Callable[[Draws], Columns], draws: Draws, size: int) -> Columns:
    """The `columns` of all sites, from at most `size` at a time, which bounds the memory."""
    batches = np.array_split(np.arange(len(draws.sites)), 1 + len(draws.sites) // size)
    parts = list(side_by_side(columns, map(draws.at, batches), len(batches) > 1))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def field_intervals(draws: Draws) -> Columns:
    """`sill` and `range`, and then their bounds."""

    def columns(own: Draws) -> Columns:
        sill, range_ = map(np.exp, own.fields().values())
        return _bounded("sill", sill) | _bounded("range", range_)

    table = _in_batches(columns, draws, _FIELD_BATCH)
    return {"sill": table["sill"], "range": table["range"]} | table


def reach_intervals(draws: Draws, distance: float) -> Columns:
    """`half_distance`, at which that chance is a half, and `shared_chance`, at `distance`.

    The first is infinite where the chance stays above a half. Both ignore direction and elevation.
    """

    def columns(own: Draws) -> Columns:
        halves, chances = reach_draws(own, distance)
        half = _bounded("half_distance", halves, "inverted_cdf")
        return half | _bounded("shared_chance", chances)

    return _in_batches(columns, draws, _REACH_BATCH)


def reach_draws(draws: Draws, distance: float) -> tuple[Floats, Floats]:
    """The draws (draw, site) behind `reach_intervals`."""
    draws, domain = draws.take(min(_DRAWS, len(draws))), draws.sites.domain
    steps = np.append(_STEPS * domain.extent, distance)
    line = np.column_stack([np.append(0, steps), np.zeros(len(steps) + 1)])
    ruler = Sites(np.arange(len(line)), line, False, whole=domain)
    others = np.arange(1, len(line))
    features = draws.process.variogram._features(ruler, 0 * others, others, frozenset())
    halves = []
    chances = []
    every = np.arange(len(draws.sites))
    ends = np.column_stack([every, every])
    curves = draws.shared_chance(np.tile(_A, (len(draws), 1)), PERIOD)
    for draw, shared in zip(draws, curves, strict=True):
        process = replace(draw.process, given=draw.process.values | {"anisotropy": 1.0})

        def log_a(step: Floats, process=process, theta=draw.theta) -> Floats:  # type: ignore[no-untyped-def]
            return geometry.log_a(process, theta, ends, features[:, step].copy("C"))

        target = np.interp(-0.5, -shared, np.log(_A))
        low = np.zeros_like(every)
        for stride in 2 ** np.arange(6, -1, -1):
            low += stride * (log_a(low + stride) < target)
        below, above = log_a(low), log_a(low + 1)
        share = np.clip((target - below) / np.maximum(above - below, 1e-12), 0, 1)
        half = steps[low] * (steps[1] / steps[0]) ** share
        halves.append(np.where(above < target, np.inf, half * (below < target)))
        chances.append(np.interp(log_a(0 * every - 1), np.log(_A), shared))
    return np.array(halves), np.array(chances)


def reach_columns(draws: Draws, stationary: Draws) -> dict[str, xr.Variable]:
    """`reach_intervals` as columns of `Result.sites`."""
    distance = _typical_distance(stationary)
    units = {"units": "km"} if draws.sites.spherical else {}
    return {
        name: xr.Variable("site", values, units if "half" in name else {"distance": distance})
        for name, values in reach_intervals(draws, distance).items()
    }


def site_table(
    regions: Floats, draws: Draws, stationary: Draws, boundary: Floats, maxima: xr.DataArray
) -> xr.Dataset:
    """`Result.sites`."""
    columns = {"region": regions, **field_intervals(draws), "boundary_probability": boundary}
    table = xr.Dataset({name: ("site", values) for name, values in columns.items()})
    if draws.sites.spherical:
        for name in ("range", "range_lower", "range_upper"):
            table[name].attrs["units"] = "km"
    return with_site_coordinates(table.assign(reach_columns(draws, stationary)), maxima)


def _typical_distance(stationary: Draws) -> float:
    """A round distance at which dependence is neither complete nor spent."""
    sites = stationary.sites
    half = reach_intervals(stationary.at(np.zeros(1, int)).take(50), sites.extent)["half_distance"]
    spacing = np.median(sites.distance(*nearest_pairs(sites, 1).T))
    return float(f"{min(max(half[0], spacing), sites.extent / 4) or sites.extent / 4:.0e}")
