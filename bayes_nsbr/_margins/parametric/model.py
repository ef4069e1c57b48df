"""A fitted GEV at every site: site-wise, with a pooled shape, or smoothed in space."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._margins.parametric.dry import LowerTail
from bayes_nsbr._margins.parametric.likelihood import SiteRecords
from bayes_nsbr._margins.parametric.limits import UNLIMITED, Limits
from bayes_nsbr._margins.parametric.sitewise import Objective
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.field import Lattice
from bayes_nsbr._margins.spatial.shape_field import Pooling
from bayes_nsbr._margins.spatial.smoother import Smoother
from bayes_nsbr._types import Bools, Floats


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


def simulate_records(
    design: Design, coefficients: Floats, gaps: Bools, rng: np.random.Generator
) -> Floats:
    """Independent (time, site) GEV values, with NaN at `gaps`."""
    location, scale, shape = design.evaluate(coefficients)
    log_z = np.where(gaps, np.nan, rng.gumbel(size=gaps.shape))
    return location + scale * gev.standard_value(log_z, shape)
