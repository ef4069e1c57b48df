"""Bringing shapes from a file's coordinate system to that of the sites."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._files.options import flag
from bayes_nsbr._types import Floats

_DEGREES = "OGC:CRS84"
_MOST = (540, 90.001, 540, 90.001)  # degrees, for the bounds of shapes
_PIECES = 200  # An edge is cut into pieces no longer than its shape's extent over this.


def in_sites_system(
    shapes: Any, declared: str | None, spherical: bool, crs: Any, path: Path
) -> Any:
    """An array of `shapes` in degrees, or for planar sites in their system `crs`.

    `declared` is the file's system. It is "" for GeoJSON that names none, which is in degrees
    unless the sites are planar and their system is unknown.
    """
    target = named_system(_DEGREES if spherical else crs, flag("crs"))
    try:
        source = named_system(declared or None, f"The system of {path}")
    except InputError:
        if target is not None:
            raise
        source = None  # Nothing is converted, so it need not be known.
    # A GeoPackage must name a system, and has stand-ins for an unknown one.
    if source is not None and (source.is_engineering or source.name.startswith("Undefined")):
        source = None
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{path} has positions that are not numbers. Mend it in a GIS.")
    if target is None:
        if source is not None and source.is_geographic:
            raise InputError(
                f"{path} is in degrees, and the sites have x and y. Name the sites' system, as "
                f"with {flag('crs', 'EPSG:2056')}."
            )
        return shapes
    if declared == "":
        source = pyproj.CRS(_DEGREES)
    if (source or target).is_geographic and (np.abs(shapely.total_bounds(shapes)) > _MOST).any():
        raise InputError(
            f"The positions in {path} are not longitudes and latitudes. Declare the file's "
            "coordinate system in a GIS; a shapefile has it in its .prj file."
        )
    if source is None:
        warnings.warn(
            f"{path} declares no coordinate system, so it is taken to be in that of the sites.",
            DataWarning,
            stacklevel=5,
        )
    if source is None or source.equals(target, ignore_axis_order=True):
        return shapes
    return _converted(shapes, source, target, path)


def named_system(given: Any, what: str) -> pyproj.CRS | None:
    try:
        return None if given is None else pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'{what} is not known: {given!r:.80}. Name a system such as "EPSG:2056".'
        ) from None


def _converted(shapes: Any, source: pyproj.CRS, target: pyproj.CRS, path: Path) -> list[Any]:
    try:
        convert = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"Cannot convert {path} from {source.name!r} to {target.name!r}."
        ) from None

    def move(points: Floats) -> Floats:
        moved = np.column_stack(convert.transform(*points.T.tolist()))
        if not np.isfinite(moved).all():
            raise InputError(f"The positions in {path} are not in its system, {source.name!r}.")
        if target.is_geographic and not source.is_geographic:
            # A shape across the date line stays in one piece, with longitudes past 180.
            moved[:, 0] -= 360 * np.round((moved[:, 0] - moved[0, 0]) / 360)
        return moved

    # A straight edge bends in another system, so it needs points along it.
    west, south, east, north = shapely.bounds(shapes).T
    extent = np.maximum(east - west, north - south)
    dense = shapely.segmentize(shapes, np.where(extent > 0, extent / _PIECES, 1))
    # Cutting would quietly mend an invalid polygon, which is to be refused.
    dense = np.where(shapely.is_valid(shapes), dense, shapes)
    return [shapely.transform(shape, move) for shape in dense]
