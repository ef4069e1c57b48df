"""A map of the margins' trend, or of a covariate's effect."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._result.access import require_result
from bayes_nsbr._result.result import Result
from bayes_nsbr.plots._canvas import MOST_DOTS, canvas_of
from bayes_nsbr.plots._style import INK, label, panels

_COLOURS = "RdBu_r"


def trend(result: Result, slope: str | None = None, *, ax: Axes | None = None) -> Figure:
    """A map of how each site's margin changes with time, or with a covariate.

    A site is a large dot if its 95% interval excludes 0, and otherwise a small one. More than
    1,500 sites fill their own cells.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned, with a trend or a covariate over time.
    slope
        Its name in `Margins.parameters`, such as "location_trend". By default the first.
    ax
        Axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    require_result(result)
    effects = {effect.name: effect for effect in result.margins._effects}
    if not effects:
        raise InputError("These margins have no trend. Fit with trend=True or a covariate.")
    slope = next(iter(effects)) if slope is None else slope
    require_choice("slope", slope, effects)
    effect = effects[slope]
    values = effect.at_sites[0]
    units = result.margins._units.get("units", "units of the data")
    if effect.of_scale:
        values = 100 * np.expm1(values)
        units = "percent"
    reach = float(np.quantile(np.abs(values), 0.98))  # One wild site must not bleach the others.
    norm = Normalize(-reach, reach)
    name = f"{label(units)} {label(effect.per, 40)}"
    title = f"Change in the margins' {'scale' if effect.of_scale else 'location'}"

    canvas = canvas_of(result)
    figure, (ax,) = panels(ax, size=canvas.size)
    if len(values) > MOST_DOTS:
        canvas.shade(ax, values, _COLOURS, norm, name, outlined=False)
    else:
        canvas.backdrop(ax)
        size = np.clip(8000 / len(values), 10, 60) * np.where(
            effect.rising | effect.falling, 1, 0.3
        )
        x, y = canvas.points.T
        dots = ax.scatter(x, y, size, values, cmap=_COLOURS, norm=norm, edgecolors=INK, lw=0.3)
        dots.set_zorder(2)
        canvas.colour_bar(ax, dots, label=name)
        title += "; large dots are clear"
    canvas.frame(ax, title, dependence=False)
    return figure
