"""A warning for places whose elevation is not given, where it would matter."""

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._files.names import ELEVATIONS
from bayes_nsbr._margins.empirical.ties import nearest_others
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.levels import distinct_blocks, level
from bayes_nsbr._margins.prediction.nearby import Nearby
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._margins.prediction.surface import Interpolator
from bayes_nsbr._types import Floats

_NEIGHBOURS = 8
_FEWEST_SITES = 10
_CLEAR = 3.0  # standard errors of the slope
_MATTERS = 1 / 3  # of the gap between the 2-block and the 20-block level


def unknown_elevation(margins: Margins, places: Places, surface: Interpolator) -> list[str]:
    """A sentence, if levels change with elevation and the sites around some places differ in it.

    The slope comes from each site's differences from its neighbours, so that a gradient across
    the map does not pass for one with height.
    """
    name = _elevation_name(margins)
    if name is None or name in places.covariate_names:
        return []
    heights = margins.maxima[name].values.astype(float)
    known = surface.trusted & np.isfinite(heights)
    if known.sum() < _FEWEST_SITES:
        return []
    points = surface.points[known]
    heights = heights[known]
    model = surface.model
    blocks = distinct_blocks(model.design.average())
    usual, high = (level(*blocks, model.coefficients[known], period) for period in (2, 20))
    near = nearest_others(points, _NEIGHBOURS)
    rise = heights - heights[near].mean(axis=1)
    # The 2-block level is the better known, but rain's rare levels may change where it does not.
    slope = max((_clear_slope(rise, v - v[near].mean(axis=1)) for v in (usual, high)), key=abs)

    around = KDTree(points).query(places.points, _NEIGHBOURS)[1]
    relief = np.abs(heights[around] - heights[around].mean(axis=1, keepdims=True)).max(axis=1)
    # Close to a site, a place has about that site's elevation.
    no_terms = np.empty((len(relief), 0)), np.empty((len(points), 0))
    nearby = Nearby.of(places.points, no_terms[0], points, no_terms[1], known[known])
    change = abs(slope) * nearby.blend(relief, np.zeros(len(points)))
    matters = change > _MATTERS * np.median((high - usual)[around], axis=1)
    if not matters.any():
        return []
    units = "".join(f" {units}" for units in margins._units.values())
    return [
        f"Elevation matters at {matters.sum():,} of {len(matters):,} places, and is not given. "
        f"Levels {'rise' if margins._sign * slope > 0 else 'fall'} by about "
        f"{1000 * abs(slope):.3g}{units} for each 1,000 of {name!r}, and these places are taken "
        "to be as high as the sites around them. Give it with covariates=."
    ]


def _elevation_name(margins: Margins) -> str | None:
    for name, column in margins.maxima.coords.items():
        is_numeric = column.dims == ("site",) and column.dtype.kind in "iuf"
        if is_numeric and str(name).lower().startswith(ELEVATIONS):
            return str(name)
    return None


def _clear_slope(x: Floats, y: Floats) -> float:
    """Of `y` on `x` through the origin, or 0 if chance could explain it."""
    if not x.any():
        return 0.0
    slope = x @ y / (x @ x)
    error = np.linalg.norm(y - slope * x) / np.sqrt((len(x) - 2) * (x @ x))
    return float(slope) if abs(slope) > _CLEAR * error else 0.0
