"""Which sites or points stand for a polygon, and with what weight."""

from typing import Any

import numpy as np
import shapely
from scipy.cluster.vq import kmeans
from scipy.spatial import KDTree

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.limits import FARTHEST
from bayes_nsbr._geometry.sites import EARTH_RADIUS_KM, on_sphere
from bayes_nsbr._result.access import cells_of, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Bools, Floats, Ints

_GRID = 200  # points along each side, at which areas are measured


class OutsideError(InputError):
    """An area that misses the ground that the sites cover, or holds none where it needs one."""


def checked_polygon(area: Any) -> shapely.Geometry:
    if not isinstance(area, shapely.Polygon | shapely.MultiPolygon) or area.is_empty:
        raise InputError(
            "area must be a shapely Polygon or MultiPolygon in the sites' coordinates, such as "
            "shapely.box(west, south, east, north)."
        )
    if np.abs(area.bounds).max() > FARTHEST:
        raise InputError(f"area has a coordinate beyond {FARTHEST:g}. Correct it.")
    if not area.is_valid:
        raise InputError(
            f"area is not a valid polygon ({shapely.is_valid_reason(area)}). "
            "Mend it with shapely.make_valid."
        )
    return area


def sites_inside(result: Result, area: shapely.Geometry) -> Ints:
    """The positions of the sites in `area`, whose longitudes may follow any convention."""
    where = sites_of(result)
    x, y = where.coords.T
    turns = (-360, 0, 360) if where.spherical else (0,)
    inside: Bools = np.any([shapely.intersects_xy(area, x + turn, y) for turn in turns], axis=0)
    return np.flatnonzero(inside)


def spread_out(points: Floats, count: int) -> Ints:
    """`count` of the points: the most central, then always the farthest from those taken."""
    taken = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    gap = np.full(len(points), np.inf)
    while len(taken) < min(count, len(points)):
        gap = np.minimum(gap, np.linalg.norm(points - points[taken[-1]], axis=1))
        gap[taken[-1]] = -1
        taken.append(int(gap.argmax()))
    return np.array(taken)


def _grid(area: shapely.Geometry, spherical: bool) -> tuple[Floats, Floats]:
    """A fine grid of points in `area`, and the ground that each stands for.

    The parts share the points by their size. Of those too small for one, a few stand for all.
    """
    parts = shapely.get_parts(area)
    ground = shapely.area(parts)
    counts = _GRID**2 * (ground / ground.sum())
    is_small = counts < 1
    points = [np.empty((0, 2))]
    sizes = [np.empty(0)]
    for part, count in zip(parts[~is_small], counts[~is_small], strict=True):
        side = round(np.sqrt(count))
        steps = (np.arange(side) + 0.5) / side
        west, south, east, north = part.bounds
        x, y = np.meshgrid(west + (east - west) * steps, south + (north - south) * steps)
        inside = shapely.intersects_xy(part, x, y)
        points.append(np.column_stack([x[inside], y[inside]]))
        sizes.append(np.full(inside.sum(), part.area / max(inside.sum(), 1)))
    standing = np.diff(np.rint(np.cumsum(counts[is_small])), prepend=0) > 0
    points.append(shapely.get_coordinates(shapely.point_on_surface(parts[is_small][standing])))
    sizes.append(np.full(standing.sum(), ground.sum() / _GRID**2))
    grid = np.vstack(points)
    size = np.concatenate(sizes)
    if not spherical:
        return grid, size
    on_earth = np.abs(grid[:, 1]) < 90
    return grid[on_earth], (size * np.cos(np.radians(grid[:, 1])))[on_earth]


def covered_grid(result: Result, area: shapely.Geometry, count: int) -> tuple[Floats, Floats]:
    """About `count` points of that grid, less those that the sites do not cover."""
    grid, size = _grid(area, sites_of(result).spherical)
    covered = np.flatnonzero(cells_of(result).covers(grid))
    # Steps of the golden ratio never fall in line with the grid's rows.
    chosen = covered[np.arange(len(covered)) * (np.sqrt(5) - 1) / 2 % 1 * len(covered) < count]
    return grid[chosen], size[chosen]


def area_size(result: Result, area: shapely.Geometry) -> float:
    """In square km for longitudes and latitudes, and otherwise in the square of their unit."""
    if not sites_of(result).spherical:
        return float(area.area)

    def equal_area(lon_lat: Floats) -> Floats:
        lon, lat = np.radians(lon_lat).T
        return EARTH_RADIUS_KM * np.column_stack([lon, np.sin(lat.clip(-np.pi / 2, np.pi / 2))])

    return float(shapely.transform(shapely.segmentize(area, area.length / 400), equal_area).area)


def ground_points(
    result: Result, area: shapely.Geometry, count: int
) -> tuple[Floats, Floats, float]:
    """Up to `count` even points of the covered part of `area`, and as `area_weights` for them."""
    where = sites_of(result)
    grid, size = _grid(area, where.spherical)
    if not len(grid):  # a sliver
        grid = shapely.get_coordinates(area.representative_point())
        size = np.ones(1)
    covered = cells_of(result).covers(grid)
    share = float(size[covered].sum() / size.sum())
    if covered.sum() < 10 * count and (outline := _covered_part(result, area)) is not None:
        return *ground_points(result, outline, count)[:2], share
    if not covered.any():
        spans = " and ".join(
            f"{name} from {values.min():g} to {values.max():g}"
            for name, values in zip(where.axes, where.coords.T, strict=True)
        )
        raise OutsideError(
            f"No site lies in the area or around it. The sites have {spans}. Check the area's "
            "coordinates."
        )
    grid, size = grid[covered], size[covered]
    points = on_sphere(*grid.T) if where.spherical else grid
    points = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    centres = kmeans(points, points[spread_out(points, count)])[0]
    chosen = np.unique(KDTree(points).query(centres)[1])  # A centre may lie outside the area.
    weight = np.bincount(KDTree(points[chosen]).query(points)[1], size, len(chosen))
    return grid[chosen], weight / weight.sum(), share


def area_weights(result: Result, area: shapely.Geometry, index: Ints) -> tuple[Floats, float]:
    """Each site's share of the covered part of `area`, and that part's share of the whole.

    A point counts towards the nearest of the sites at `index` (Thiessen weights).
    """
    where = sites_of(result)
    grid, size = _grid(area, where.spherical)
    covered = cells_of(result).covers(grid)
    share = float(size[covered].sum() / size.sum()) if len(size) else 1.0
    if covered.sum() < 10 * len(index) and (outline := _covered_part(result, area)) is not None:
        return area_weights(result, outline, index)[0], share
    if not covered.any():  # a sliver
        return np.full(len(index), 1 / len(index)), share
    # Sites at one place divide its weight.
    places, place = np.unique(where.location[index], return_inverse=True)
    grid = on_sphere(*grid[covered].T) if where.spherical else grid[covered]
    nearest = KDTree(where.points[places]).query(grid)[1]
    weight = (np.bincount(nearest, size[covered], len(places)) / np.bincount(place))[place]
    return weight / weight.sum(), share


def _covered_part(result: Result, area: shapely.Geometry) -> shapely.Geometry | None:
    """An `area` that dwarfs the sites, cut down to their surroundings; otherwise None."""
    west, south, east, north = shapely.total_bounds(list(result.polygons.values()))
    turns = (-360, 0, 360) if sites_of(result).spherical else (0,)
    frame = shapely.union_all([shapely.box(west + t, south, east + t, north) for t in turns])
    parts = shapely.get_parts(area.intersection(frame))
    cut = shapely.union_all(parts[shapely.area(parts) > 0])
    return cut if 0 < cut.area < area.area / 2 else None
