"""Named polygons from a GIS file, in the sites' coordinates."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import shapely

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._gis.features import read_features
from bayes_nsbr._result.access import require_result
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import printable


def read_areas(
    result: Result, path: str | os.PathLike[str], *, name: str | None = None, crs: Any = None
) -> dict[str, shapely.Geometry]:
    """Read the polygons of a GIS file, and bring them from its system to that of the sites.

    Features that are no polygons are left out, with a warning.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    path
        A local GeoJSON file, shapefile, zipped shapefile or GeoPackage. If it has several layers
        of polygons, name one after a colon: "basins.gpkg:catchments".
    name
        The attribute that names an area. By default `name`, or else its id, or its number from 1.
    crs
        For sites with x and y, their coordinate system, such as "EPSG:2056". Without it, the
        file's positions are taken as their x and y.

    Returns
    -------
    dict
        A shapely Polygon or MultiPolygon for each name, as `areal_return_level` takes it.
    """
    require_result(result)
    if not isinstance(name, str | None):
        raise InputError(f"name must be the name of an attribute, not {name!r}.")
    areas = read_polygons(as_path(path), result, name, crs)
    counts = Counter(own for own, _ in areas)
    if repeated := [printable(own) for own, count in counts.items() if count > 1]:
        raise InputError(
            f"{path} has several areas called {list_some(repeated)}. Give name= an attribute that "
            "tells them apart."
        )
    return dict(areas)


def read_polygons(
    path: Path, result: Result, key: str | None, crs: str | None
) -> list[tuple[str, shapely.Geometry]]:
    """Each polygon's name, from the property `key`, and its shape. Names may repeat.

    For planar sites the positions are their x and y, unless `crs` names the sites' system.
    """
    features = read_features(path, result, "Polygon", key, crs)
    areas = list(zip(features.names, features.shapes, strict=True))
    for name, shape in areas:
        if not shape.is_valid:
            raise InputError(
                f"{path}: area {printable(name)} is not valid ({shapely.is_valid_reason(shape)}). "
                "Mend it in a GIS."
            )
    return areas
