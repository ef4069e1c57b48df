"""Base partitions, and users' own region labels."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster.vq import kmeans2

from bayes_nsbr._errors import InputError, as_count, list_some, require_choice
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import absorb_small, pieces
from bayes_nsbr._geometry.patches import Patches
from bayes_nsbr._geometry.sites import Sites, as_array
from bayes_nsbr._types import Floats, Ints

BASES = ("kmeans", "grid")
MAX_REGIONS = 4000


def encode(regions: ArrayLike, sites: Sites, name: str = "regions") -> tuple[Ints, Floats]:
    """Labels of any kind as numbers 0, 1, ... per site, and the sorted labels themselves."""
    labels = as_array(sites.in_order(regions, name), name)
    if labels.shape != (len(sites),):
        raise InputError(
            f"{name} has shape {labels.shape}. Give one label for each of the {len(sites)} sites."
        )
    if (missing := pd.isna(labels)).any():
        raise InputError(f"{name} has no label for site {list_some(sites.ids[missing])}. Add one.")
    names, codes = np.unique(
        labels if labels.dtype.kind in "biufU" else np.array([str(label) for label in labels]),
        return_inverse=True,
    )
    if len(names) > MAX_REGIONS:
        raise InputError(f"{name} has {len(names)} regions. Use at most {MAX_REGIONS}.")
    return codes.astype(np.int64), names


def default_count(sites: int) -> int:
    """How many base regions suit this many sites: 13 for 79, 50 for 400 and 100 for 1,600."""
    return max(1, round(min(sites / 6, 2.5 * np.sqrt(sites))))


def make_base(
    cells: Cells | Patches, method: str, count: int | None, rng: np.random.Generator
) -> Ints:
    """About `count` connected regions of similar size, as a label for each cell or patch."""
    require_choice("base", method, BASES)
    sites = cells.sites
    places = sites.points[np.unique(sites.location)]
    count = default_count(len(places)) if count is None else count
    count = as_count("The number of base regions", count)
    if count > min(len(places), MAX_REGIONS):
        raise InputError(
            f"{count} base regions are too many for {len(places)} site locations. "
            f"Ask for at most {min(len(places), MAX_REGIONS)}."
        )
    if method == "grid":
        labels = _grid(cells.plane.unwrap(sites.coords), count)
    else:
        start = places[rng.choice(len(places), count, replace=False)]
        origin = places.mean(axis=0)
        points, start = ((p - origin) / sites.extent for p in (sites.points, start))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            labels = kmeans2(points, start, iter=20, minit="matrix")[1]
    return absorb_small(pieces(labels, cells.links), cells.links, min(3, len(sites) // count))


def _grid(coords: Floats, count: int) -> Ints:
    """Equal rectangles, as nearly square as the bounding box allows."""
    width = np.ptp(coords, axis=0)
    columns = np.clip(np.round(np.sqrt(count * width[0] / (width[1] or 1e-300))), 1, count)
    shape = np.array([columns, max(1, round(count / columns))])
    index = (coords - coords.min(axis=0)) / np.where(width > 0, width, 1) * shape
    index = np.minimum(np.floor(index + 1e-9), shape - 1).astype(np.int64)
    return index[:, 1] * int(shape[0]) + index[:, 0]


def resolve_base(
    base: ArrayLike | str | int | None, cells: Cells, rng: np.random.Generator
) -> Ints:
    """The connected base regions that a `base` argument asks for."""
    if base is None or isinstance(base, str):
        return make_base(cells, base or "kmeans", None, rng)
    if isinstance(base, int | np.integer):
        return make_base(cells, "kmeans", int(base), rng)
    return pieces(encode(base, cells.sites, "base")[0], cells.links)
