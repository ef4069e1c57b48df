"""Site locations, and the distances between them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._files.limits import FARTHEST
from bayes_nsbr._files.site_names import in_sequence, named_ids, station_names
from bayes_nsbr._types import Floats, Ints

if TYPE_CHECKING:
    import xarray as xr

EARTH_RADIUS_KM = 6371.0088


def on_sphere(lon: Floats, lat: Floats) -> Floats:
    """Cartesian positions in km, shape (n, 3)."""
    lam, phi = np.radians(np.mod(lon, 360.0)), np.radians(lat)
    east = np.cos(phi) * (np.abs(lat) != 90)  # every longitude names the same pole
    return EARTH_RADIUS_KM * np.column_stack([east * np.cos(lam), east * np.sin(lam), np.sin(phi)])


def as_array(values: Any, name: str) -> Floats:
    """The argument `name` as an array, which ragged lists cannot be."""
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a regular array.") from None


@dataclass(frozen=True, eq=False)
class Sites:
    """Where the sites are. `coords` is (site, 2): x and y, or longitude and latitude.

    Sites that were taken from others, or added beside them, keep those as their `whole`. `names`
    holds the name of each id, if the stations have names.
    """

    ids: Floats
    coords: Floats
    spherical: bool
    elevation: Floats | None = None
    elevation_name: str | None = None
    whole: Sites | None = None
    names: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset) -> Sites:
        """The sites of a labelled array."""
        names = ("lon", "lat") if "lon" in data.coords else ("x", "y")
        sites = cls.at(**{name: data[name].values for name in names}, ids=data["site"].values)
        return replace(sites, names=station_names(data))

    @classmethod
    def at(
        cls,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        ids: ArrayLike | None = None,
    ) -> Sites:
        """Sites at checked coordinates."""
        given = [value is not None for value in (x, y, lon, lat)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise InputError("Give the sites' coordinates as x= and y=, or as lon= and lat=.")
        spherical = lon is not None
        try:
            first, second = (
                np.atleast_1d(np.asarray(v, float)) for v in ((lon, lat) if spherical else (x, y))
            )
        except (TypeError, ValueError):
            raise InputError("The coordinates must be numbers, one for each site.") from None
        if first.ndim != 1 or first.shape != second.shape or not first.size:
            raise InputError(
                f"The coordinates have shapes {first.shape} and {second.shape}. "
                "Give two flat arrays with one value per site."
            )
        names = np.asarray(np.arange(first.size) if ids is None else ids).astype(str)
        coords = np.column_stack([first, second])
        if (bad := ~np.isfinite(coords).all(axis=1)).any():
            raise InputError(
                f"Site {list_some(names[bad])} has no coordinates. Add them or drop it."
            )
        if (bad := (np.abs(coords) > FARTHEST).any(axis=1)).any():
            raise InputError(
                f"Site {list_some(names[bad])} has a coordinate beyond {FARTHEST:g}. Correct it."
            )
        if spherical and (bad := np.abs(second) > 90).any():
            raise InputError(
                f"Site {list_some(names[bad])} has a latitude beyond 90 degrees. "
                "Check that lon and lat are not swapped; give projected coordinates as x and y."
            )
        return cls(names, coords, spherical)

    def __len__(self) -> int:
        return len(self.coords)

    @property
    def domain(self) -> Sites:
        """The sites of the model, whose extent and middle the variogram refers to."""
        return self if self.whole is None else self.whole

    def take(self, index: Ints) -> Sites:
        elevation = None if self.elevation is None else self.elevation[index]
        return replace(
            self,
            ids=self.ids[index],
            coords=self.coords[index],
            elevation=elevation,
            whole=self.domain,
        )

    def with_elevation(self, name: str, values: Floats) -> Sites:
        """With a column that acts as one more coordinate. Gaps take the nearest known value."""
        known = np.flatnonzero(np.isfinite(values))
        nearest = known[KDTree(self.points[known]).query(self.points)[1]]
        filled = np.where(np.isfinite(values), values, values[nearest])
        return replace(self, elevation=filled, elevation_name=name)

    @cached_property
    def relief(self) -> float:
        """The standard deviation of the domain's elevations."""
        return 1.0 if self.domain.elevation is None else float(self.domain.elevation.std())

    @cached_property
    def local(self) -> Floats:
        """`points` along east and north, and for lon/lat also up, at the domain's middle."""
        if not self.spherical:
            return self.points
        x, y, z = self.domain.points.mean(axis=0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        east, up = on_sphere(np.array([lon + 90, lon]), np.array([0, lat])) / EARTH_RADIUS_KM
        return self.points @ np.array([east, np.cross(up, east), up]).T

    @property
    def axes(self) -> tuple[str, str]:
        """The names of the two coordinates."""
        return ("lon", "lat") if self.spherical else ("x", "y")

    @cached_property
    def points(self) -> Floats:
        """Positions whose straight-line distances are the model's: chords in km for lon/lat."""
        return on_sphere(*self.coords.T) if self.spherical else self.coords

    @cached_property
    def extent(self) -> float:
        """The size of the domain: the side of a square whose points are as spread out."""
        return float(np.sqrt(6 * self.points.var(axis=0).sum()))

    @cached_property
    def worldwide(self) -> bool:
        """Whether the sites reach beyond the hemisphere around their centre."""
        return self.spherical and bool((self.points @ self.points.mean(axis=0)).min() <= 1e-3)

    @cached_property
    def location(self) -> Ints:
        """For each site, the first site at the same place (itself, unless it is a duplicate)."""
        scale = self.extent or 1.0
        rounded = np.round((self.points - self.points.min(axis=0)) / scale, 9)
        _, first, inverse = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        return first[inverse.ravel()]

    def distance(self, i: ArrayLike, j: ArrayLike) -> Floats:
        """Distances between the sites at positions `i` and `j`."""
        i, j = np.asarray(i), np.asarray(j)
        return np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in self.points.T))

    def positions(self, index: ArrayLike, name: str = "site") -> Ints:
        """Checked positions, from whole numbers or from site ids or names as text."""
        index = as_array(in_sequence(index), name)
        if index.dtype.kind in "UOT":
            index = named_ids(index, self.ids, self.names)
            lookup = {site: k for k, site in enumerate(self.ids)}
            if unknown := [site for site in index.ravel() if site not in lookup]:
                raise InputError(f"{name}: there is no site with the id {list_some(unknown)}.")
            return np.array([lookup[site] for site in index.ravel()], int).reshape(index.shape)
        if index.dtype.kind not in "iuf" or (index != np.round(index)).any():
            raise InputError(f"{name} must hold site positions (whole numbers) or site ids (text).")
        if (outside := (index < 0) | (index >= len(self))).any():
            raise InputError(
                f"{name}: position {list_some(index[outside])} is out of range. "
                f"Positions run from 0 to {len(self) - 1}; give site ids as text."
            )
        return index.astype(np.int64)

    def in_order(self, values: Any, name: str) -> Any:
        """Values per site. If they are labelled with these ids, the labels decide their order."""
        if not hasattr(values, "to_numpy") or np.shape(values) != (len(self),):
            return values
        index = next(iter(getattr(values, "indexes", {}).values()), getattr(values, "index", None))
        if not isinstance(index, pd.Index) or isinstance(index, pd.RangeIndex | pd.MultiIndex):
            return values
        text = index.astype(object).inferred_type == "string"
        index = pd.Index(np.asarray(index).astype(str))
        unmatched = np.setdiff1d(self.ids, index.to_numpy(str))
        counting = (self.ids == np.arange(len(self)).astype(str)).all()
        if text and not counting and 0 < len(unmatched) < len(self):
            raise InputError(
                f"{name} is labelled by site, but has no value for site {list_some(unmatched)}. "
                "Correct its labels, or pass its .values in the data's order."
            )
        if len(unmatched) or (index == self.ids).all() or (counting and not text):
            return values
        if counting:  # such ids may have been given afresh to sites in any order
            message = (
                f"{name} is labelled with the sites in another order than the data, and is taken "
                "by position. Reorder it if the labels count, or else pass its .values."
            )
            warnings.warn(message, DataWarning, stacklevel=4)
            return values
        return np.asarray(values)[index.get_indexer(self.ids)]

    def per_site(self, value: ArrayLike, name: str) -> Floats:
        """A positive parameter as one value per site."""
        value = self.in_order(value, name)
        try:
            values = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or one number per site.") from None
        if values.shape not in ((), (len(self),)):
            raise InputError(
                f"{name} has shape {values.shape}. Give one number, or one for each of the "
                f"{len(self)} sites."
            )
        values = np.array(np.broadcast_to(values, len(self)))
        if (bad := ~(np.isfinite(values) & (values > 0))).any():
            raise InputError(
                f"{name} must be positive and finite, but is {values[bad][0]} at site "
                f"{self.ids[bad][0]}."
            )
        return values
