"""From draws of partitions and their regions' parameters to values at sites."""

import numpy as np
import xarray as xr

from bayes_nsbr._types import Floats, Ints

BOUNDS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}


def at_sites(partitions: xr.Dataset, sites: Ints) -> tuple[Floats, Floats]:
    """Draws of the sill and the range, each (sample, site), ordered by partition."""
    labels = partitions["region"].values[:, None, sites]
    sill, range_ = (
        np.take_along_axis(np.exp(partitions[name].values), labels, axis=2)
        for name in ("log_sill", "log_range")
    )
    shape = (sill.shape[0] * sill.shape[1], len(sites))
    return sill.reshape(shape), range_.reshape(shape)


def site_intervals(partitions: xr.Dataset) -> dict[str, Floats]:
    """Each site's median sill and range, and their 95% bounds."""
    # Sites that share a region in every draw share their intervals too.
    _, first, copies = np.unique(
        partitions["region"].values, axis=1, return_index=True, return_inverse=True
    )
    batches = np.array_split(first, 1 + len(first) // 1000)
    bounds = np.concatenate(
        [
            np.quantile(at_sites(partitions, part), list(BOUNDS.values()), axis=1)
            for part in batches
        ],
        axis=2,
    )
    table = {
        name + suffix: bounds[k, f, copies.ravel()]
        for f, name in enumerate(("sill", "range"))
        for k, suffix in enumerate(BOUNDS)
    }
    return {"sill": table["sill"], "range": table["range"]} | table
