"""A fitted GEV at every site: site-wise, with a pooled shape, or smoothed in space."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._margins.empirical.ties import GUMBEL, NORMAL, draw_within, resolution
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import Columns, Design
from bayes_nsbr._margins.parametric.dry import LowerTail, dry_share
from bayes_nsbr._margins.parametric.likelihood import SiteRecords, block_scores
from bayes_nsbr._margins.parametric.limits import UNLIMITED, Limits
from bayes_nsbr._margins.parametric.sitewise import Objective, fit_sites, invert_each
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.field import Lattice
from bayes_nsbr._margins.spatial.shape_field import Pooling
from bayes_nsbr._margins.spatial.smoother import Smoother
from bayes_nsbr._types import Bools, Floats

_BIAS_DRAWS = 20
_COVARIANCE_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Smoothing:
    """What Max-and-Smooth started from, and what it inferred."""

    mode: Floats  # (site, coefficient)
    covariance: Floats  # (site, coefficient, coefficient)
    hyperparameters: Floats  # (coefficient, 3)
    bias: Floats  # (site, coefficient): what was taken off the smoothed modes
    covariates: Floats  # (site, covariate)
    covariate_names: tuple[str, ...]
    trusted: Bools | None = None  # (site,): those that inform the fields, if not all do

    def smoother(self, maxima: xr.DataArray) -> Smoother:
        lattice = Lattice.of(coordinates.plane(maxima), self.covariates)
        return Smoother(lattice, self.mode, self.covariance, self.hyperparameters, self.trusted)


@dataclass(frozen=True, eq=False)
class GevModel:
    design: Design
    coefficients: Floats  # (site, coefficient)
    covariance: Floats  # (site, coefficient, coefficient)
    shape_centre: float  # of the prior; NaN for plain maximum likelihood
    censor: float  # values below it are zeros; -inf without them
    untied: Floats  # (time, site): the maxima with their ties broken
    smoothing: Smoothing | None = None
    pooling: Pooling | None = None
    pilot: bool = False  # whether the shape has the weak prior from which pooling starts
    # (site,): the chance of a dry block, where zeros are a point mass and not the GEV's lower
    # tail. `untied` then spreads them evenly from 0 to `censor`, or for minima from 0 to 1.
    dry: Floats | None = None
    threshold: Floats | None = None  # (site,): values below it are nearly dry
    # (site, time, coefficient): how far each block moves the coefficients. It is given if they
    # come from the tail of a series, and not from the likelihood of the maxima.
    influence: Floats | None = None
    limits: Limits = UNLIMITED

    @property
    def lower_tail(self) -> LowerTail:
        return LowerTail(self.censor, self.dry, self.threshold, self.limits)

    @property
    def sitewise(self) -> tuple[Floats, Floats]:
        """The coefficients and their covariance before any smoothing."""
        if self.smoothing is None:
            return self.coefficients, self.covariance
        return self.smoothing.mode, self.smoothing.covariance

    def objective(self, maxima: xr.DataArray) -> Objective:
        """Plain maximum likelihood takes the values as recorded; other fits take them untied."""
        values = maxima.values
        zero = self.lower_tail.is_zero(values)
        if not np.isnan(self.shape_centre):
            values = np.where(zero, values, self.untied)
        if self.dry is not None:
            values = np.where(zero, np.nan, values)
        return self.objective_of(values, slice(None), self.censor)

    def objective_of(
        self, values: Floats, sites: Any, censor: Floats | float = -np.inf
    ) -> Objective:
        """For other (time, site) `values`, under the priors and thresholds of `sites`."""
        if self.threshold is not None:
            censor = np.where(self.threshold[sites] > 0, self.threshold[sites], censor)
        objective = Objective.of(SiteRecords.of(values, self.design, censor), self.shape_centre)
        if self.pooling is not None:
            return objective.pooled(self.pooling.prior_mode[sites], self.pooling.covariance.nugget)
        return objective.pilot() if self.pilot else objective

    def frechet(self, coefficients: Floats | None = None, dry: Floats | None = None) -> Floats:
        """The (time, site) unit Fréchet values, under the fitted or other parameters."""
        coefficients = self.coefficients if coefficients is None else coefficients
        tail = self.lower_tail if dry is None else replace(self.lower_tail, dry=dry)
        parameters = self.design.evaluate(coefficients)
        x = tail.standardised(self.untied, parameters)
        z = np.exp(tail.among_all(gev.bounded_log_frechet(x, parameters[2], len(x))))
        if tail.dry is not None and tail.has_dry_minima:
            zero = self.untied >= 0
            beyond = np.maximum(tail.dry * (1 - self.untied), 1 / (gev.RARITY * len(z)))
            z[zero] = -1 / np.log1p(-beyond[zero])
        elif tail.dry is not None:
            zero = self.untied < self.censor
            z[zero] = -1 / np.log(np.maximum((tail.dry * self.untied / self.censor)[zero], 1e-12))
        return z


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


def _scores_in_batches(model: GevModel, maxima: xr.DataArray) -> Iterator[tuple[slice, Floats]]:
    """Some sites at a time, with each block's score there, (site, time, coefficient)."""
    mode, covariance = model.sitewise
    if model.influence is not None:
        yield slice(None), model.influence @ invert_each(covariance)
        return
    objective = model.objective(maxima)
    for sites in objective.batches():
        yield sites, np.nan_to_num(block_scores(objective.records.take(sites), mode[sites]))


def site_influence(model: GevModel, maxima: xr.DataArray) -> Floats:
    """(site, coefficient, time): the site-wise fits' errors for each block's standard normal.

    Each site's errors are normal with its own covariance. Sites see the same storms, so their
    errors are correlated: every block's score gets one normal multiplier, shared by all sites.
    """
    mode, covariance = model.sitewise
    influence = np.empty((*mode.shape, maxima.sizes["time"]))
    for sites, scores in _scores_in_batches(model, maxima):
        sd = np.sqrt(np.diagonal(covariance[sites], axis1=1, axis2=2))[:, :, None]
        values, vectors = np.linalg.eigh(covariance[sites] / sd / sd.transpose(0, 2, 1))
        root = sd * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        left, _, right = np.linalg.svd(scores @ root, full_matrices=False)
        influence[sites] = root @ (left @ right).transpose(0, 2, 1)
    return influence


def _site_errors(
    model: GevModel, maxima: xr.DataArray, rng: np.random.Generator
) -> Iterator[Floats]:
    """Endless draws of the site-wise fits' errors, (site, coefficient)."""
    influence = site_influence(model, maxima)
    while True:
        yield influence @ rng.standard_normal(influence.shape[2])


def coefficient_errors(
    model: GevModel, maxima: xr.DataArray, rng: np.random.Generator
) -> Iterator[Floats]:
    """Endless joint draws of the true minus the fitted coefficients, (site, coefficient)."""
    errors = _site_errors(model, maxima, rng)
    if model.pooling is not None:
        return _pooled_errors(model.covariance, model.pooling, maxima, errors, rng)
    if model.smoothing is None:
        return errors
    smoother = model.smoothing.smoother(maxima)
    return (smoother.error(error, rng) for error in errors)


def _pooled_errors(
    covariance: Floats,
    pooling: Pooling,
    maxima: xr.DataArray,
    errors: Iterator[Floats],
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """`errors`, with the shape's made up of the field's error, the nugget and the site's own."""
    kriging = pooling.kriging(coordinates.points(maxima))
    weight, nugget = pooling.own_weight, pooling.covariance.nugget
    sd = np.sqrt(covariance[:, -1, -1])
    slopes = covariance[:, -1] / sd[:, None] ** 2
    own_sd = np.sqrt(weight * (1 - weight)) * nugget
    total = np.sqrt((1 - weight**2) * kriging.variance + (1 - weight) * nugget**2)
    for error, field in zip(errors, kriging.errors(rng), strict=True):
        shape = np.sqrt(1 - weight**2) * field + own_sd * error[:, -1] / sd
        shape += (1 - weight) * nugget * rng.standard_normal(len(sd))
        yield error + slopes * (shape * sd / total - error[:, -1])[:, None]


def simulate_records(
    design: Design, coefficients: Floats, gaps: Bools, rng: np.random.Generator
) -> Floats:
    """Independent (time, site) GEV values, with NaN at `gaps`."""
    location, scale, shape = design.evaluate(coefficients)
    log_z = np.where(gaps, np.nan, rng.gumbel(size=gaps.shape))
    return location + scale * gev.standard_value(log_z, shape)


def _bias(model: GevModel, smoother: Smoother, rng: np.random.Generator) -> Floats:
    """The part of the site-wise modes' bias that survives smoothing, by a parametric bootstrap.

    Smoothing averages the noise away but not the bias of order 1 / n that all sites share.
    """
    truth = smoother.mean
    errors = []
    for _ in range(_BIAS_DRAWS):
        values = simulate_records(model.design, truth, np.isnan(model.untied), rng)
        objective = Objective.of(
            SiteRecords.of(values, model.design, model.censor), model.shape_centre
        )
        mode, information, converged = fit_sites(objective, tolerance=1e-3)
        error = np.where(converged[:, None], mode - truth, 0.0)
        covariance = model.covariance.copy()
        covariance[converged] = invert_each(information[converged])
        errors.append(smoother.filter(error, covariance))
    return np.mean(errors, axis=0)


def smooth(model: GevModel, maxima: xr.DataArray, covariates: Columns, trusted: Bools) -> GevModel:
    """The second step of Max-and-Smooth, on the site-wise `model`."""
    rng = np.random.default_rng(0)  # These draws only integrate, so the user's seed plays no part.
    columns = np.array(list(covariates.values())).reshape(-1, maxima.sizes["site"]).T
    chosen = None if trusted.all() else trusted
    lattice = Lattice.of(coordinates.plane(maxima), columns)
    smoother = Smoother(lattice, *model.sitewise, trusted=chosen)
    bias = _bias(model, smoother, rng)
    errors = (smoother.error(error, rng) for error in _site_errors(model, maxima, rng))
    total = sum(e[:, :, None] * e[:, None, :] for e in islice(errors, _COVARIANCE_DRAWS))
    return replace(
        model,
        coefficients=smoother.mean - bias,
        covariance=np.asarray(total) / _COVARIANCE_DRAWS,
        smoothing=Smoothing(
            *model.sitewise, smoother.hyperparameters, bias, columns, tuple(covariates), chosen
        ),
    )
