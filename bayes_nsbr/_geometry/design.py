"""The public ways to choose pairs and base regions, and to get regions as polygons."""

from typing import Any

import shapely
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._files.arrays import as_maxima
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import region_edges
from bayes_nsbr._geometry.pairs import draw_pairs
from bayes_nsbr._geometry.partitions import encode, make_base
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._seeds import Seed, generator
from bayes_nsbr._types import Floats, Ints


def over_sites(values: Floats, data: xr.DataArray, name: str) -> xr.DataArray:
    """One value per site, labelled with the site coordinates of `data`."""
    coords = {key: value for key, value in data.coords.items() if value.dims == ("site",)}
    return xr.DataArray(values, dims="site", coords=coords, name=name)


def select_pairs(
    maxima: xr.DataArray,
    scheme: str = "near-far",
    *,
    fraction: float | None = None,
    near: int = 8,
    far: int = 4,
    classes: int = 10,
    seed: Seed = None,
) -> Ints:
    """Pairs (n, 2) of site positions, for the argument `pairs` of the other functions.

    - "near-far" pairs each site with its `near` nearest sites and `far` random ones.
    - "random" draws a `fraction` of all pairs; by default eight times as many as there are sites.
    - "stratified" draws that fraction from each of `classes` equally wide distance classes.
    - "all" takes every pair.
    """
    sites = Sites.of(as_maxima(maxima))
    return draw_pairs(
        sites, scheme, generator(seed), fraction=fraction, near=near, far=far, classes=classes
    )


def base_partition(
    maxima: xr.DataArray, method: str = "kmeans", *, count: int | None = None, seed: Seed = None
) -> xr.DataArray:
    """A label per site for about `count` connected regions, by "kmeans" or by "grid"."""
    maxima = as_maxima(maxima)
    return over_sites(
        make_base(Cells(Sites.of(maxima)), method, count, generator(seed)), maxima, "region"
    )


def region_polygons(maxima: xr.DataArray, regions: ArrayLike) -> dict[Any, shapely.Geometry]:
    """Each region's Voronoi cells, united and clipped to the area that the sites cover.

    Longitudes run on past 180 degrees where the sites straddle the date line.
    """
    sites = Sites.of(as_maxima(maxima))
    labels, names = encode(regions, sites)
    return dict(zip(names.tolist(), Cells(sites).polygons(labels), strict=True))


def region_neighbours(maxima: xr.DataArray, regions: ArrayLike) -> Floats:
    """The labels, shape (n, 2), of the regions that share a boundary of positive length."""
    sites = Sites.of(as_maxima(maxima))
    labels, names = encode(regions, sites)
    return names[region_edges(labels, Cells(sites).edges)]
