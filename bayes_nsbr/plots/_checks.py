"""The model against the data."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayes_nsbr._checks.madogram_check import groups_of, require_maxima
from bayes_nsbr._diagnostics.madogram import madogram_coefficient
from bayes_nsbr._diagnostics.replicates import pairs_within, some_sites
from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.arguments import site_positions
from bayes_nsbr._margins.diagnostics import qq_table
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._result.access import MODELS, draws_of, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import block_noun, number
from bayes_nsbr._types import Floats
from bayes_nsbr.plots._style import (
    CHART,
    FITTED,
    INK,
    MANY_AXES,
    MUTED,
    STATIONARY,
    finish,
    label,
    legend,
    panels,
    plain_log_ticks,
)

SMALL = (3.4, 2.9)
_SITES = 60  # per group
_DRAWS = 50


def coefficient_fit(
    result: Result, *, by: str | ArrayLike | None = None, ax: MANY_AXES = None
) -> Figure:
    """Pairs' F-madogram extremal coefficients against the model's, a panel for each group.

    A group shows the pairs among up to 60 of its sites. The legend gives the mean absolute
    difference for the fitted and the stationary model. The model's value is the one that the
    F-madogram estimates, which for the max-mixture is not 2 Phi(a / 2).

    Parameters
    ----------
    result
        What `fit` or `load` returned. For a fit to events, use `tail_check`.
    by
        The name of a column of `result.sites`, such as "region", or a label per site.
    ax
        Axes to draw in, one for each group. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_maxima(result, "coefficient_fit")
    where = sites_of(result)
    z = result.margins.frechet.values
    codes, names = groups_of(result, by)
    figure, axes = panels(ax, len(names), CHART if len(names) == 1 else SMALL, 4)
    rng = np.random.default_rng(0)  # The same picture every time.
    for group, (one, name) in enumerate(zip(axes, names, strict=True)):
        index = some_sites(where.points, (codes == group) - 1, _SITES, rng)
        pairs = pairs_within(codes[index])
        observed = madogram_coefficient(z[:, index], pairs)
        pairs, observed = pairs[np.isfinite(observed)], observed[np.isfinite(observed)]
        prefix = f"{label(by, 12)} " if isinstance(by, str) else ""
        title = "Extremal coefficients of pairs" if by is None else prefix + label(name, 20)
        finish(one, title, "model", "data (F-madogram)")
        one.set(xlim=(0.98, 2.02), ylim=(0.98, 2.02))
        if not len(pairs):
            one.text(1.5, 1.5, "no pairs", ha="center", color=MUTED)
            continue
        for model, colour, marker in zip(MODELS, (FITTED, STATIONARY), "o^", strict=True):
            draws = draws_of(result, model).take(_DRAWS)
            fitted = np.median(draws.madogram_coefficient(*index[pairs].T), axis=0)
            text = f"{model}: off by {np.abs(fitted - observed).mean():.3f}"
            one.plot([], [], marker, color=colour, markersize=4, label=text)
            faint = float(np.clip(200 / len(pairs), 0.25, 0.9))
            (cloud,) = one.plot(fitted, observed, marker, color=colour, ms=2.5, mew=0, alpha=faint)
            cloud.set(rasterized=True, zorder=1 + (model == "fitted"))
        one.axline((1, 1), slope=1, color=INK, linewidth=0.8, zorder=3)
        legend(one, loc="lower right", handletextpad=0, borderaxespad=0)
    return figure


def madogram_check(check: xr.Dataset, *, ax: MANY_AXES = None) -> Figure:
    """The data's extremal coefficients by distance against replicates', a panel for each group.

    Parameters
    ----------
    check
        What `bayes_nsbr.madogram_check` returned.
    ax
        Axes to draw in, one for each group. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    if not isinstance(check, xr.Dataset) or "tail_probability" not in check or "chance" in check:
        raise InputError("check must be what bayes_nsbr.madogram_check returned.")
    tables = [check]
    if "group" in check.dims:
        tables = [check.isel(group=k) for k in range(check.sizes["group"])]
    figure, axes = panels(ax, len(tables), CHART if len(tables) == 1 else SMALL, 4)
    unit = check["distance"].attrs.get("units", "units of x and y")
    band_name = "95% of simulated records"
    band_name += ",\nat all distances at once" * ("simultaneous" in check.attrs)
    for one, table in zip(axes, tables, strict=True):
        title = "Dependence by distance"
        if "group" in table:
            title = (
                f"{label(check.attrs.get('by', 'group'), 12)} {label(table['group'].item(), 20)}"
            )
        table = table.dropna("distance_class")
        x, y = table["distance"].values, table["observed"].values
        band = table["lower"].values, table["upper"].values
        one.vlines(x, *band, color=FITTED, alpha=0.25, linewidth=3)
        one.fill_between(x, *band, color=FITTED, alpha=0.25, linewidth=0, label=band_name)
        one.plot(x, table["median"].values, color=FITTED)
        outside = (y < band[0]) | (y > band[1])
        one.plot(x[~outside], y[~outside], "o", color=INK, markersize=4, label="record")
        if outside.any():
            one.plot(x[outside], y[outside], "D", color=STATIONARY, ms=5, label="record, outside")
        one.set_xlim(left=0)
        one.locator_params(axis="x", nbins=5)
        if "period" in check.attrs:  # The report's check of a fit to events.
            statistic = f"{check.attrs['period']}-year extremes shared in one event"
            corner = "upper right"
            one.set_ylim(bottom=0)
        else:
            statistic = "mean extremal coefficient"
            corner = "lower right"
        finish(one, title, f"distance ({unit})", statistic)
        legend(one, loc=corner)
    return figure


def tail_check(check: xr.Dataset, *, ax: MANY_AXES = None) -> Figure:
    """The chance of sharing an exceedance against the return period, with the record's points.

    Ranking biases the points of a short record, so judge them by the bars and not by the curve.
    Where the curve goes beyond the record it is dashed, on grey.

    Parameters
    ----------
    check
        What `bayes_nsbr.tail_check` returned.
    ax
        Axes to draw in, one for each class of distance. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    if not isinstance(check, xr.Dataset) or not {"distance_class", "period"} <= set(check.dims):
        raise InputError("check must be what bayes_nsbr.tail_check returned.")
    figure, axes = panels(ax, check.sizes["distance_class"], SMALL, 4)
    period = check["period"].values
    record = check.attrs["record"]
    unit = check["distance"].attrs.get("units", "units")
    noun = block_noun(check.attrs.get("block"))
    sharing = "chance in the same event" if "together" in check.attrs else "chance of sharing"
    for k, one in enumerate(axes):
        own = {name: values.values for name, values in check.isel(distance_class=k).items()}
        band = own["chance_lower"], own["chance_upper"]
        one.fill_between(period, *band, color=FITTED, alpha=0.15, linewidth=0)
        steps = np.union1d(period, np.clip(record, period[0], period[-1]))
        curve = np.interp(np.log(steps), np.log(period), own["chance"])
        within = steps <= record
        one.plot(steps[within], curve[within], color=FITTED, label="model")
        if record < period[-1]:
            one.plot(steps[steps >= record], curve[steps >= record], "--", color=FITTED)
            one.axvspan(record, period[-1], color="0.93", zorder=0, label="beyond the record")
        bars = own["lower"], own["upper"]
        one.vlines(period, *bars, color=FITTED, alpha=0.45, lw=4, label="95% of simulated records")
        y = own["observed"]
        outside = (y < own["lower"]) | (y > own["upper"])
        one.plot(period[~outside], y[~outside], "o", color=INK, ms=4, label="record", clip_on=False)
        if outside.any():
            one.plot(period[outside], y[outside], "D", color=STATIONARY, ms=5, clip_on=False)
        one.set(xscale="log", ylim=(0, highest_chance(check)))
        plain_log_ticks(one.xaxis, 1, 1e4 if period[-1] > 100 * period[0] else 100)
        title = f"Sites about {number(own['distance'].item(), 2)} {unit} apart"
        finish(one, title, f"return period ({noun}s)", sharing)
    legend(axes[-1], loc="best")
    return figure


def highest_chance(check: xr.Dataset) -> float:
    """The top of a tail check's axis, with room for a legend. Single events are seldom shared."""
    shown = check[["observed", "upper", "chance_upper"]].to_dataarray()
    return float(np.clip(1.3 * shown.max().item(), 0.01, 1))


def margins_qq(
    result: Result | Margins, site: str | int | None = None, *, ax: Axes | None = None
) -> Figure:
    """The fitted margins' QQ plot on the Gumbel scale, with a pointwise 95% band.

    Rank margins lie on the line by construction. For a series, the plot is of its yearly maxima.

    Parameters
    ----------
    result
        What `fit`, `load` or `fit_margins` returned.
    site
        An id or a position, to show every block there. By default, how the sites' curves spread.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    margins = result.margins if isinstance(result, Result) else result
    if not isinstance(margins, Margins):
        raise InputError(f"Pass what fit or fit_margins returned, not a {type(result).__name__}.")
    z = margins.frechet.values
    if site is not None:
        if np.size(site) != 1:
            raise InputError(f"site must be one site, not {np.size(site)}.")
        (k,) = site_positions(margins.maxima, site)
        z = z[:, [k]]
    figure, (ax,) = panels(ax)
    counts = np.isfinite(z).sum(axis=0)
    typical = qq_table(np.ones((int(np.median(counts)), 1)), 0.95)
    expected, lower, upper = (typical[key][:, 0] for key in ("expected", "lower", "upper"))
    ax.fill_between(expected, lower, upper, color="0.88", label="95% band for one site")
    ax.plot(expected, expected, color=INK, linewidth=0.8)
    if site is None:
        low, middle, high = np.nanquantile(_at(expected, z), [0.025, 0.5, 0.975], axis=0)
        ax.plot(expected, middle, "o", color=FITTED, markersize=3, label="median site")
        ax.plot(expected, low, "--", color=FITTED, linewidth=1, label="95% of the sites")
        ax.plot(expected, high, "--", color=FITTED, linewidth=1)
        title = "Margins at all sites"
    else:
        observed = np.sort(np.log(z[np.isfinite(z)]))
        points = "blocks" if margins.series is None else "years"
        ax.plot(expected, observed, "o", color=FITTED, markersize=3, label=points)
        title = f"Margin at site {label(margins.maxima['site'].values[k])}"
    finish(ax, title, "expected (Gumbel scale)", "observed (Gumbel scale)")
    legend(ax, loc="upper left")
    return figure


def _at(expected: Floats, z: Floats) -> Floats:
    """Each site's QQ curve (site, rank) at `expected`, as records differ in length."""
    table = qq_table(z, 0.95)
    return np.array(
        [
            np.interp(expected, x[np.isfinite(x)], y[np.isfinite(x)], np.nan, np.nan)
            for x, y in zip(table["expected"].T, table["observed"].T, strict=True)
            if np.isfinite(x).any()
        ]
    )
