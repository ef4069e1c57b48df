"""A plane in which to draw cells. Distances in the likelihood never come from it."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from bayes_nsbr._geometry.sites import EARTH_RADIUS_KM, Sites, on_sphere
from bayes_nsbr._types import Floats


class Plane:
    """Maps the sites' coordinates to a plane of about unit size, and shapes back again.

    Lon/lat sites are projected stereographically. That projection maps circles to circles, so the
    Delaunay triangles in the plane are those on the sphere, wherever the date line runs.
    """

    def __init__(self, sites: Sites) -> None:
        self._spherical = sites.spherical
        self._scale = sites.extent or 1.0
        self._origin = np.zeros(2) if sites.spherical else sites.coords.mean(axis=0)
        if sites.spherical:
            import pyproj

            lon, lat = _centre(sites)
            # Keep to the users' convention: -180 to 180, or 0 to 360.
            self._lon = lon + 360 * round((float(np.median(sites.coords[:, 0])) - lon) / 360)
            self._projection = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, R=EARTH_RADIUS_KM)

    def forward(self, coords: Floats) -> Floats:
        """Coordinates (n, 2) to the plane."""
        if self._spherical:
            coords = np.column_stack(self._projection(*coords.T))
        return (coords - self._origin) / self._scale

    def unwrap(self, coords: Floats) -> Floats:
        """Coordinates with longitudes that run on across the date line, as the polygons' do."""
        if not self._spherical:
            return coords
        lon = coords[:, 0] - 360 * np.round((coords[:, 0] - self._lon) / 360)
        return np.column_stack([lon, coords[:, 1]])

    def shape_back(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A polygon of the plane in the sites' own coordinates."""
        if self._spherical:
            shape = shapely.segmentize(shape.difference(self._seam()), 0.02)
        back = shapely.transform(shape, self._backward)
        return shapely.make_valid(back, method="structure", keep_collapsed=False)

    def _backward(self, points: Floats) -> Floats:
        coords = points * self._scale + self._origin
        if self._spherical:
            x, y = coords.T
            coords = self.unwrap(np.column_stack(self._projection(x, y, inverse=True)))
        return coords

    def _seam(self) -> shapely.Geometry:
        """A hairline along the far meridian, where a shape must open to lie flat in lon/lat."""
        poles = self.forward(np.array([[self._lon, 90.0], [self._lon, -90.0]]))[:, 1]
        rays = [
            shapely.LineString([(0, y), (0, end)])
            for y, end in zip(poles, (1e4, -1e4), strict=True)
            if abs(y) < 1e4
        ]
        return shapely.buffer(shapely.MultiLineString(rays), 1e-6)


def _centre(sites: Sites) -> tuple[float, float]:
    """The middle of the sites; for sites all over the globe, the antipode of the widest gap."""
    middle = sites.points.mean(axis=0)
    if sites.worldwide:
        k = np.arange(4000) + 0.5
        trial = on_sphere(k * 137.50776405, np.degrees(np.arcsin(1 - k / 2000)))
        middle = -trial[KDTree(sites.points).query(trial)[0].argmax()]
    x, y, z = middle
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))
