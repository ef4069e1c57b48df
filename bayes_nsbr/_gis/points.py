"""The points of a GIS file, as a table of places."""

from dataclasses import replace
from pathlib import Path

import shapely

from bayes_nsbr._files.names import role_of
from bayes_nsbr._files.tables.frames import frame_table
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._gis.features import read_features
from bayes_nsbr._gis.opening import FEATURE_ID
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.result import Result


def points_table(path: Path, result: Result, crs: str | None) -> Table:
    """A row for each point, with its attributes and its position in the sites' coordinates."""
    features = read_features(path, result, "Point", None, crs)
    frame = features.attributes
    has_ids = FEATURE_ID in frame and frame[FEATURE_ID].notna().all()
    # Positions among the attributes may be stale, or in another system.
    stale = [name for name in frame if role_of(name) in ("lon", "lat", "x", "y")]
    frame = frame.drop(columns=[*stale, FEATURE_ID], errors="ignore")
    if has_ids and "site" not in map(role_of, frame):
        frame["site"] = features.names
    frame[list(sites_of(result).axes)] = shapely.get_coordinates(features.shapes)
    table = frame_table(frame.reset_index(drop=True), str(path))
    return replace(table, lines=frame.index.to_numpy())
