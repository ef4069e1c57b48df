"""A GIS file as a private copy, which is all that GDAL is shown.

GDAL follows URLs, /vsi paths and formats that point at other data, whether it meets them in a
name or in a file. So Python reads the file, tells its format from its first bytes, and writes it
under a fixed name into a folder of its own.
"""

import io
import json
import re
import sqlite3
import zipfile
import zlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits

FEATURE_ID = "feature id"  # the attribute under which a feature's own id is kept

_SHAPEFILE = b"\x00\x00\x27\x0a"
_SQLITE = b"SQLite format 3\x00"
_ZIP = b"PK\x03\x04"


class Layer(NamedTuple):
    """What to ask GDAL for. GeoJSON comes with the `system` that it names, or else with ""."""

    source: str
    name: str | None = None
    system: str | None = None


def split_layer(path: Path) -> tuple[Path, str | None]:
    """The file and the layer in a name such as basins.gpkg:catchments."""
    path = as_path(path)
    found = re.fullmatch(r"(.+?\.(?:gpkg|zip)):(.+)", str(path), re.I)
    return (path, None) if found is None or path.exists() else (Path(found[1]), found[2])


def is_gis_file(path: Path) -> bool:
    """Whether `path` is for `copy_layers`, and not a table."""
    path = split_layer(path)[0]
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(1024)
        if head.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive:
                return bool(_shapefiles(archive))
    except (OSError, zipfile.BadZipFile):
        return False
    return head.startswith((_SHAPEFILE, _SQLITE)) or head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{"


def copy_layers(path: Path, folder: Path) -> dict[str, Layer]:
    """Copy the file into `folder`, and list its layers of shapes by name."""
    try:
        content = _read(path)
        if content.startswith(_SHAPEFILE):
            beside = {str(own): own for own in path.parent.iterdir() if own.stem == path.stem}
            copy = folder / "0.shp"
            return {path.stem: _shapefile(str(path), list(beside), lambda n: _read(Path(n)), copy)}
        if content.startswith(_SQLITE):
            return _geopackage(path, content, folder / "0.gpkg")
        if content.startswith(_ZIP):
            return _zipped(path, content, folder)
        return {path.stem: _geojson(path, content, folder / "0.geojson")}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, sqlite3.Error) as error:
        raise InputError(f"Cannot read {path}: {error}. Is it complete?") from None


def _read(path: Path) -> bytes:
    limits.require_within(path.name, path.stat().st_size, limits.UNPACKED_BYTES, "bytes")
    return path.read_bytes()


def _shapefile(main: str, names: list[str], read: Callable[[str], bytes], copy: Path) -> Layer:
    """Copy the file `main` and those of the `names` that belong to it."""
    content = read(main)
    if not content.startswith(_SHAPEFILE):
        raise InputError(f"{main} is not a shapefile.")
    copy.write_bytes(content)
    for name in names:
        stem, _, ending = name.rpartition(".")
        if stem == main.rpartition(".")[0] and ending.lower() in ("shx", "dbf", "prj", "cpg"):
            copy.with_suffix(f".{ending.lower()}").write_bytes(read(name))
    if not copy.with_suffix(".shx").exists():
        raise InputError(f"{main} needs its .shx file beside it, and its .dbf and .prj files too.")
    return Layer(str(copy))


def _shapefiles(archive: zipfile.ZipFile) -> list[str]:
    names = archive.namelist()
    return [n for n in names if n.lower().endswith(".shp") and not n.startswith("__MACOSX")]


def _zipped(path: Path, content: bytes, folder: Path) -> dict[str, Layer]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.require_within(path.name, size, limits.UNPACKED_BYTES, "bytes when unpacked")
        found = _shapefiles(archive)
        if not found:
            raise InputError(f"{path} holds no shapefile. Unpack it, and name the file in it.")
        stems = [Path(name).stem for name in found]
        if len(set(stems)) < len(stems):  # Only their folders tell them apart.
            stems = [name.rpartition(".")[0] for name in found]
        return {
            stem: _shapefile(name, archive.namelist(), archive.read, folder / f"{number}.shp")
            for number, (stem, name) in enumerate(zip(stems, found, strict=True))
        }


def _geopackage(path: Path, content: bytes, copy: Path) -> dict[str, Layer]:
    import pyogrio

    if content[68:70] != b"GP":  # SQLite's field for the application
        raise InputError(f"{path} is a database but no GeoPackage. Export the layer as one.")
    copy.write_bytes(content)
    # While a GIS has the file open, its latest edits are in this journal.
    if (journal := path.with_name(f"{path.name}-wal")).is_file():
        copy.with_name(f"{copy.name}-wal").write_bytes(_read(journal))
    with closing(sqlite3.connect(copy)) as database:
        # A table with no pages of its own is virtual. The spatial index is one, and is harmless.
        query = "SELECT sql FROM sqlite_master WHERE type = 'table' AND NOT ifnull(rootpage, 0)"
        virtual = [str(sql) for (sql,) in database.execute(query)]
    name = r"""(\w+|"[^"]+"|'[^']+'|`[^`]+`|\[[^]]+\])"""
    index = rf"CREATE VIRTUAL TABLE {name}\s+USING\s+rtree\s*\([^()]*\)"
    if not all(re.fullmatch(index, sql, re.I) for sql in virtual):
        raise InputError(f"{path} has virtual tables, which are not read. Export the layer alone.")
    return {own: Layer(str(copy), own) for own, kind in pyogrio.list_layers(copy) if kind}


def _geojson(path: Path, content: bytes, copy: Path) -> Layer:
    try:
        whole = json.loads(content)
        bare = _bare(whole)
    except (ValueError, RecursionError):
        bare = None
    if not bare:
        raise InputError(f"{path} is no GeoJSON file, shapefile or GeoPackage. Export it as one.")
    if "features" in bare:
        bare["type"] = "FeatureCollection"
    copy.write_text(json.dumps(bare), encoding="ascii")
    # Before RFC 7946 a file could name its own system, and GIS programs still write that.
    try:
        system = str(whole["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        system = ""
    return Layer(f"GeoJSON:{copy}", system=system)  # With the prefix, no other driver tries it.


def _bare(member: Any) -> dict[str, Any] | None:
    """A GeoJSON object with only its shapes and attributes, as any "crs" in it may be a link."""
    if not isinstance(member, dict):
        return None
    kept = {key: member[key] for key in ("type", "coordinates") if key in member}
    for key in ("features", "geometries"):
        if isinstance(member.get(key), list):
            kept[key] = [_bare(part) for part in member[key]]
    if "geometry" in member:
        given = member.get("properties")
        own = (given if isinstance(given, dict) else {}) | {FEATURE_ID: member.get("id")}
        # As text, so that GDAL does not bring a column's values to one type.
        kept["properties"] = {k: None if v is None else str(v) for k, v in own.items()}
        kept["geometry"] = _bare(member["geometry"])
    return kept
