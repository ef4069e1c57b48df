"""The polygons or the points of a GIS file, in the sites' coordinates."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._files.options import flag, recorded_warnings
from bayes_nsbr._gis.opening import FEATURE_ID, Layer, copy_layers, split_layer
from bayes_nsbr._gis.systems import in_sites_system
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import printable

_WANTED = {"Polygon": "a Polygon or a MultiPolygon", "Point": "one Point"}


class Features(NamedTuple):
    names: list[str]
    shapes: list[shapely.Geometry]
    attributes: pd.DataFrame  # indexed by each feature's number in the file, from 1


def read_features(path: Path, result: Result, kind: str, key: str | None, crs: Any) -> Features:
    """The features of this `kind`, "Polygon" or "Point", named by their attribute `key`.

    Those of another kind, or with no shape, are left out with a warning. `crs` is the system of
    planar sites.
    """
    spherical = sites_of(result).spherical
    if spherical and crs is not None:
        raise InputError(f"The sites already have lon and lat. Leave {flag('crs')} out.")
    found, attributes, system = _read_layer(path, kind)
    names = _names(attributes, key, path)
    shapes = [_of_kind(shape, kind) for shape in found]
    kept = np.array([shape is not None for shape in shapes])
    if not kept.all():
        others = [printable(name) for name in names[~kept]]
        cause = f"{path}: {list_some(others)} {'is' if len(others) == 1 else 'are'} not"
        if not kept.any():
            raise InputError(f"{cause} {_WANTED[kind]}.")
        warnings.warn(f"{cause} {_WANTED[kind]}, and so left out.", DataWarning, stacklevel=4)
    moved = in_sites_system(np.array(shapes, object)[kept], system, spherical, crs, path)
    return Features(list(names[kept]), list(moved), attributes[kept])


def read_lines(path: Path, spherical: bool, crs: Any) -> shapely.Geometry:
    """The lines of a file and the edges of its polygons, which need not be valid."""
    found, _, system = _read_layer(path, "Polygon", "Line")
    parts = shapely.get_parts(shapely.get_parts(found))
    parts = parts[~shapely.is_empty(parts)]
    lines = np.append(parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts))
    if not len(lines):
        raise InputError(f"{path} holds no lines and no polygons.")
    return shapely.MultiLineString(list(in_sites_system(lines, system, spherical, crs, path)))


def _read_layer(path: Path, *kinds: str) -> tuple[Any, pd.DataFrame, str | None]:
    """The shapes, their attributes and the declared system, which is "" for plain GeoJSON."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    file, wanted = split_layer(path)
    # GDAL warns of what does not matter here, such as heights, or of shapes that it leaves empty.
    with TemporaryDirectory() as folder, recorded_warnings():
        try:
            layer = _choose(copy_layers(file, Path(folder)), wanted, kinds, file)
            about, ids, shapes, columns = pyogrio.raw.read(
                layer.source, layer.name, force_2d=True, return_fids=True, datetime_as_string=True
            )
            id_column = pyogrio.read_info(layer.source, layer.name)["fid_column"]
        except (DataSourceError, DataLayerError, UnicodeError) as error:
            cause = printable(str(error).replace(folder, "").split(";")[0].rstrip("."))
            raise InputError(f"Cannot read {file} as a GIS file: {cause}.") from None
    if shapes is None or not len(shapes):
        raise InputError(f"{path} holds no features.")
    table = dict(zip(about["fields"], columns, strict=True))
    if layer.name is not None and id_column not in ("", "fid", *table):
        table[id_column] = ids  # A GeoPackage's key, which its author has named.
    attributes = pd.DataFrame(table, index=pd.RangeIndex(1, len(shapes) + 1))
    system = about["crs"] if layer.system is None else layer.system
    return shapely.from_wkb(shapes, on_invalid="fix"), attributes, system


def _choose(
    layers: dict[str, Layer], wanted: str | None, kinds: tuple[str, ...], file: Path
) -> Layer:
    """The layer that is `wanted`, or else the only one that can hold shapes of these `kinds`."""
    import pyogrio

    def may_hold(layer: Layer) -> bool:
        own = pyogrio.read_info(layer.source, layer.name)["geometry_type"] or ""
        return any(word in own for word in (*kinds, "Unknown", "Collection"))

    listed = list_some(map(printable, layers), 12) or "none with shapes"
    if wanted is not None:
        if wanted not in layers:
            raise InputError(f"{file} has no layer {wanted!r}. It has {listed}.")
        return layers[wanted]
    names = [name for name, layer in layers.items() if len(layers) == 1 or may_hold(layer)]
    if not names:
        sought = " or ".join(f"{kind.lower()}s" for kind in kinds)
        raise InputError(f"{file} has no layer of {sought}. It has {listed}.")
    if len(names) > 1:
        raise InputError(
            f"{file} has several layers: {listed}. Name one, as in {file}:{printable(names[0])}"
        )
    return layers[names[0]]


def _names(attributes: pd.DataFrame, key: str | None, path: Path) -> Any:
    """Each feature's `key`; by default its name or its id. Failing that, its number."""

    def called(wanted: str) -> list[str]:
        return [name for name in attributes if name.lower() == wanted.lower()]

    if key is None:
        columns = [*called("name"), *called(FEATURE_ID), *called("id")]
    else:
        columns = [key] if key in attributes else called(key)
        if not columns:
            listed = list_some((printable(n) for n in attributes if n != FEATURE_ID), 12) or "none"
            raise InputError(f"{path} has no property {key!r}. It has {listed}.")
    names = attributes.index.to_numpy().astype(str).astype(object)
    for column in reversed(columns):
        known = attributes[column].notna().to_numpy()
        names[known] = [_text(value) for value in attributes[column][known]]
    return names


def _text(value: Any) -> str:
    """Whole numbers come as floats from a column that has a gap."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _of_kind(shape: shapely.Geometry | None, kind: str) -> shapely.Geometry | None:
    """The polygons of a shape, or its one point."""
    if shape is None or shape.is_empty:
        return None
    if shape.geom_type == kind or (kind, shape.geom_type) == ("Polygon", "MultiPolygon"):
        return shape
    parts = shapely.get_parts(shapely.get_parts(shape))
    parts = [part for part in parts if part.geom_type == kind and not part.is_empty]
    if len(parts) == 1:
        return parts[0]
    if kind == "Point" or not parts:
        return None
    # The polygons of a collection may overlap. An invalid one is kept, to be refused by name.
    valid = shapely.is_valid(parts).all()
    return shapely.union_all(parts) if valid else shapely.MultiPolygon(parts)
