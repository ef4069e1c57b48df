"""The report's pictures, as data URIs. They never touch pyplot, so no window opens."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from string import ascii_uppercase

import matplotlib.style
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bayes_nsbr import plots
from bayes_nsbr._report.examples import Examples
from bayes_nsbr._report.table import mapped_period
from bayes_nsbr._result.reach import is_nearly_constant
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import has_sill_in_sight, is_resampled, shows_half_distance
from bayes_nsbr.plots._canvas import canvas_of, coloured, draw_lines
from bayes_nsbr.plots._checks import highest_chance
from bayes_nsbr.plots._maps import region_colours
from bayes_nsbr.plots._style import CHART, INK
from bayes_nsbr.plots._threshold import PANELS, stability_panel

# Text stays text, so that the browser's fonts can show names in any script.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "font.size": 11, "axes.titley": 1.0}
_MOST_FITS = 6  # regions with a picture of their pairs
_SMALL = (3.8, 3.2)
_LABELS = 0.75  # inches beside and below a panel
_STABLE_PERIOD = 100
_VISIBLE = 1.2  # the least ratio between places that is worth a map

Drawing = Callable[[Axes], object]


def picture(draw: Drawing, size: tuple[float, float] = CHART) -> str:
    """What `draw` puts in one axes.

    That is placed by hand and the picture is cropped to it, as a layout engine would take three
    times as long as the drawing.
    """
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, dpi=72)
        file = io.BytesIO()
        FigureCanvasSVG(figure)
        ax = figure.add_axes((0, 0, 1 - _LABELS / size[0], 1 - _LABELS / size[1]))
        draw(ax)
        for drawn in coloured(ax):
            drawn.set_rasterized(True)  # The sites' cells would make a large file.
            if drawn.colorbar is not None:
                _beside(drawn.colorbar, ax)
        crop = figure.get_tightbbox().padded(0.1)
        figure.savefig(file, format="svg", dpi=150, metadata={"Date": None}, bbox_inches=crop)
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"


def _beside(bar: Colorbar, ax: Axes) -> None:
    """Give a colour bar the height of its map, or the width if it lies below."""
    inch_x, inch_y = 1 / ax.figure.figure.get_size_inches()
    box = ax.get_position()
    place = (box.x1 + 0.12 * inch_x, box.y0, 0.17 * inch_x, box.height)
    if bar.orientation == "horizontal":
        room = 0.7 if ax.get_xlabel() else 0.5
        place = (box.x0, box.y0 - room * inch_y, box.width, 0.14 * inch_y)
    bar.ax.set_box_aspect(None)
    bar.ax.set_axes_locator(None)  # type: ignore[arg-type]
    bar.ax.set_position(place)


def maps(result: Result, examples: Examples, layers: dict[str, shapely.Geometry]) -> dict[str, str]:
    """Every map of the report that has something to show, by name, with `layers` drawn on it."""
    drawings: dict[str, Drawing] = {"examples": lambda ax: _examples(result, examples, ax)}
    if result.margins.series is None:  # For events it overstates how widely rare ones are shared.
        drawings["coefficient"] = lambda ax: plots.extremal_coefficient(
            result, examples.centre, ax=ax
        )
    if (period := mapped_period(result)) is not None:
        drawings["level"] = lambda ax: plots.return_level(result, period, ax=ax)
    for number, effect in enumerate(result.margins._effects):
        drawings[f"slope_{number}"] = partial(_slope, result, effect.name)
    if not is_nearly_constant(result):
        drawings |= _dependence_maps(result)
    if result.n_regions > 1:
        drawings["regions"] = lambda ax: plots.regions(result, ax=ax)
    if result.n_regions > 1 and is_resampled(result) and result.structure != "smooth":
        drawings["boundary"] = lambda ax: plots.boundary_probability(result, ax=ax)
        drawings["same_region"] = lambda ax: plots.same_region_probability(
            result, examples.centre, ax=ax
        )

    def with_layers(draw: Drawing, ax: Axes) -> None:
        draw(ax)
        draw_lines(ax, layers)

    size = canvas_of(result).size
    return {name: picture(partial(with_layers, draw), size) for name, draw in drawings.items()}


def _dependence_maps(result: Result) -> dict[str, Drawing]:
    drawings: dict[str, Drawing] = {}
    for name in ["half_distance"] * shows_half_distance(result) + ["shared_chance"]:
        drawings[name] = partial(_parameter, result, name, "median")
        drawings[f"{name}_width"] = partial(_parameter, result, name, "uncertainty")
    for name in ("sill", "range") if has_sill_in_sight(result) else ():
        values = result.sites[name].values
        if values.max() > _VISIBLE * values.min():
            drawings[name] = partial(_parameter, result, name, "median")
    return drawings


def _parameter(result: Result, name: str, show: str, ax: Axes) -> None:
    plots.parameter(result, name, show=show, ax=ax)


def _slope(result: Result, name: str, ax: Axes) -> None:
    plots.trend(result, name, ax=ax)


def tails(check: xr.Dataset) -> list[str]:
    """The tail check as a picture for each class of distance, so that a phone can stack them."""
    count = check.sizes["distance_class"]

    def draw(k: int, ax: Axes) -> None:
        plots.tail_check(check.isel(distance_class=[k]), ax=ax)
        ax.set_ylim(top=highest_chance(check))
        if k < count - 1 and (legend := ax.get_legend()) is not None:
            legend.remove()

    return [picture(partial(draw, k), _SMALL) for k in range(count)]


def stability(result: Result) -> list[str]:
    """The tail of a series against its threshold, likewise as a picture for each panel."""
    table = result.margins.stability(_STABLE_PERIOD)
    return [picture(partial(stability_panel, table, _STABLE_PERIOD, name)) for name in PANELS]


def fit_by_region(result: Result) -> list[str]:
    """The data's extremal coefficients against the model's, in each of the largest regions."""
    canvas = canvas_of(result)
    pictures = []
    for region in np.argsort(-np.bincount(canvas.labels), kind="stable")[:_MOST_FITS]:
        name = f"region {canvas.names[region]}" if len(canvas.names) > 1 else "all sites"
        by = np.where(canvas.labels == region, name, np.array(None))
        pictures.append(picture(partial(_fit, result, by), _SMALL))
    return pictures


def _fit(result: Result, by: np.ndarray, ax: Axes) -> None:
    plots.coefficient_fit(result, by=by, ax=ax)


def _examples(result: Result, examples: Examples, ax: Axes) -> None:
    canvas = canvas_of(result)
    if canvas.gradual or len(canvas.names) == 1:
        canvas.backdrop(ax)
        canvas.dots(ax)
    else:
        canvas.outline(ax, "0.5", facecolors=region_colours(canvas), alpha=0.45)
    west, south, east, north = examples.box
    ax.add_patch(Rectangle((west, south), east - west, north - south, fill=False, ls="--", ec=INK))
    ax.plot(*canvas.points[examples.group].T, "^", color="white", mec=INK, ms=6)
    for letter, pair in zip(ascii_uppercase, examples.pairs, strict=False):
        ends = canvas.points[list(pair)]
        ax.plot(*ends.T, "o-", color=INK, ms=3.5, lw=1.3)
        across = np.diff(ends, axis=0)[0, ::-1] * [canvas.aspect, -1]
        ax.annotate(
            letter,
            ends.mean(axis=0),
            9 * across / np.hypot(*across),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
        )
    canvas.frame(ax, "Where the examples are", dependence=False)
