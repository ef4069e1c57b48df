"""The stationary fit of the power semivariogram (h / range)^smooth."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_nsbr._diagnostics.madogram import over_pairs
from bayes_nsbr._errors import FitWarning, InputError, require_choice
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.optimise.map import Estimate
from bayes_nsbr._inference.optimise.newton import Mode, climb
from bayes_nsbr._inference.problem import Problem, likelihood_of
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.pairwise import ROUGH_PAIRS, Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model import geometry
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.families.max_mixture import as_max_mixture
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.variograms.power import Power
from bayes_nsbr._types import Ints

POWER = Power()


def power_mode(likelihood: Likelihood) -> tuple[Surface, Prior, Mode]:
    """The maximum of the likelihood under the power variogram, in the same family."""
    process = replace(likelihood.process, variogram=POWER)
    surface = Surface(likelihood.under(process), np.zeros(len(process.sites), np.int64))
    prior = replace(Prior.stationary(process), levels=False)
    start = process.join(np.array([0.5, -0.4]))
    if (sample := surface.likelihood.thinned(ROUGH_PAIRS)) is not surface.likelihood:
        start = climb(Surface(sample, surface.design), prior, start, rough=True).theta
    return surface, prior, climb(surface, prior, start)


@dataclass(frozen=True, eq=False, repr=False)
class PowerFit(Estimate):
    """A fit of the semivariogram ``(h / range)^smooth`` at the distance h, from `fit_power`.

    Attributes
    ----------
    range
        The distance at which the semivariogram is 1, in the unit of x and y, or in km for lon/lat.
    smooth
        The power, above 0 and at most 2.
    loglik
        The pairwise log-likelihood at the estimates.
    pairs
        The likelihood's pairs, as (n, 2) site positions.
    converged
        Whether the optimiser reached a maximum.
    """

    range: float
    smooth: float
    loglik: float
    pairs: Ints
    converged: bool

    @cached_property
    def standard_errors(self) -> pd.Series:
        """Sandwich standard errors of `range` and `smooth`, with that of estimated margins."""
        show = partial(POWER.range_and_smooth, sites=self._problem.surface.process.sites)
        errors = self._errors(show)
        return pd.Series(errors, name="standard_error", dtype=float)

    def extremal_coefficient(self, pairs: ArrayLike | str = "near-far") -> xr.DataArray:
        """The fitted extremal coefficients, from 1 for complete dependence to 2 for none.

        Parameters
        ----------
        pairs
            A scheme of `select_pairs`, or an (n, 2) array of site positions.

        Returns
        -------
        xarray.DataArray
            A value per pair, laid out like `empirical_extremal_coefficient`.
        """
        process = self._problem.surface.process
        if process.family.name == "inverted":
            raise InputError(
                "The inverted family is asymptotically independent, so it has no extremal "
                'coefficient below 2. Fit family="brown-resnick" for that diagnostic.'
            )
        chosen = resolve_pairs(pairs, process.sites)
        sites = process.sites
        theta = self._problem.surface.by_site(self._theta)
        as_max_mixture(process.family, "the extremal coefficients of a power variogram")
        a = np.exp(geometry.log_a(process, theta, chosen))
        return over_pairs(2 * ndtr(a / 2), sites, chosen)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"PowerFit: range {self.range:.6g}, smooth {self.smooth:.6g}, "
            f"loglik {self.loglik:.3f} on {len(self.pairs):,} pairs, {state}"
        )


def fit_power(
    z: Frechet,
    *,
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    run_length: int | None = None,
) -> PowerFit:
    """Fit the usual stationary model, whose semivariogram is ``(h / range)^smooth``.

    Dependence then falls with the distance h alike everywhere, and never levels off. With
    ``pairs="all"`` this is the Brown-Resnick fit of the R package SpatialExtremes.

    Parameters
    ----------
    z
        Maxima on the unit Fréchet scale, (time, site). With real data pass the result of
        `fit_margins`, so that the margins' uncertainty counts.
    pairs
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array of
        site positions. A scheme gives the same pairs in every call.
    family
        "brown-resnick", "inverted" or "mixture", as in `simulate`.
    run_length
        How many consecutive blocks (rows of the data) count as one independent replicate. By
        default it is chosen from their autocorrelation.

    Returns
    -------
    PowerFit
        The range and the power, with standard errors and information criteria.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> fitted = nsbr.fit_power(z)
    >>> round(fitted.range, 1), round(fitted.smooth, 1)
    (0.2, 0.6)
    """
    data = prepare(z, blocks=5, run_length=run_length)
    require_choice("family", family, FAMILIES)
    likelihood = likelihood_of(data, pairs, family, {})
    if np.ptp(np.log(likelihood.distance)) < 1e-9:
        raise InputError(
            "All pairs are the same distance apart, which cannot tell the range from the "
            "smoothness. Add pairs at another distance."
        )
    process = choose_terms(likelihood, np.zeros(len(data.sites), int), data.cells.edges)
    surface, prior, mode = power_mode(likelihood.under(process))
    shown = POWER.range_and_smooth(mode.theta, data.sites)
    if not mode.converged:
        warnings.warn("The fit has not converged. Use more pairs.", FitWarning, stacklevel=2)
    elif shown["smooth"] <= 0.01 or not -12 < surface.log_a(mode.theta).mean() < math.log(8):
        message = (
            "Dependence hardly changes over the pairs' distances, so the range and the smoothness "
            "are not determined. Add closer or more distant sites."
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return PowerFit(
        range=float(shown["range"]),
        smooth=float(shown["smooth"]),
        loglik=surface.at(mode.theta).total(surface.log_a(mode.theta)),
        pairs=likelihood.pairs,
        converged=mode.converged,
        _problem=Problem(surface, prior, np.zeros(1), tuned=False),
        _theta=mode.theta,
    )
