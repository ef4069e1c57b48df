"""The parts of a map: its frame, the sites' cells and the regions' outlines."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._geometry.sites import Sites, on_sphere
from bayes_nsbr._gis.coasts import Box, world_lines
from bayes_nsbr._result.access import cells_of, memo_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import is_undecided
from bayes_nsbr._search.partition import Partition
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr.plots._style import INK

MOST_DOTS = 1500
_PIXELS = 640_000  # in a map of more sites: 200 to the inch
_FLAT = 0.45  # A map with less height for its width has the colour bar below it.
_MARGIN = 0.1  # of a map's size, up to which lines are kept around it
_LINES: dict[str, dict[str, Any]] = {
    "coastlines": {"color": "black", "lw": 0.5},
    "borders": {"color": "0.25", "lw": 0.5},
    "outlines": {"color": "#CC3311", "lw": 0.9},
}


def canvas_of(found: Result | Partition) -> "Canvas":
    """The canvas of a result or a partition, which is kept for its next map."""
    if not isinstance(found, Result | Partition):
        raise InputError(f"Pass what fit or find_partition returned, not a {type(found).__name__}.")
    return memo_of(found).get("canvas", lambda: _new_canvas(found))


def _new_canvas(found: Result | Partition) -> "Canvas":
    if isinstance(found, Partition):
        return Canvas(Cells(Sites.of(found.regions)), found.regions)
    return Canvas(
        cells_of(found),
        found.sites["region"],
        list(found.polygons.values()),
        gradual=found.structure == "smooth",
        undecided=is_undecided(found),
    )


class Canvas:
    """Shapes in the sites' coordinates, with longitudes that run on across the date line.

    If the change is `gradual`, every map says so, and none draws a boundary. If the kind of change
    is `undecided`, boundaries are dashed.
    """

    def __init__(
        self,
        cells: Cells,
        regions: xr.DataArray,
        shapes: list[shapely.Geometry] | None = None,
        gradual: bool = False,
        undecided: bool = False,
    ) -> None:
        self.gradual = gradual
        self.undecided = undecided
        self.cells = cells
        self.regions = regions
        self.spherical = cells.sites.spherical
        self.labels, self.names = encode(regions, cells.sites)
        self.shapes = shapes or cells.polygons(self.labels)
        self.points = cells.plane.unwrap(cells.sites.coords)
        west, south, east, north = shapely.total_bounds(self.shapes)
        self.aspect = 1 / np.cos(np.radians(np.clip((south + north) / 2, -80, 80)))
        self.aspect = self.aspect if self.spherical else 1.0
        self._slope = (north - south) * self.aspect / (east - west)

    @property
    def size(self) -> tuple[float, float]:
        """Inches for a map with its colour bar."""
        if self._slope < _FLAT:
            return 5.6, 4.8 * self._slope + 1.7
        height = min(4.0 * self._slope, 4.6)
        return float(np.clip(height / self._slope, 2.8, 4.0)) + 1.6, height + 0.9

    @property
    def box(self) -> Box:
        """The map's bounds, with some room around them."""
        west, south, east, north = shapely.total_bounds(self.shapes)
        room = _MARGIN * max(east - west, north - south)
        return west - room, south - room, east + room, north + room

    @cached_property
    def _world(self) -> dict[str, shapely.Geometry]:
        return world_lines(self.box) if self.spherical else {}

    def frame(self, ax: Axes, title: str, dependence: bool = True) -> None:
        if dependence and self.gradual and self.undecided:
            title += "\nThe change is probably gradual"
        elif dependence and self.gradual:
            title += "\nThe change is gradual: no boundary was found"
        ax.set_title(title, loc="left", fontsize="medium")
        ax.set_aspect(self.aspect)
        ax.margins(0.02)
        ax.autoscale_view()
        draw_lines(ax, self._world)
        ax.tick_params(labelsize="small", color="0.6")
        ax.spines[:].set_color("0.6")
        for axis, share in ((ax.xaxis, 1 / self._slope), (ax.yaxis, self._slope)):
            count = int(np.clip(6 * share, 2, 5))
            axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
        if self.spherical:
            ax.xaxis.set_major_formatter(FuncFormatter(lambda v, _: _degrees(v, "EW")))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: _degrees(v, "NS")))
        else:
            ax.ticklabel_format(style="plain", useOffset=False)
            ax.set(xlabel="x", ylabel="y")

    def outline(self, ax: Axes, colour: str = INK, **style: Any) -> None:
        style.setdefault("facecolors", "none")
        dashes = "--" if self.undecided and len(self.shapes) > 1 else "-"
        edges = {"edgecolors": "none" if self.gradual else colour, "linestyles": dashes}
        ax.add_collection(PathCollection(paths(self.shapes), lw=1.1, **edges, **style))

    def dots(self, ax: Axes) -> None:
        """The sites, unless they are too many to tell apart."""
        if len(self.points) <= MOST_DOTS:
            size = float(np.clip(1200 / len(self.points), 1.2, 8))
            x, y = self.points.T
            ax.scatter(x, y, s=size, color=INK, alpha=0.5, linewidths=0, zorder=2)

    def shade(
        self,
        ax: Axes,
        values: Floats,
        colours: str,
        norm: Normalize,
        name: str,
        outlined: bool = True,
        grey: str = "0.8",
    ) -> Colorbar:
        """Colour each site's cell, under the regions' outlines. Infinity is `grey`."""
        endless = np.isposinf(values)
        palette = colormaps[colours].with_extremes(over=grey if endless.any() else None)
        values = np.where(endless, 2 * (norm.vmax or 1), values)
        draw = self._patches if len(values) <= MOST_DOTS else self._image
        cells = draw(ax, values, cmap=palette, norm=norm)
        if outlined:
            self.outline(ax)
        return self.colour_bar(ax, cells, label=name)

    def _patches(self, ax: Axes, values: Floats, **colours: Any) -> ScalarMappable:
        # Sharp edges in the cells' own colour leave no hairlines between them.
        cells = PathCollection(self._cell_paths, array=values, edgecolors="face", lw=0.3, **colours)
        cells.set_antialiased(False)
        ax.add_collection(cells)
        return cells

    @cached_property
    def _cell_paths(self) -> list[Path]:
        return paths(_cell_shapes(self.cells))

    def _image(self, ax: Axes, values: Floats, **colours: Any) -> ScalarMappable:
        """The cells as pixels, which cost the same for any number of sites."""
        site = self._site_of_pixel
        west, south, east, north = shapely.total_bounds(self.shapes)
        image = ax.imshow(
            np.ma.masked_where(site < 0, values[site]),
            origin="lower",
            extent=(west, east, south, north),
            interpolation="nearest",
            interpolation_stage="data",
            **colours,
        )
        ax.use_sticky_edges = False  # An image would otherwise take the map's margins away.
        ax.set_autoscale_on(True)
        return image

    @cached_property
    def _site_of_pixel(self) -> Ints:
        """(row, column): the nearest site, or -1 off the covered area."""
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in self.grid(_PIXELS))
        centres = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        covered = self.cells.covers(centres)
        points = on_sphere(*centres[covered].T) if self.spherical else centres[covered]
        site = np.full(len(centres), -1)
        site[covered] = KDTree(self.cells.sites.points).query(points)[1]
        return site.reshape(len(y), len(x))

    def backdrop(self, ax: Axes) -> None:
        """The covered area in plain grey."""
        ax.add_collection(PathCollection(paths(self.shapes), color="0.9", lw=0.3))

    def ground(self, ax: Axes, x: Floats, y: Floats, values: Floats, **colours: Any) -> None:
        """Values on a `grid`, which are NaN off the covered area, cut to that area's outline."""
        # Pixels across the outline take their nearest value, so that it has no steps.
        steps, nearest = distance_transform_edt(np.isnan(values), return_indices=True)
        filled = np.where(steps < 3, values[tuple(nearest)], np.nan)
        mesh = ax.pcolormesh(x, y, filled, rasterized=True, **colours)
        mesh.set_clip_path(paths([shapely.union_all(self.shapes)])[0], ax.transData)

    def grid(self, count: int) -> tuple[Floats, Floats]:
        """The axes of about `count` square pixels over the map."""
        west, south, east, north = shapely.total_bounds(self.shapes)
        rows = int(np.clip(np.sqrt(count * self._slope), 2, count // 2))
        return np.linspace(west, east, count // rows), np.linspace(south, north, rows)

    def colour_bar(self, ax: Axes, cells: ScalarMappable, label: str) -> Colorbar:
        """It ends in a point where values on the map lie beyond it."""
        options: dict[str, Any] = {"label": label, "extend": _clipped_ends(ax, cells.norm)}
        if self._slope < _FLAT:
            return ax.figure.colorbar(cells, ax=ax, location="bottom", aspect=35, **options)
        return ax.figure.colorbar(cells, ax=ax, pad=0.03, fraction=0.05, **options)

    def star(self, ax: Axes, site: int) -> None:
        size = 150 if len(self.points) <= MOST_DOTS else 90
        x, y = self.points[site]
        ax.scatter(x, y, s=size, marker="*", color="white", edgecolors=INK, lw=0.7, zorder=5)


def coloured(ax: Axes) -> list[Any]:
    """The artists whose colours stand for values."""
    return [own for own in (*ax.collections, *ax.images) if own.get_array() is not None]


def _clipped_ends(ax: Axes, norm: Any) -> str:
    shown: list[Any] = [own.get_array() for own in coloured(ax) if own.norm is norm]
    values = np.concatenate([np.ma.masked_invalid(own).compressed() for own in shown])
    below, above = (values < norm.vmin).any(), (values > norm.vmax).any()
    return "both" if below and above else "min" if below else "max" if above else "neither"


def draw_lines(ax: Axes, layers: Mapping[str, shapely.Geometry]) -> None:
    """Lines over a map, whose limits stay. A pale rim shows them on dark colours too."""
    for name, shape in layers.items():
        if shape.is_empty:
            continue
        detail = np.ptp(ax.get_xlim()) / 2000
        simple = shape.simplify(detail, preserve_topology=False)
        lines = map(shapely.get_coordinates, shapely.get_parts(simple))
        rim = withStroke(linewidth=_LINES[name]["lw"] + 0.7, foreground="white", alpha=0.4)
        drawn = LineCollection(list(lines), gid=name, zorder=1.5, **_LINES[name])
        drawn.set_path_effects([rim])
        ax.add_collection(drawn, autolim=False)


def paths(shapes: Iterable[shapely.Geometry]) -> list[Path]:
    """A path for each polygon or multipolygon, with its holes."""
    oriented = shapely.orient_polygons(np.array(list(shapes), object))
    parts, shape_of = shapely.get_parts(oriented, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(points), Path.LINETO)
    codes[np.diff(ring_of, prepend=-1) > 0] = Path.MOVETO
    codes[np.diff(ring_of, append=len(rings)) > 0] = Path.CLOSEPOLY
    cuts = np.searchsorted(shape_of[part_of[ring_of]], np.arange(1, len(oriented)))
    return list(map(Path, np.split(points, cuts), np.split(codes, cuts)))


def _cell_shapes(cells: Cells) -> Floats:
    """`cells.site_polygons`, but with the small cells of the interior all moved at once."""
    flat = cells._shapes[cells._cell]
    plane = cells.plane
    shapes = flat.copy()
    simple = shapely.contains(cells._footprint, flat)
    shapes[simple] = shapely.transform(flat[simple], plane._backward)
    if cells.sites.spherical:
        west, _, east, _ = shapely.bounds(shapes).T
        simple &= east - west < 10  # Wider ones curve, or lie on the seam.
    shapes[~simple] = [cells._clip(shape) for shape in flat[~simple]]
    return shapes


def _degrees(value: float, sides: str) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{sides[int(value < 0)] if abs(value) not in (0, 180) else ''}"
