"""From unit Fréchet values and from return periods to the data's units, at the fitted sites."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_nsbr._margins.empirical import ranks
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.levels import levels_with_bounds
from bayes_nsbr._types import Floats, Ints

if TYPE_CHECKING:
    from bayes_nsbr._margins.margins import Margins


def data_values(
    margins: Margins, z: Floats, sites: Ints, rows: Ints | None = None, draw: Floats | None = None
) -> Floats:
    """`Margins.to_data` without labels or checks, for `z` (..., row, site).

    `rows` holds the position in the climate of one block, or of one a row. `draw` comes from
    `draw_margins`.
    """
    model = margins._model
    if margins.kind == "frechet":
        return margins._sign * z
    if model is None:
        return margins._sign * ranks.empirical_values(margins.maxima.values[:, sites], z, draw)
    design = margins._design.take(rows) if model.design.varies else model.design
    coefficients = model.coefficients if draw is None else draw
    values = model.lower_tail.take(sites).values(z, design.evaluate(coefficients[sites]))
    return margins._sign * values.reshape(z.shape)


def bounded_levels(margins: Margins, period: float, probability: float = 0.95) -> Floats:
    """(3, site): each level with its lower and upper bound, negated for minima."""
    model = margins._model
    if margins.kind == "frechet":
        return np.full((3, margins.maxima.sizes["site"]), np.exp(gev.log_level(period)))
    if model is None:
        levels = ranks.empirical_levels(margins.maxima.values, period, probability)
        return np.clip(levels, *margins._limits)
    fit = margins._design, model.coefficients, model.covariance
    return levels_with_bounds(*fit, period, probability, model.lower_tail)
