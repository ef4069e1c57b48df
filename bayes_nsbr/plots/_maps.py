"""Maps of the regions, their parameters and their uncertainty."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_nsbr._diagnostics import recovery
from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.graphs import region_edges
from bayes_nsbr._result.access import draws_of, require_result, sites_of
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import block_noun, distance_unit, plural, site_name
from bayes_nsbr._risk.arguments import one_site
from bayes_nsbr._search.partition import Partition
from bayes_nsbr._types import Floats
from bayes_nsbr.plots._canvas import Canvas, canvas_of
from bayes_nsbr.plots._style import INK, MANY_AXES, REGIONS, label, panels, plain_log_ticks

_MOST_LABELS = 40
_VALUES = 2_000_000  # draws x sites in a map of extremal coefficients
_SHOWN = {
    "median": ("", "posterior median"),
    "lower": ("_lower", "lower 95% bound"),
    "upper": ("_upper", "upper 95% bound"),
    "uncertainty": ("", "width of the 95% interval"),
}


def regions(result: Result | Partition, *, ax: Axes | None = None) -> Figure:
    """The representative regions as polygons, with their names and the sites.

    Regions that only summarise a gradual change are pale, and have no outlines.

    Parameters
    ----------
    result
        What `fit`, `load` or `find_partition` returned.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    canvas = canvas_of(result)
    figure, (ax,) = panels(ax, size=canvas.size)
    canvas.outline(ax, facecolors=region_colours(canvas), alpha=0.5 if canvas.gradual else None)
    canvas.dots(ax)
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    if len(canvas.names) <= _MOST_LABELS:
        for name, shape in zip(canvas.names, canvas.shapes, strict=True):
            for x, y in _label_places(shape, canvas.aspect):
                text = label(name, 18)
                ax.text(x, y, text, ha="center", va="center", size="small", color=INK, bbox=box)
    title = plural(len(canvas.names), "region")
    if canvas.undecided and not canvas.gradual and len(canvas.names) > 1:
        title += "\nThe boundaries may not be real"
    canvas.frame(ax, f"A summary in {title}" if canvas.gradual else title)
    return figure


def region_colours(canvas: Canvas) -> list[str]:
    """A colour per region. Where colours must repeat, neighbours still differ if they can."""
    edges = region_edges(canvas.labels, canvas.cells.edges)
    chosen = np.full(len(canvas.names), -1)
    for region in range(len(chosen)):
        beside = chosen[edges[(edges == region).any(axis=1)]]
        cost = [
            len(chosen) * (beside == k).sum() + (chosen == k).sum() for k in range(len(REGIONS))
        ]
        chosen[region] = np.argmin(cost)
    return [REGIONS[k] for k in chosen]


def _label_places(shape: shapely.Geometry, aspect: float) -> list[Floats]:
    """A central, roomy point in each sizeable part of a shape."""
    parts = shapely.get_parts(shapely.transform(shape, lambda points: points * [1, aspect]))
    large = [p for p in parts if p.area > 0 and p.area >= 0.15 * shapely.area(parts).max()]
    places = []
    for part in large:
        radius = shapely.maximum_inscribed_circle(part, np.sqrt(part.area) / 50)
        middle = part.centroid
        roomy = part.contains(middle) and part.boundary.distance(middle) > 0.8 * radius.length
        places.append(np.array((middle if roomy else radius).coords[0]) / [1, aspect])
    return places


def parameter(
    result: Result,
    name: str,
    *,
    show: str | Sequence[str] = ("median", "uncertainty"),
    ax: MANY_AXES = None,
) -> Figure:
    """Maps of one measure of the dependence, averaged over the structures and the partitions.

    Grey is infinite: the chance of sharing an extreme never falls to a half.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    name
        "half_distance", "shared_chance", "sill" or "range", as in `result.sites`.
    show
        The panels. "median", "lower" and "upper" (the 95% bounds) share one colour scale.
        "uncertainty" is the upper bound over the lower, or for the chance their difference.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> figure = nsbr.plots.parameter(result, "half_distance", show="median")
    >>> figure.axes[0].get_title("left")
    'Half distance: posterior median'
    """
    require_result(result)
    require_choice("name", name, ("half_distance", "shared_chance", "sill", "range"))
    shown = list(show) if isinstance(show, Iterable) and not isinstance(show, str) else [show]
    if not shown:
        raise InputError(f"show is empty. Choose from {', '.join(_SHOWN)}.")
    for view in shown:
        require_choice("show", view, _SHOWN)
    canvas = canvas_of(result)
    table = result.sites
    figure, axes = panels(ax, len(shown), canvas.size)
    values = {view: table[name + _SHOWN[view][0]].values for view in shown if view != "uncertainty"}
    lower, upper = table[f"{name}_lower"].values, table[f"{name}_upper"].values
    for one, view in zip(axes, shown, strict=True):
        if name == "shared_chance" and view == "uncertainty":
            widest = max(0.2, (upper - lower).max())
            norm = Normalize(0, widest)
            _percent_ticks(canvas.shade(one, upper - lower, "Purples", norm, "upper - lower bound"))
        elif name == "shared_chance":
            low, high = np.quantile(list(values.values()), [0, 1])
            # A trifling spread must not fill the scale.
            room = max(0, min(0.1, high / 4) - (high - low) / 2)
            norm = Normalize(max(0, low - room), min(1, high + room))
            text = _scale_name(result, name)
            _percent_ticks(canvas.shade(one, values[view], "viridis", norm, text))
        elif view == "uncertainty":
            known = (lower > 0) & np.isfinite(upper)
            ratio = np.divide(upper, lower, np.full(len(upper), np.inf), where=known)
            norm = LogNorm(1, ratio[known].max(initial=4))
            text = "upper bound / lower bound"
            # A pale grey would pass for the narrowest intervals.
            _log_ticks(canvas.shade(one, ratio, "Purples", norm, text, grey="0.35"))
        else:
            norm = _log_scale(np.ravel(list(values.values())))
            text = _scale_name(result, name)
            positive = np.maximum(values[view], norm.vmin / 2)  # 0 lies below a log scale.
            _log_ticks(canvas.shade(one, positive, "viridis", norm, text))
        canvas.frame(one, f"{name.capitalize().replace('_', ' ')}: {_SHOWN[view][1]}")
    return figure


def _log_scale(values: Floats) -> Any:
    """A colour scale over the positive, finite values, which a trifling spread does not fill."""
    usable = values[np.isfinite(values) & (values > 0)]
    low, high = (usable.min(), usable.max()) if len(usable) else (1, 1)
    room = np.sqrt(max(1, 2 * low / high))
    return LogNorm(low / room, high * room)


def _percent_ticks(bar: Colorbar) -> None:
    bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    bar.formatter = FuncFormatter(lambda share, _: f"{100 * share:.3g}%")


def _log_ticks(bar: Colorbar) -> None:
    along = bar.ax.yaxis if bar.orientation == "vertical" else bar.ax.xaxis
    plain_log_ticks(along, *along.get_view_interval())


def _scale_name(result: Result, name: str) -> str:
    if name == "shared_chance":
        noun = block_noun(result.margins.maxima.attrs.get("block"))
        distance = f"{result.sites[name].attrs['distance']:g}" + " km" * sites_of(result).spherical
        same = "" if result.margins.series is None else " in one event"
        return f"{PERIOD}-{noun} extreme{same}, {distance} apart"
    return name if name == "sill" else f"{name.replace('_', ' ')} ({distance_unit(result)})"


def boundary_probability(result: Result, *, ax: Axes | None = None) -> Figure:
    """A map of the probability that each site's cell touches another region.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    values = result.sites["boundary_probability"].values
    return _shaded(result, ax, values, "Oranges", (0, 1), "probability", "Chance of a boundary")


def same_region_probability(result: Result, site: str | int, *, ax: Axes | None = None) -> Figure:
    """A map of the probability that each site shares a region with `site`.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    site
        An id or a position.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    k = one_site(result, site, "site")
    values = result.same_region_probability(k, np.arange(len(sites_of(result))))
    title = f"Chance of sharing a region with site {label(site_name(sites_of(result), k), 20)}"
    return _shaded(result, ax, values, "Blues", (0, 1), "probability", title, k)


def extremal_coefficient(result: Result, site: str | int, *, ax: Axes | None = None) -> Figure:
    """A map of the posterior median extremal coefficient between each site and `site`.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    site
        An id or a position.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    k = one_site(result, site, "site")
    every = np.arange(len(sites_of(result)))
    draws = draws_of(result).take(int(np.clip(_VALUES // len(every), 50, 500)))
    values = 2 * ndtr(np.median(draws.a(k, every), axis=0) / 2)
    title = f"Extremal coefficient with site {label(site_name(sites_of(result), k), 20)}"
    return _shaded(result, ax, values, "YlGnBu_r", (1, 2), "1: together, 2: independent", title, k)


def local_rand_index(
    result: Result | Partition, truth: ArrayLike, *, ax: Axes | None = None
) -> Figure:
    """A map of where the regions agree with known ones. 1 is full agreement.

    Parameters
    ----------
    result
        What `fit`, `load` or `find_partition` returned.
    truth
        A label per site.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    values = recovery.local_rand_index(canvas_of(result).regions, truth).values
    title = f"Agreement with the truth: Rand index {values.mean():.3f}"
    limits = (min(0.5, values.min()), 1)
    return _shaded(result, ax, values, "Oranges_r", limits, "local Rand index", title)


def _shaded(
    found: Result | Partition,
    ax: Axes | None,
    values: Floats,
    colours: str,
    limits: tuple[float, float],
    name: str,
    title: str,
    site: int | None = None,
) -> Figure:
    canvas = canvas_of(found)
    figure, (ax,) = panels(ax, size=canvas.size)
    canvas.shade(ax, values, colours, Normalize(*limits), name)
    if site is not None:
        canvas.star(ax, site)
    canvas.frame(ax, title)
    return figure
