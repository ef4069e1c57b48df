"""Voronoi cells clipped to the area that the sites cover, and which of them are neighbours."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree, Voronoi

from bayes_nsbr._geometry.graphs import components, unique_edges
from bayes_nsbr._geometry.plane import Plane
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._types import Bools, Floats, Ints

# A Delaunay edge longer than this many local spacings crosses a gap. On a grid, one missing row is
# closed and two are open water.
_GAP = 2.1
# Holes of fewer squared spacings than this arise by chance among scattered stations.
_SMALL_HOLE = 16.0
# A shared boundary below this share of the sites' distance is a corner, blurred by rounding.
_CORNER = 0.01


class Cells:
    """The sites' cells. Sites at one location share a cell, and are neighbours."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites

    def __getstate__(self) -> dict[str, Any]:
        """Workers need only the graphs, and the geometry behind them is large."""
        return {key: own for key, own in vars(self).items() if key in ("sites", "edges", "links")}

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.sites)

    @cached_property
    def _owner(self) -> Ints:
        """The first site of each cell."""
        return np.unique(self.sites.location)

    @cached_property
    def _cell(self) -> Ints:
        return np.searchsorted(self._owner, self.sites.location)

    @cached_property
    def _xy(self) -> Floats:
        return self.plane.forward(self.sites.coords[self._owner])

    @cached_property
    def _padded(self) -> Floats:
        """Far points close every cell, and let sites on one line be triangulated."""
        angle = np.arange(7) * 2 * np.pi / 7 + 0.3
        reach = 20 * (np.abs(self._xy).max() + 1)
        return np.vstack([self._xy, reach * np.column_stack([np.cos(angle), np.sin(angle)])])

    @cached_property
    def edges(self) -> Ints:
        """Pairs of sites, (n, 2), whose clipped cells share a boundary of positive length."""
        ends, lines = self._ridges
        inside = shapely.contains(self._footprint, lines)
        length = shapely.length(lines)
        length[~inside] = shapely.length(shapely.intersection(lines[~inside], self._footprint))
        apart = np.linalg.norm(self._xy[ends[:, 0]] - self._xy[ends[:, 1]], axis=1)
        twins = np.column_stack([self.sites.location, np.arange(len(self.sites))])
        return unique_edges(np.vstack([self._owner[ends[length > _CORNER * apart]], twins]))

    @cached_property
    def links(self) -> Ints:
        """`edges`, and the shortest crossings that join all islands. Regions grow along these."""
        island = components(len(self.sites), self.edges)
        if not island.any():
            return self.edges
        trial = unique_edges(np.vstack([self._owner[self._ridges[0]], self.edges]))
        crossing = island[trial[:, 0]] != island[trial[:, 1]]
        cost = 1 + crossing * (1 + self.sites.distance(*trial.T) / self.sites.extent)
        graph = sparse.coo_matrix((cost, tuple(trial.T)), shape=(len(self.sites),) * 2)
        tree = np.column_stack(minimum_spanning_tree(graph).nonzero())
        bridges = tree[island[tree[:, 0]] != island[tree[:, 1]]]
        return _joined(self.sites.points, unique_edges(np.vstack([self.edges, bridges])))

    def polygons(self, labels: Ints) -> list[shapely.Geometry]:
        """The shape of each region 0, 1, ..., in the sites' coordinates."""
        return [
            self._clip(shapely.union_all(self._shapes[np.unique(self._cell[labels == region])]))
            for region in range(labels.max() + 1)
        ]

    @cached_property
    def site_polygons(self) -> list[shapely.Geometry]:
        """Each site's own cell, in the sites' coordinates."""
        return [self._clip(shape) for shape in self._shapes[self._cell]]

    def covers(self, coords: Floats) -> Bools:
        """Whether each location (n, 2) lies in the area that the sites cover."""
        return shapely.intersects_xy(self._footprint, *self.plane.forward(coords).T)

    def _clip(self, shape: shapely.Geometry) -> shapely.Geometry:
        if not self._footprint.contains(shape):
            parts = shapely.get_parts(shape.intersection(self._footprint))
            shape = shapely.union_all(parts[shapely.area(parts) > 0])
        return self.plane.shape_back(shape)

    @cached_property
    def _voronoi(self) -> Voronoi:
        return Voronoi(self._padded)

    @cached_property
    def _ridges(self) -> tuple[Ints, Floats]:
        real = (self._voronoi.ridge_points < len(self._xy)).all(axis=1)
        corners = np.array(self._voronoi.ridge_vertices)[real]
        return self._voronoi.ridge_points[real], shapely.linestrings(
            self._voronoi.vertices[corners]
        )

    @cached_property
    def _shapes(self) -> Floats:
        corners = [self._voronoi.regions[k] for k in self._voronoi.point_region[: len(self._xy)]]
        owner = np.repeat(np.arange(len(corners)), [len(c) for c in corners])
        points = self._voronoi.vertices[np.concatenate(corners)]
        return shapely.convex_hull(shapely.multipoints(points, indices=owner))

    @cached_property
    def _footprint(self) -> shapely.Geometry:
        """The Delaunay triangles and edges that cross no gap, widened by half a spacing."""
        xy = self._xy
        count = len(self._xy)
        tree = KDTree(xy)
        # Gaps are judged by true distances, and the margin is drawn in the plane.
        points = self.sites.points[self._owner]
        spacing, true_spacing = _spacing(tree), _spacing(KDTree(points))

        triangles = Delaunay(self._padded).simplices
        sides = triangles[:, [[0, 1], [1, 2], [2, 0]]]
        real = np.minimum(sides, count - 1)
        length = np.linalg.norm(np.diff(points[real], axis=2)[:, :, 0], axis=-1)
        limit = _GAP * true_spacing[real].max(axis=2)
        short = (length <= limit) & (sides < count).all(axis=2)
        whole = short.all(axis=1)
        land = shapely.coverage_union_all(shapely.polygons(xy[triangles[whole]]))
        threads = shapely.linestrings(xy[unique_edges(sides[short & ~whole[:, None]])])
        lone = shapely.points(xy[np.setdiff1d(np.arange(count), sides[short])])
        threads = threads[~shapely.covers(land, threads)]

        margin = float(np.median(spacing)) / 2 or 0.5
        style = {"cap_style": "square", "join_style": "mitre", "mitre_limit": 1.5}
        area = shapely.union_all(shapely.buffer([land, *threads, *lone], margin, **style))
        holes = [
            shapely.Polygon(ring) for part in shapely.get_parts(area) for ring in part.interiors
        ]
        small = [
            hole
            for hole in holes
            if hole.area < _SMALL_HOLE * spacing[tree.query(hole.centroid.coords[0])[1]] ** 2
        ]
        area = shapely.union_all([area, *small])
        rim = (sides < count).all(axis=2) & (triangles >= count).any(axis=1)[:, None]
        if self.sites.worldwide and short[rim].all():  # the sites close around the far side
            beyond = shapely.Point(0, 0).buffer(9 * (np.abs(xy).max() + 1))
            area = area.union(beyond.difference(shapely.multipoints(xy).convex_hull))
        shapely.prepare(area)
        return area


def _joined(points: Floats, links: Ints) -> Ints:
    """Link up what the triangulation dropped, as it does sites that are too close for its scale."""
    while (piece := components(len(points), links)).any():
        smallest = piece == np.bincount(piece).argmin()
        inside, outside = np.flatnonzero(smallest), np.flatnonzero(~smallest)
        distance, nearest = KDTree(points[outside]).query(points[inside])
        k = distance.argmin()
        links = unique_edges(np.vstack([links, [inside[k], outside[nearest[k]]]]))
    return links


def _spacing(tree: KDTree) -> Floats:
    """Around each point, the usual distance to the fourth nearest: one step on a grid."""
    distance, near = tree.query(tree.data, k=list(range(1, min(7, tree.n) + 1)))
    return np.median(distance[:, min(4, tree.n - 1)][near], axis=1)
