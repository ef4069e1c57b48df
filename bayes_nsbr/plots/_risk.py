"""Risk against the return period."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_nsbr._errors import InputError
from bayes_nsbr._result.access import MODELS
from bayes_nsbr._result.text import block_noun, plural
from bayes_nsbr.plots._style import (
    FITTED,
    INK,
    MUTED,
    STATIONARY,
    finish,
    label,
    legend,
    panels,
    plain_log_ticks,
)


def risk(table: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """A joint risk against the return period, under the fitted and the stationary model.

    Areal levels of events are shown with the record's own.

    Parameters
    ----------
    table
        What `areal_return_level` or `exceedance_probability` returned for a list of periods.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    if not isinstance(table, xr.Dataset) or "mc_error" not in table or "model" not in table.dims:
        raise InputError(
            "table must be what areal_return_level or exceedance_probability returned."
        )
    if table.sizes.get("period", 1) < 2:
        raise InputError("table has one period. Ask for a list, such as period=[2, 10, 100].")
    figure, (ax,) = panels(ax)
    table, name = table.sortby("period"), "level" if "level" in table else "probability"
    period = table["period"].values
    for model, colour, line in zip(MODELS, (FITTED, STATIONARY), ("o-", "^--"), strict=True):
        middle, *band = (table[key].sel(model=model).values for key in (name, "lower", "upper"))
        ax.fill_between(period, band[0], band[1], color=colour, alpha=0.18, linewidth=0)
        ax.plot(period, middle, line, color=colour, markersize=4, label=f"{model}, 95% interval")
    if name == "level":
        statistic = table.attrs["statistic"]
        title = f"Return level of the area's {statistic}{'' if statistic == 'mean' else 'imum'}"
        title += " in one event" if table.attrs.get("together") == "event" else ""
        if "record" in table and table["record"].notnull().any():
            ax.plot(period, table["record"].values, "x", color=INK, label="record, at its sites")
        if not (climate := table.attrs.get("climate", "steady")).endswith("steady"):
            title += f"\nin the climate of {label(climate, 50)}"
        units = table[name].attrs.get("units")
        y = f"level ({label(units) if units else 'units of the data'})"
    else:
        ax.set_yscale("log")
        limits = ax.get_ylim()  # Independence may lie far below, and would squash the rest.
        ax.plot(period, table["independent"].values, ":", color=MUTED, label="independent sites")
        ax.set_ylim(
            limits[0] / 3, min(1.05, max(limits[1], 1.2 * table["independent"].max().item()))
        )
        plain_log_ticks(ax.yaxis, *ax.get_ylim())
        count = table.attrs["at_least"]
        size = len(table.attrs["sites"])
        some = "All" if count == size else "Any" if count == 1 else f"At least {count}"
        given = f", given {label(table.attrs['given'], 12)}" if "given" in table.attrs else ""
        title = f"{some} of {plural(size, 'site')} past the level{given}"
        y = "probability"
        if table.attrs.get("together") == "event":
            y = "chance in the same event" if given else "yearly chance of such an event"
    ax.set_xscale("log")
    plain_log_ticks(ax.xaxis, period[0], period[-1])
    finish(ax, title, f"return period ({block_noun(table.attrs.get('block'))}s)", y)
    legend(ax)
    return figure
