"""How the number of regions was chosen, and how sure it is."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_nsbr._errors import InputError
from bayes_nsbr._result.access import require_result
from bayes_nsbr._result.result import Result
from bayes_nsbr._search.partition import Partition
from bayes_nsbr.plots._style import (
    FITTED,
    INK,
    MUTED,
    STATIONARY,
    finish,
    legend,
    panels,
    plain_log_ticks,
)


def search_path(result: Result | Partition, *, ax: Axes | None = None) -> Figure:
    """Each candidate's holdout score against its number of regions, with two standard errors.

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
    if not isinstance(result, Result | Partition):
        raise InputError(
            f"Pass what fit or find_partition returned, not a {type(result).__name__}."
        )
    path = result.search if isinstance(result, Result) else result.path
    if path is None:
        raise InputError("These regions were fixed in advance, so there is no search to plot.")
    figure, (ax,) = panels(ax)
    count = path["n_regions"].values
    chosen = path["chosen"].values.astype(bool)
    score = path["score"].values - path["score"].values.max()
    error = path["standard_error"].values
    ax.axhline(0, color=MUTED, linewidth=0.8)
    ax.errorbar(
        count, score, 2 * error, fmt="o-", color=FITTED, ms=4, lw=1, label="±2 standard errors"
    )
    text = f"this search's best: {count[chosen][0]}"
    if result.n_regions != count[chosen][0]:
        text += f"; the map has {result.n_regions}"
    ax.plot(
        count[chosen], score[chosen], "*", color=STATIONARY, mec=INK, ms=14, zorder=3, label=text
    )
    ax.set_xscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.18 * (high - low), high)  # room for the legend
    ticks = np.array([1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000])
    plain_log_ticks(ax.xaxis, 1, 100)
    within = ticks[(ticks >= count.min()) & (ticks <= count.max())]
    ax.set_xticks(within if len(within) > 1 else np.unique(count[[0, -1]]))
    finish(ax, "The search's path", "number of regions", "holdout log-likelihood, less the best")
    legend(ax, loc="lower right")
    return figure


def n_regions(result: Result, *, ax: Axes | None = None) -> Figure:
    """A bar chart of the probability of each number of regions.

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
    figure, (ax,) = panels(ax)
    chances = result.n_regions_probability
    counts = chances["n_regions"].values
    ax.bar(counts, chances.values, color=FITTED)
    ax.set_xlim(max(0.4, counts.min() - 1.6), counts.max() + 1.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    finish(ax, "How many regions?", "number of regions", "probability")
    return figure
