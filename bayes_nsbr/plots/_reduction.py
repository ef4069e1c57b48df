"""The areal reduction factor against the size of the area."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_nsbr._errors import InputError
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr.plots._style import finish, legend, panels, plain_log_ticks

# Paul Tol's "bright" scheme, with a marker each for print in grey.
_COLOURS = ("#4477AA", "#EE6677", "#228833", "#CCBB44", "#66CCEE", "#AA3377")
_MARKERS = "o^sDvP"


def reduction_factor(tables: Sequence[xr.Dataset], *, ax: Axes | None = None) -> Figure:
    """The fitted areal reduction factor against the area's size, with a line for each period.

    Parameters
    ----------
    tables
        What `areal_return_level` returned for each of several areas, for the same periods, from a
        fit of events.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    is_list = isinstance(tables, list | tuple) and len(tables) > 1
    if not is_list or not all(isinstance(table, xr.Dataset) for table in tables):
        raise InputError(
            "tables must be a list of answers of areal_return_level, for two areas or more."
        )
    if not all("reduction_factor" in table and "area" in table.attrs for table in tables):
        raise InputError(
            "A table has no reduction factor. Only the mean has one, in a fit of events to "
            "something with a true zero."
        )
    periods = np.atleast_1d(tables[0]["period"])
    if not all(np.array_equal(np.atleast_1d(table["period"]), periods) for table in tables):
        raise InputError("The tables have different periods. Ask for the same in every area.")
    figure, (ax,) = panels(ax)
    tables = sorted(tables, key=lambda table: table.attrs["area"])
    fitted = [table.sel(model="fitted") if "model" in table.dims else table for table in tables]
    size = [table.attrs["area"] for table in tables]
    middle, lower, upper = (
        np.column_stack([np.atleast_1d(table[f"reduction_factor{suffix}"]) for table in fitted])
        for suffix in BOUNDS
    )
    for k, period in enumerate(periods):
        colour = _COLOURS[k % len(_COLOURS)]
        marker = _MARKERS[k % len(_MARKERS)]
        ax.fill_between(size, lower[k], upper[k], color=colour, alpha=0.18, linewidth=0)
        ax.plot(size, middle[k], color=colour, marker=marker, ms=4, label=f"{period:g} years")
    ax.set_xscale("log")
    plain_log_ticks(ax.xaxis, size[0], size[-1])
    units = tables[0].attrs.get("area_units", "square units of x and y")
    finish(
        ax,
        "Areal reduction factor, 95% intervals",
        f"area ({units})",
        "area's level over a point's",
    )
    legend(ax)
    return figure
