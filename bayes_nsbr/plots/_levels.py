"""A map of return levels."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._margins.prediction.levels import predict_return_level
from bayes_nsbr._margins.prediction.surface import surface_of
from bayes_nsbr._margins.prediction.validation import poor_interpolation
from bayes_nsbr._result.access import cells_of, require_result, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import block_noun
from bayes_nsbr._risk.arguments import checked_periods
from bayes_nsbr._types import Floats
from bayes_nsbr.plots._canvas import MOST_DOTS, Canvas, canvas_of
from bayes_nsbr.plots._style import INK, label, panels, plain_log_ticks

_PIXELS = 5000


def return_level(
    result: Result, period: float, *, time: Any = None, ax: Axes | None = None
) -> Figure:
    """A map of the level that is passed once in `period` blocks, with each site's own as a dot.

    The ground between the sites shows `predict_return_level`, without covariates. It stays blank
    for rank margins, and if left-out sites show that interpolation does not work. More than 1,500
    sites fill their own cells.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    period
        In blocks.
    time
        For margins that change with time, the climate, as in `Margins.return_level`.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    if len(checked_periods(period)) > 1:
        raise InputError(f"period must be one number of blocks, not {period!r}.")
    period = np.ravel(period)[0].item()
    margins = result.margins
    table = margins.return_level(period, time=time)
    own = table["level"].values
    canvas = canvas_of(result)
    if not np.isfinite(own).any():
        raise InputError("Rank margins give no level beyond the record. Ask for a shorter period.")
    ground = _ground(result, canvas, period, time) if len(own) <= MOST_DOTS else None
    low, high = np.nanmin(own), np.nanmax(own)
    norm = LogNorm(low, high) if 0 < 20 * low < high else Normalize(low, high)
    colours = "viridis" if margins._sign > 0 else "viridis_r"
    units = margins.maxima.attrs.get("units")
    name = f"level ({label(units) if units else 'units of the data'})"
    figure, (ax,) = panels(ax, size=canvas.size)
    if len(own) > MOST_DOTS:
        bar = canvas.shade(ax, own, colours, norm, name, outlined=False)
    else:
        if ground is None:
            canvas.backdrop(ax)
        else:
            canvas.ground(ax, *ground, cmap=colours, norm=norm)
        x, y, size = *canvas.points.T, float(np.clip(4000 / len(own), 5, 30))
        rim = INK if ground is None else "white"
        dots = ax.scatter(x, y, size, own, cmap=colours, norm=norm, edgecolors=rim, lw=0.4)
        dots.set_zorder(2)
        bar = canvas.colour_bar(ax, dots, label=name)
    if isinstance(norm, LogNorm):
        plain_log_ticks(bar.ax.yaxis if bar.orientation == "vertical" else bar.ax.xaxis, low, high)
    where = "at the sites" if ground is None else "at and between the sites"
    noun = block_noun(margins.maxima.attrs.get("block"))
    climate = f"\nin the climate of {label(table.attrs['climate'], 50)}" * margins._varies
    canvas.frame(ax, f"The {period:g}-{noun} level {where}{climate}", dependence=False)
    return figure


def interpolates(result: Result) -> bool | None:
    """Whether left-out sites show that interpolation works; None if it is not tried."""
    if result.margins.kind in ("rank", "frechet"):
        return None
    with suppress(InputError):  # too few sites, or too short records
        return not poor_interpolation(surface_of(result.margins, ()))
    return None


def _ground(
    result: Result, canvas: Canvas, period: float, time: Any
) -> tuple[Floats, Floats, Floats] | None:
    """A grid's axes and its levels, which are NaN off the covered area."""
    if not interpolates(result):
        return None
    x, y = canvas.grid(_PIXELS)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    inside = cells_of(result).covers(points)
    levels = np.full(len(points), np.nan)
    if not inside.any():
        return None
    if canvas.spherical:
        points[:, 0] = (points[:, 0] + 180) % 360 - 180
    where: dict[str, Any] = dict(zip(sites_of(result).axes, points[inside].T, strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        levels[inside] = predict_return_level(result, period, time=time, **where)["level"]
    return x, y, levels.reshape(len(y), len(x))
