"""The stationary model with the power semivariogram (h / range)^smooth.

As a^2 is twice the semivariogram, log a is a straight line in log h, with slope smooth / 2. The fit
works on that line's level and slope.
"""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import ndtr

from bayes_nsbr._diagnostics.madogram import over_pairs
from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.noise import score_noise
from bayes_nsbr._inference.sandwich import Sandwich, criteria
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._types import Floats, Ints

_SLOPES = (0.005, 1.0)  # smooth from 0.01 to 2
_LEVELS = (-12.0, 6.0)
_STEP = 1e-5


@dataclass(frozen=True)
class Line:
    """log a = level + slope (log h - centre)."""

    level: float
    slope: float
    centre: float
    converged: bool

    def log_a(self, distance: Floats) -> Floats:
        return self.level + self.slope * (np.log(distance) - self.centre)

    def sandwich(self, likelihood: Likelihood, runs: Ints, margins: Margins | None) -> Sandwich:
        """The sandwich of the level and the slope."""
        log_a, offset = self.log_a(likelihood.distance), np.log(likelihood.distance) - self.centre
        below, above = (likelihood.by_pair(log_a + step)[:, 1] for step in (-_STEP, _STEP))
        design = np.array([np.ones(len(offset)), offset])
        curvature = design * np.maximum(below - above, 0) / (2 * _STEP) @ design.T
        noise = score_noise(likelihood, log_a, runs, margins)
        return Sandwich(curvature, design.astype(np.float32) @ noise.deviations, np.arange(2))


def fit_line(likelihood: Likelihood) -> Line:
    """The maximum of the pairwise likelihood."""
    log_distance = np.log(likelihood.distance)
    centre = float(log_distance.mean())
    offset, size = log_distance - centre, len(log_distance) * likelihood.weights.sum()

    def loss(point: Floats) -> tuple[float, Floats]:
        value, slope = likelihood.by_pair(point[0] + point[1] * offset).T
        return -value.sum() / size, -np.array([slope.sum(), slope @ offset]) / size

    options = {"ftol": 1e-15, "gtol": 1e-8}
    found = minimize(loss, [0.3, 0.4], jac=True, bounds=[_LEVELS, _SLOPES], options=options)
    # A line search that fails for rounding alone has converged too.
    flat = bool(np.abs(found.jac).max() < 1e-6)
    return Line(float(found.x[0]), float(found.x[1]), centre, bool(found.success) or flat)


@dataclass(frozen=True, eq=False, repr=False)
class PowerFit:
    """A fit of the semivariogram (h / `range`)^`smooth`, with its pairwise `loglik` on `pairs`."""

    range: float
    smooth: float
    loglik: float
    pairs: Ints
    converged: bool
    _data: Data = field(kw_only=True)
    _likelihood: Likelihood = field(kw_only=True)
    _line: Line = field(kw_only=True)
    _runs: Ints = field(kw_only=True)

    @cached_property
    def standard_errors(self) -> pd.Series:
        """Sandwich standard errors of `range` and `smooth`, with that of estimated margins."""
        line = self._line
        factor = line.sandwich(self._likelihood, self._runs, self._data.margins).factor
        by_range = np.array([1, np.log(self.range) - line.centre]) * self.range / line.slope
        errors = np.linalg.norm(np.array([by_range, [0, 2]]) @ factor, axis=1)
        return pd.Series(errors, ["range", "smooth"], name="standard_error")

    @property
    def clic(self) -> float:
        """-2 loglik + 2 tr(H^-1 K), with the margins taken as known. Lower is better."""
        return self._criteria[0]

    @property
    def cbic(self) -> float:
        """As `clic`, with the log of the number of blocks in place of the trace's factor 2."""
        return self._criteria[1]

    @cached_property
    def _criteria(self) -> tuple[float, float]:
        trace = self._line.sandwich(self._likelihood, self._runs, None).trace
        return criteria(self.loglik, trace, len(self._runs))

    def extremal_coefficient(self, pairs: ArrayLike | str = "near-far") -> xr.DataArray:
        """2 Phi(a / 2) for `pairs`, laid out like `empirical_extremal_coefficient`."""
        if self._likelihood.family == "inverted":
            raise InputError(
                "The inverted family is asymptotically independent, so it has no extremal "
                'coefficient below 2. Fit family="brown-resnick" for that diagnostic.'
            )
        sites = self._data.sites
        chosen = resolve_pairs(pairs, sites)
        a = np.exp(self._line.log_a(sites.distance(*chosen.T)))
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
    """Fit the stationary semivariogram (h / range)^smooth, with smooth above 0 and at most 2.

    With `pairs="all"` this is the Brown-Resnick fit of the R package SpatialExtremes. The range is
    in the unit of x and y, or in km for lon/lat sites. Standard errors take runs of `run_length`
    blocks as independent.
    """
    data = prepare(z, blocks=5)
    likelihood = Likelihood(data.z, data.sites, resolve_pairs(pairs, data.sites), family)
    runs = data.runs(run_length)
    if np.ptp(np.log(likelihood.distance)) < 1e-9:
        raise InputError(
            "All pairs are the same distance apart, which cannot tell the range from the "
            "smoothness. Add pairs at another distance."
        )
    line = fit_line(likelihood)
    if not line.converged:
        warnings.warn("The fit has not converged. Use more pairs.", FitWarning, stacklevel=2)
    elif line.slope <= _SLOPES[0] or not _LEVELS[0] < line.level < math.log(8):
        message = (
            "Dependence hardly changes over the pairs' distances, so the range and the smoothness "
            "are not determined. Add closer or more distant sites."
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    log_range = line.centre + (math.log(2) / 2 - line.level) / line.slope
    return PowerFit(
        range=math.exp(np.clip(log_range, -700, 700)),
        smooth=2 * line.slope,
        loglik=likelihood.total(line.log_a(likelihood.distance)),
        pairs=likelihood.pairs,
        converged=line.converged,
        _data=data,
        _likelihood=likelihood,
        _line=line,
        _runs=runs,
    )
