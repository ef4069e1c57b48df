"""Named polygons from a GeoJSON file, in the sites' coordinates."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._places.area import checked_polygon
from bayes_nsbr._result.result import Result, sites_of
from bayes_nsbr._result.text import printable

_DEGREES = "OGC:CRS84"


def read_polygons(
    path: Path, result: Result, key: str | None, crs: str | None
) -> list[tuple[str, shapely.Geometry]]:
    """Each feature's name, from the property `key`, and its shape.

    For planar sites the positions are their x and y, unless `crs` names the sites' system.
    """
    try:
        content = json.loads(as_path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, RecursionError):
        content = None
    features = content.get("features", [content]) if isinstance(content, dict) else None
    if not (isinstance(features, list) and features and all(isinstance(f, dict) for f in features)):
        raise InputError(f"{path} holds no GeoJSON features. Export the polygons as GeoJSON.")
    spherical = sites_of(result).spherical
    if spherical and crs is not None:
        raise InputError("The sites already have lon and lat. Leave --crs out.")
    target = _DEGREES if spherical else crs
    # Before RFC 7946 a file could name its own system, and GIS programs still write that.
    source = _member(_member(content, "crs"), "properties").get("name", _DEGREES)
    found = []
    for number, feature in enumerate(features, 1):
        name = _name(feature, key, number)
        try:
            shape = shapely.force_2d(shapely.from_geojson(json.dumps(feature), on_invalid="raise"))
        except (shapely.errors.GEOSException, ValueError):
            shape = None
        if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
            raise InputError(f"{path}: area {printable(name)} is not a Polygon or a MultiPolygon.")
        if target not in (None, source):
            shape = _converted(shape, source, target)
        try:
            found.append((name, checked_polygon(shape)))
        except InputError:
            reason = "it is empty" if shape.is_empty else shapely.is_valid_reason(shape)
            raise InputError(
                f"{path}: area {printable(name)} is not valid ({reason}). Mend it in a GIS."
            ) from None
    return found


def _member(holder: dict[str, Any], key: str) -> dict[str, Any]:
    return holder[key] if isinstance(holder.get(key), dict) else {}


def _name(feature: dict[str, Any], key: str | None, number: int) -> str:
    properties = _member(feature, "properties")
    if key is not None and key not in properties:
        listed = list_some(properties, 12) or "none"
        raise InputError(f"Feature {number} has no property {key!r}. It has {listed}.")
    lower = {name.lower(): value for name, value in properties.items()}
    names = [properties[key]] if key else [lower.get("name"), feature.get("id"), lower.get("id")]
    return str(next((name for name in names if name is not None), number))


def _converted(shape: shapely.Geometry, source: Any, target: Any) -> shapely.Geometry:
    import pyproj

    try:
        convert = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'Cannot convert from {source!r} to {target!r}. Name a system such as "EPSG:2056".'
        ) from None
    moved = shapely.transform(shape, convert.transform, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(f"The polygons' positions are not in the system {source!r}.")
    return moved
