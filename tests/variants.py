"""Variations on a fitted result, made without another fit."""

from dataclasses import replace

import numpy as np
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.intervals import site_table


def knowing(result, sill=(0.5, 3.0), range_=(25.0, 40.0), weight=1.0):
    """A result that is certain of these parameters west and east of x = 50, and those per site.

    `weight` is that of the max-mixture. A list gives a draw for each.
    """
    east = (result.sites["x"].values > 50).astype(int)
    dims, count = ("partition", "draw", "label"), np.size(weight)
    partitions = xr.Dataset(
        {
            "region": (("partition", "site"), east[None]),
            "log_sill": (dims, np.log([[sill] * count])),
            "log_range": (dims, np.log([[range_] * count])),
            "mixture_weight": (dims[:2], np.reshape(weight, (1, -1))),
        }
    )
    family = {0: "inverted", 1: "brown-resnick"}.get(np.mean(weight), "mixture")
    learned = ["mixture_weight"] * (family == "mixture")
    model = {"variogram": "exponential", "family": family, "given": {}, "elevation": None}
    shared = np.resize(weight, result.stationary.sizes["sample"])
    known = replace(
        result,
        partitions=partitions,
        stationary=result.stationary.assign(mixture_weight=("sample", shared)),
        smooth=None,
        _model=model | {"learned": learned},
    )
    return known, np.array(sill)[east], np.array(range_)[east]


def brute_force(result, index, sill, range_, n, seed=0):
    """Exact replicates (n, site) at the sites `index`."""
    x, y = (result.sites[name].values[index] for name in "xy")
    terms = result.terms["median"].to_dict()
    z = nsbr.simulate(
        x=x,
        y=y,
        sill=sill[index],
        range=range_[index],
        n=n,
        family=result.family,
        seed=seed,
        **terms,
    )
    return z.values


def gradual(result, weights=(0.0, 1.0, 0.0)):
    """With smooth draws, in which the range rises from 10 in the west to 40 in the east."""
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 50, 2))
    smooth = xr.Dataset(
        {
            "log_sill": (("sample", "knot"), np.log(2) + noise[0]),
            "log_range": (("sample", "knot"), np.log([10, 40]) + noise[1]),
            "position": (("knot", "axis"), [[0.0, 50.0], [100.0, 50.0]]),
            "width": ("knot", [50.0, 50.0]),
        }
    )
    model = {**result._model, "weights": list(weights), "leads": [3.0, 1.0]}
    result = replace(result, smooth=smooth, _model=model)
    parts = result.sites["region"].values, draws_of(result), draws_of(result, "stationary")
    boundary = result.sites["boundary_probability"].values
    return replace(result, sites=site_table(*parts, boundary, result.margins.maxima))


def on_the_globe(result, west):
    """The same sites in a box of 20 by 10 degrees that starts at the longitude `west`."""

    def move(data):
        lon, lat = (data["x"] / 5 + west + 180) % 360 - 180, data["y"] / 10 + 55
        return data.assign_coords(lon=lon, lat=lat).drop_vars(["x", "y"])

    model = {key: v for key, v in result._model.items() if key not in ("weights", "leads")}
    return replace(_changed(result, move), smooth=None, _model=model)  # Its knots are planar.


def renamed(result, sites, regions):
    """The first sites under the ids `sites`, and the regions under the sorted names `regions`."""
    ids = [*sites, *result.sites["site"].values[len(sites) :]]
    result = _changed(result, lambda data: data.assign_coords(site=ids))
    names = np.array(regions)[result.sites["region"].values]
    return replace(result, sites=result.sites.assign(region=("site", names)))


def _changed(result, change):
    margins = result.margins
    margins = replace(margins, maxima=change(margins.maxima), frechet=change(margins.frechet))
    return replace(result, sites=change(result.sites), margins=margins)
