"""A map of one event or block between the gauges."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._result.access import cells_of, require_result, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._seeds import Seed
from bayes_nsbr._simulation.footprints.observation import Observation
from bayes_nsbr._simulation.footprints.simulate import simulate_footprint
from bayes_nsbr._types import Floats
from bayes_nsbr.plots._canvas import MOST_DOTS, Canvas, canvas_of
from bayes_nsbr.plots._style import label, panels

_PIXELS = 3000
_FIELDS = 1000


def footprint(
    result: Result,
    observed: Any,
    *,
    quantile: float = 0.5,
    time: Any = None,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Figure:
    """A map of one event or block between the gauges, with each gauge's value as a dot.

    The ground shows a quantile, place by place, of 1,000 fields from `simulate_footprint` without
    covariates. It is smoother than any one field, and so than the event itself.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    observed, time
        The event or block, as in `simulate_footprint`.
    quantile
        By default the median. 0.05 and 0.95 bound what the gauges leave open.
    seed
        That of the fields.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    if not isinstance(quantile, Real) or not 0 < float(quantile) < 1:
        raise InputError(f"quantile must lie between 0 and 1, not {quantile!r}.")
    observation = Observation.of(result, observed, time)
    canvas = canvas_of(result)
    x, y, ground = _ground(result, canvas, quantile, observed=observed, time=time, seed=seed)

    shown = np.append(ground, observation.values)
    low, high = np.nanmin(shown), np.nanmax(shown)
    # On a plain scale, the peak of a storm would leave all the rest one colour.
    is_peaked = 0 <= 20 * low < high
    style: dict[str, Any] = {
        "cmap": "viridis" if result.margins._sign > 0 else "viridis_r",
        "norm": PowerNorm(0.5, low, high) if is_peaked else Normalize(low, high),
    }
    figure, (ax,) = panels(ax, size=canvas.size)
    canvas.ground(ax, x, y, ground, **style)
    present = ~np.isnan(observation.values)
    east, north = canvas.points[present].T
    size = float(np.clip(4000 / len(east), 2, 30))
    edge = 0.6 if len(east) <= MOST_DOTS else 0
    dots = ax.scatter(east, north, size, observation.values[present], ec="white", lw=edge, **style)
    dots.set_zorder(2)
    units = result.margins.maxima.attrs.get("units")
    canvas.colour_bar(ax, dots, label=label(units) if units else "units of the data")
    what = "median" if quantile == 0.5 else f"{quantile:g} quantile"
    when = "" if observation.label is None else f" of {label(observation.label)}"
    canvas.frame(ax, f"The {what} footprint{when}", dependence=False)
    return figure


def _ground(result: Result, canvas: Canvas, quantile: float, **event: Any) -> tuple[Floats, ...]:
    """A grid's axes and the fields' quantile, which is NaN off the covered area."""
    x, y = canvas.grid(_PIXELS)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    inside = cells_of(result).covers(points)
    ground = np.full(len(points), np.nan)
    if canvas.spherical:
        points[:, 0] = (points[:, 0] + 180) % 360 - 180
    if inside.any():
        where: dict[str, Any] = dict(zip(sites_of(result).axes, points[inside].T, strict=True))
        with warnings.catch_warnings():
            # The map's own pixels are no choice of the user's. Other doubts are passed on.
            warnings.filterwarnings("ignore", "The .* (extrapolated at|fitted with)", DataWarning)
            fields = simulate_footprint(result, n=_FIELDS, **event, **where)
        ground[inside] = np.quantile(fields.values, quantile, axis=0)
    return x, y, ground.reshape(len(y), len(x))
