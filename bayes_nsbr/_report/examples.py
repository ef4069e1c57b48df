"""The sites and the area that the report uses to show joint risk. The choice is not random."""

from dataclasses import dataclass

import numpy as np
import shapely

from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._places.area import spread_out
from bayes_nsbr._result.access import cells_of, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Floats, Ints

_REGIONS = 4  # the largest, which each get a pair
_IN_BOX = 20  # sites
_IN_SET = 5


@dataclass(frozen=True)
class Examples:
    """Positions of sites. `centre` is deep in the largest region, and the middle of the `box`."""

    centre: int
    pairs: list[tuple[int, int]]
    group: Ints
    box: tuple[float, ...]  # west, south, east, north


def choose(result: Result) -> Examples:
    """Pairs about equally far apart in the largest regions and across a boundary, and a box."""
    where = sites_of(result)
    labels = encode(result.sites["region"], where)[0]
    every = np.arange(len(where))
    sizes = np.bincount(labels)
    largest = [every[labels == k] for k in np.argsort(-sizes, kind="stable")[:_REGIONS]]
    middles = [_deepest(result, members) for members in largest]
    centre = middles[0]
    reach = result.sites["shared_chance"].attrs["distance"]

    def pair(site: int, among: Ints) -> list[tuple[int, int]]:
        apart = where.distance(site, among)
        among, apart = among[apart > 0], apart[apart > 0]
        return [(site, int(among[np.abs(apart - reach).argmin()]))] if len(among) else []

    pairs = [p for k, members in zip(middles, largest, strict=True) for p in pair(k, members)]
    edges = cells_of(result).edges
    beyond = np.setdiff1d(edges[(labels[edges] == labels[centre]).any(axis=1)], largest[0])
    if len(beyond):  # Away from the other pairs, so that the map stays legible.
        room = where.distance(beyond[:, None], middles).min(axis=1)
        pairs += pair(int(beyond[np.argsort(room, kind="stable")[len(room) * 3 // 4]]), largest[0])
    box, inside = _box(result, centre)
    group = inside[spread_out(where.points[inside], _IN_SET)]
    return Examples(centre, pairs, group, box)


def _deepest(result: Result, members: Ints) -> int:
    """The member that is nearest to the roomiest point of its region."""
    shape = result.polygons[result.sites["region"].values[members[:1]].tolist()[0]]
    if shape.is_empty:
        return int(members[0])
    points = cells_of(result).plane.unwrap(sites_of(result).coords[members])
    middle = shapely.maximum_inscribed_circle(shape).coords[0]
    return int(members[np.linalg.norm(points - middle, axis=1).argmin()])


def _box(result: Result, centre: int) -> tuple[tuple[float, ...], Ints]:
    """A square with round edges about `centre`, and the sites in it."""
    where = sites_of(result)
    points: Floats = cells_of(result).plane.unwrap(where.coords)
    scale = np.array(
        [max(np.cos(np.radians(points[centre, 1])), 0.05) if where.spherical else 1, 1]
    )
    offsets = np.sort(np.abs((points - points[centre]) * scale).max(axis=1))
    half = offsets[min(_IN_BOX, max(_IN_SET, len(points) // 4), len(points)) - 1]
    half = half or offsets[offsets > 0].min(initial=1.0)
    digits = 1 - int(np.floor(np.log10(half)))
    step = 10.0**-digits
    low = np.round(np.floor((points[centre] - half / scale) / step - 0.01) * step, digits)
    high = np.round(np.ceil((points[centre] + half / scale) / step + 0.01) * step, digits)
    if where.spherical:
        low = np.maximum(low, [round(points[centre, 0]) - 179, -90])
        high = np.minimum(high, [round(points[centre, 0]) + 179, 90])
    inside = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    return (*low.tolist(), *high.tolist()), inside
