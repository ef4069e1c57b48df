"""The values behind a record's rounded ones and its zeros, drawn under a fitted GEV."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr._margins.empirical.ties import GUMBEL, NORMAL, draw_within, resolution
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.dry import dry_share
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.sitewise import fit_sites, invert_each
from bayes_nsbr._margins.spatial import coordinates


def break_ties(
    model: GevModel, maxima: xr.DataArray, ties: str, rng: np.random.Generator
) -> GevModel:
    """Draw the unrounded values, and fit the site-wise `model` to them if it is regularised.

    A fit to the rounded values has errors of its own at each site, which act as a nugget.
    """
    drawn = _draw_untied(model, maxima, ties, rng)
    if drawn is model or np.isnan(model.shape_centre):
        return drawn
    mode, information, converged = fit_sites(drawn.objective(maxima))
    return replace(
        drawn,
        coefficients=np.where(converged[:, None], mode, model.coefficients),
        covariance=np.where(converged[:, None, None], invert_each(information), model.covariance),
    )


def _draw_untied(
    model: GevModel, maxima: xr.DataArray, ties: str, rng: np.random.Generator
) -> GevModel:
    """Move each rounded value within its rounding interval, and each zero below the censor."""
    values = maxima.values
    step = resolution(values, model.censor) if ties != "average" else np.zeros(values.shape[1])
    zero = values < model.censor
    if not (step.any() or zero.any()):
        return model
    low = np.where(zero, -np.inf, np.maximum(values - step / 2, model.censor))
    high = np.where(zero, model.censor, values + step / 2)
    parameters = model.design.evaluate(model.coefficients)
    tail = model.lower_tail
    lower, upper = (
        gev.probability(gev.log_frechet(tail.standardised(bound, parameters), parameters[2]))
        for bound in (low, high)
    )
    points = coordinates.points(maxima)
    dry = model.dry
    if dry is not None:
        lower = np.where(zero, 0.0, dry + (1 - dry) * lower)
        upper = np.where(zero, dry, dry + (1 - dry) * upper)
    if zero.any():
        # Zeros reach to the end of the lower tail, which normal errors in log z would overfill.
        drawn = draw_within(lower, upper, points, ties, NORMAL, rng)
        lower, upper = np.where(zero, drawn, lower), np.where(zero, drawn, upper)
    drawn = np.clip(draw_within(lower, upper, points, ties, GUMBEL, rng), 1e-300, 1 - 1e-16)
    wet = drawn if dry is None else np.clip((drawn - dry) / (1 - dry), 1e-300, 1 - 1e-16)
    untied = np.clip(tail.wet_values(-np.log(-np.log(wet)), parameters), low, high)
    if dry is not None:
        within = np.minimum(drawn / np.maximum(dry, 1e-12), 1 - 1e-9)
        untied = np.where(zero, within * model.censor, untied)
    return replace(model, untied=untied)


def with_dry_minima(
    model: GevModel, maxima: xr.DataArray, ties: str, rng: np.random.Generator
) -> GevModel:
    """The `model` of the minima above zero, with the zeros added as a point mass."""
    zero = maxima.values == 0
    dry = dry_share(maxima.values)
    chance = (1 - dry) * np.exp(-1 / model.frechet())
    lower, upper = np.where(zero, 1 - dry, chance), np.where(zero, 1.0, chance)
    drawn = draw_within(lower, upper, coordinates.points(maxima), ties, NORMAL, rng)
    within = np.clip(1 - (1 - drawn) / np.maximum(dry, 1e-12), 0, 1)
    # A value that was rounded to just above zero must stay there.
    untied = np.where(zero, within, np.minimum(model.untied, -1e-300))
    return replace(model, dry=dry, untied=untied)
