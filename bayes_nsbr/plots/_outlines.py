"""A user's own outlines on a map."""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pyproj
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_nsbr._atomic import as_path
from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._files.options import flag
from bayes_nsbr._gis.coasts import lines_within, world_lines
from bayes_nsbr._gis.features import read_lines
from bayes_nsbr._gis.systems import named_system
from bayes_nsbr._result.access import require_result
from bayes_nsbr._result.result import Result
from bayes_nsbr.plots._canvas import Canvas, canvas_of, draw_lines
from bayes_nsbr.plots._style import panels


def outlines(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    crs: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Add your own outlines, such as catchments or rivers, to a map.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    path
        A GIS file of polygons or lines, in any format that `read_areas` takes.
    crs
        For sites with x and y, their coordinate system, such as "EPSG:2056". It also adds the
        coastlines and borders, which maps in lon and lat always have.
    ax
        The axes of a map of this result. Empty or new axes first get a map of the sites.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    canvas = canvas_of(result)
    layers = AddedLines.read(path, crs, canvas.spherical).layers(canvas)
    figure, (axes,) = panels(ax, size=canvas.size)
    if not axes.has_data():
        canvas.backdrop(axes)
        canvas.dots(axes)
        canvas.frame(axes, "The sites", dependence=False)
    draw_lines(axes, layers)
    return figure


class AddedLines(NamedTuple):
    """What a user adds to the maps: the `lines` of the file at `path`, and the sites' `system`."""

    path: Path | None = None
    lines: shapely.Geometry | None = None
    system: pyproj.CRS | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str] | None, crs: Any, spherical: bool) -> "AddedLines":
        """This needs no result, so a command can refuse a bad file before it fits."""
        if crs is not None and spherical:
            raise InputError(f"The sites already have lon and lat. Leave {flag('crs')} out.")
        system = named_system(crs, flag("crs"))
        if path is None:
            return cls(system=system)
        return cls(as_path(path), read_lines(as_path(path), spherical, crs), system)

    def layers(self, canvas: Canvas) -> dict[str, shapely.Geometry]:
        """The lines that lie on a map, by the name of their layer."""
        layers = {} if self.system is None else world_lines(canvas.box, self.system)
        if self.lines is not None:
            layers["outlines"] = lines_within(self.lines, canvas.box, canvas.spherical)
            if layers["outlines"].is_empty:
                warnings.warn(
                    f"No outline in {self.path} crosses the map. Check its coordinate system.",
                    DataWarning,
                    stacklevel=3,
                )
        return layers
