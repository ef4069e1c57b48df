"""Sites whose coordinates look wrong: far outside the network, or among the wrong neighbours."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.special import ndtri

from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.screening.record import Screened, mean_of
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Floats, Ints

_FEWEST_SITES = 5
# Distances from the network, in units of the radius that holds three quarters of it.
_OUTSIDE = 1.0
_WITHIN = 1.5
_FAR_OUTSIDE = 8.0
_MOST_SUSPECTS = 50
_FEWEST_VALUES = 15


def misplaced_sites(record: Screened) -> dict[int, str]:
    """What is wrong, by the site's position."""
    if len(record.points) < _FEWEST_SITES:
        return {}
    return _among_strangers(record) | _outside(record)


def _outside(record: Screened) -> dict[int, str]:
    """An island is remote too. So a slip must explain the place, unless it is very far out."""
    points = record.points
    offset = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    radius = np.quantile(offset, 0.75, method="lower")
    is_inner = offset <= 2 * radius
    if is_inner.all() or not radius:
        return {}
    network = KDTree(points[is_inner])
    sites = np.flatnonzero(~is_inner)
    gap = network.query(points[sites])[0] / radius
    axes = ("lon", "lat") if "lon" in record.data.coords else ("x", "y")
    east, north = (record.data[name].values[sites] for name in axes)
    is_alone = KDTree(points).query(points[sites], [4])[0][:, 0] > _OUTSIDE * radius
    is_origin = (east == 0) & (north == 0)
    causes = dict.fromkeys(np.flatnonzero(is_origin | (is_alone & (gap > _FAR_OUTSIDE))), "")
    nearest = np.minimum(gap / 4, _WITHIN)
    # On a plane whose origin is close by, a slip often leads into a small network by chance.
    is_outside = gap > _OUTSIDE * (1 if axes[0] == "lon" else 2 + 20 / len(points))
    for slip, pair in _slips(east, north, axes):
        moved = xr.Dataset(coords={name: ("site", v) for name, v in zip(axes, pair, strict=True)})
        distance = network.query(coordinates.points(moved))[0] / radius
        for k in np.flatnonzero(distance < nearest):
            causes[k] = f", and would be among them {slip}"
        nearest = np.minimum(nearest, distance)
    return {
        int(sites[k]): f"lies far from the others, at {axes[0]} {east[k]:.7g} and "
        f"{axes[1]} {north[k]:.7g}{causes[k]}"
        for k in np.flatnonzero(is_outside)
        if k in causes
    }


def _slips(
    east: Floats, north: Floats, axes: tuple[str, str]
) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """The common slips in coordinates, each with the places that undo it."""
    yield f"with the other sign of {axes[0]}", (-east, north)
    yield f"with the other sign of {axes[1]}", (east, -north)
    yield "with the other sign of both", (-east, -north)
    yield "with the two exchanged", (north, east)
    if axes[0] == "x":
        yield "with both divided by 1,000", (east / 1000, north / 1000)
        yield "with both multiplied by 1,000", (east * 1000, north * 1000)


def _fisher(correlation: Floats) -> Floats:
    """On the scale where its standard error is 1 / sqrt(n - 3)."""
    return np.arctanh(np.clip(correlation, -0.999, 0.999))


def _among_strangers(record: Screened) -> dict[int, str]:
    """Sites that have little to do with their neighbours, and much with a place far away.

    A series is judged by its years too. Step by step, gauges that are read at the same hour agree
    more than neighbours that are not.
    """
    present = record.present
    count = present.sum(axis=0)
    n_sites = len(count)
    own = record.scores / np.maximum(np.linalg.norm(record.scores, axis=0), 1e-12)
    around = np.where(present, record.around - mean_of(record.around, present), 0)
    at_home = (own * around).sum(axis=0) / np.maximum(np.linalg.norm(around, axis=0), 1e-12)
    at_home = _fisher(at_home)
    usual = np.median(at_home[record.neighbours], axis=1)
    suspects: Ints = np.flatnonzero((at_home < usual / 2) & (count >= _FEWEST_VALUES))
    suspects = suspects[np.argsort((at_home - usual)[suspects])[:_MOST_SUSPECTS]]
    # Any site might have matched any place.
    needed = -ndtri(rules.SCREENING_CHANCE / 4 / n_sites**2)
    ids = record.data["site"].values
    squares = record.around**2
    found = {}
    for site in suspects:
        match = _fisher(own[:, site] @ record.around / np.sqrt(present[:, site] @ squares + 1e-12))
        distance = np.linalg.norm(record.points - record.points[site], axis=1)
        is_near = distance <= 2 * distance[record.neighbours[site, -1]]
        match[is_near | (record.neighbours == site).any(axis=1)] = 0
        best = int(match.argmax())
        gain = match[best] - max(at_home[site], 0)
        if gain * np.sqrt(count[site] - 3) > needed and at_home[site] < match[best] / 2:
            found[int(site)] = (
                f"rises and falls with the sites around {ids[best]}, and not with its neighbours"
            )
    return found
