"""The tail of a series against its threshold."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._result.result import Result
from bayes_nsbr.plots._style import (
    FITTED,
    INK,
    MANY_AXES,
    finish,
    label,
    legend,
    panels,
    plain_log_ticks,
)

PANELS = {"shape": ("shape", "shape_lower", "shape_upper"), "level": ("level", "lower", "upper")}


def threshold_stability(
    result: Result | Margins, period: float = 100, *, ax: MANY_AXES = None
) -> Figure:
    """The pooled shape and a return level against the threshold, as means over the sites.

    To the right of a threshold that is high enough, both stay level within their intervals. The
    numbers are those of `Margins.stability`.

    Parameters
    ----------
    result
        A fit to a series, or its margins from `fit_margins`.
    period
        Of the return level, in years.
    ax
        Two axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    margins = result.margins if isinstance(result, Result) else result
    if not isinstance(margins, Margins):
        raise InputError(
            f"Pass what fit_events or fit_margins returned, not a {type(result).__name__}."
        )
    table = margins.stability(period)
    figure, axes = panels(ax, len(PANELS))
    for one, name in zip(axes, PANELS, strict=True):
        stability_panel(table, period, name, one)
    return figure


def stability_panel(table: xr.Dataset, period: float, name: str, ax: Axes) -> None:
    """One of the `PANELS`, from what `Margins.stability` gave for this `period`."""
    percent = 100 * (1 - table["threshold"].values)
    start = 100 * (1 - table.attrs["tail_threshold"])
    middle, lower, upper = (table[column].values for column in PANELS[name])
    ax.fill_between(percent, lower, upper, color=FITTED, alpha=0.18, linewidth=0)
    ax.plot(percent, middle, "o-", color=FITTED, markersize=4, label="mean site, 95% interval")
    ax.axvline(start, ymax=0.84, color=INK, linestyle="--", lw=0.8, label=f"fitted: {start:.2g}%")
    low, high = ax.get_ylim()
    ax.set(xscale="log", ylim=(low, high + 0.2 * (high - low)))  # room for the legend
    ax.xaxis.set_inverted(True)
    plain_log_ticks(ax.xaxis, *np.sort(ax.get_xlim()))
    x = "events beyond the threshold (%)"
    if name == "shape":
        finish(ax, "Shape of the tail", x, "shape")
        legend(ax, loc="upper left")
    else:
        units = label(table["level"].attrs.get("units") or "units of the data")
        finish(ax, f"The {period:g}-year level", x, f"level ({units})")
