"""The tail of a series against its threshold."""

import numpy as np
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
    start = table.attrs["tail_threshold"]
    percent = 100 * (1 - table["threshold"].values)
    units = table["level"].attrs.get("units")
    charts = {
        ("shape", "shape_lower", "shape_upper"): ("Shape of the tail", "shape"),
        ("level", "lower", "upper"): (
            f"The {period:g}-year level",
            f"level ({label(units) if units else 'units of the data'})",
        ),
    }
    figure, axes = panels(ax, 2)
    for one, (names, (title, y)) in zip(axes, charts.items(), strict=True):
        middle, lower, upper = (table[name].values for name in names)
        one.fill_between(percent, lower, upper, color=FITTED, alpha=0.18, linewidth=0)
        one.plot(percent, middle, "o-", color=FITTED, markersize=4, label="mean site, 95% interval")
        one.axvline(
            100 * (1 - start), color=INK, linestyle="--", lw=0.8, label=f"fitted, {start:.4g}"
        )
        one.set_xscale("log")
        one.xaxis.set_inverted(True)
        plain_log_ticks(one.xaxis, *np.sort(one.get_xlim()))
        finish(one, title, "events beyond the threshold (%)", y)
    legend(axes[0], loc="best")
    return figure
