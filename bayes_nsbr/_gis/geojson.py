"""The regions as GeoJSON (RFC 7946)."""

import json
import os
import warnings
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from bayes_nsbr._atomic import replacing
from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._result.access import require_result, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Floats

_PLANAR = (
    "The positions are the sites' planar x and y, not the longitude and latitude that RFC 7946 "
    "requires. Assign their coordinate system in your GIS, or use write_geojson with crs=."
)


def write_geojson(result: Result, path: str | os.PathLike[str], *, crs: Any = None) -> None:
    """Write a GeoJSON feature per representative region, with its row of `result.summary()`.

    Longitudes run from -180 to 180, and shapes are split at the date line.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    path
        The file to write. An existing one is replaced only on success.
    crs
        For planar sites, their coordinate system, such as "EPSG:2056", to have them converted to
        longitude and latitude. Without it x and y are written as they are, and the file says so in
        a `note`.
    """
    require_result(result)
    text = regions_geojson(result, crs)
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def regions_geojson(result: Result, crs: Any = None) -> str:
    """The text that `write_geojson` writes."""
    spherical = sites_of(result).spherical
    shapes = list(result.polygons.values())
    if crs is not None:
        if spherical:
            raise InputError("The sites already have lon and lat. Leave crs= out.")
        shapes = _to_degrees(shapes, crs, sites_of(result).extent)
    planar = not spherical and crs is None
    features = []
    rows = result.summary().replace({np.inf: None}).to_dict("records")
    for name, shape, row in zip(result.polygons, shapes, rows, strict=True):
        shape = shapely.orient_polygons(_polygons(shape if planar else _wrapped(shape)))
        geometry = None if shape.is_empty else shape.__geo_interface__
        features.append(
            {"type": "Feature", "properties": {"region": name, **row}, "geometry": geometry}
        )
    collection = {
        "type": "FeatureCollection",
        "structure": result.structure,
        **({} if result.margins.series is None else {"together": "event"}),
        "range_units": "km" if spherical else "those of the sites' x and y",
        **({"note": _PLANAR} if planar else {}),
        "features": features,
    }
    return json.dumps(collection, ensure_ascii=False, allow_nan=False, default=str) + "\n"


def _polygons(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """One type for every feature, as GIS layers want, without lines left over from cutting."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _wrapped(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape with any longitudes, cut and moved to lie within -180 to 180."""
    pieces = [
        translate(_polygons(shape.intersection(shapely.box(t - 180, -90, t + 180, 90))), -t)
        for t in range(-720, 721, 360)
    ]
    return shapely.set_precision(shapely.union_all(pieces), 1e-6)


def _to_degrees(shapes: list[shapely.Geometry], crs: Any, extent: float) -> list[shapely.Geometry]:
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
        convert = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'crs={crs!r} is not a known coordinate system. Give one such as "EPSG:2056".'
        ) from None
    whole = shapely.union_all(shapes)
    middle, latitude = convert.transform(*whole.centroid.coords[0])

    def degrees(points: Floats) -> Floats:
        lon, lat = convert.transform(points[:, 0], points[:, 1])
        if not (np.isfinite(lon).all() and (np.abs(lat) <= 90).all()):
            raise InputError(f"The sites' x and y lie outside crs={crs!r}. Check it and its unit.")
        lon = lon - 360 * np.round((lon - middle) / 360)
        if np.ptp(lon) > 350:
            raise InputError("The regions surround a pole. Fit with lon and lat to export them.")
        return np.column_stack([lon, lat])

    moved = shapely.transform(shapely.segmentize(np.array(shapes), extent / 100), degrees)
    if (use := system.area_of_use) is not None:
        along = (middle - use.west + 1) % 360 <= ((use.east - use.west) % 360 or 360) + 2
        if not (along and use.south - 1 <= latitude <= use.north + 1):
            warnings.warn(
                f"The regions land at lon {middle:.1f}, lat {latitude:.1f}, outside the area that "
                f"{system.name!r} is meant for. Check crs, and that x and y are in its unit.",
                DataWarning,
                stacklevel=4,
            )
    return list(shapely.make_valid(moved, method="structure", keep_collapsed=False))
