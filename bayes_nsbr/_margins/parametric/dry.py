"""Dry and nearly dry blocks, which say nothing about the upper tail.

Dry blocks are a point mass p at zero, so with G the law of the others, F(y) = p + (1 - p) G(y).
Minima are stored negated, so there the zeros come last, and below them F(y) = (1 - p) G(y).

Values that crowd against zero would make the GEV's shape far too large. So those below a site's
threshold c are censored in the fit. G is the GEV above c, and below it z is a power of y, with the
same value and slope at c.
"""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.limits import UNLIMITED, Limits
from bayes_nsbr._types import Bools, Floats, Ints

Parameters = tuple[Floats, Floats, Floats]  # location, scale and shape

NEARLY_DRY = 1 / 3
"""The threshold, as a share of the median of the values above zero."""


def dry_share(values: Floats) -> Floats:
    """The share of zeros in each site's (time, site) `values`."""
    return (values == 0).sum(axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def dry_thresholds(wet: Floats) -> Floats | None:
    """Each site's threshold, or 0 if no (time, site) value is below it; None if all are 0."""
    least = np.nanmin(wet, axis=0)
    if not (least < NEARLY_DRY * np.nanmax(wet, axis=0)).any():
        return None
    count = (~np.isnan(wet)).sum(axis=0)
    threshold = NEARLY_DRY * np.take_along_axis(np.sort(wet, axis=0), count[None] // 2, 0)[0]
    return np.where(least < threshold, threshold, 0.0) if (least < threshold).any() else None


@dataclass(frozen=True, eq=False)
class LowerTail:
    """What takes the place of the GEV near zero, at each site."""

    censor: float  # values below it are zeros; -inf without them, and for minima
    dry: Floats | None = None  # p; None if any zeros are the GEV's own values below `censor`
    threshold: Floats | None = None  # c, or 0
    limits: Limits = UNLIMITED

    @property
    def has_dry_minima(self) -> bool:
        return self.dry is not None and self.censor < 0

    def is_zero(self, values: Floats) -> Bools:
        """Which of the recorded `values` are zeros that the GEV does not describe."""
        return values == 0 if self.has_dry_minima else values < self.censor

    def take(self, sites: Ints) -> "LowerTail":
        dry, threshold = (None if a is None else a[sites] for a in (self.dry, self.threshold))
        return LowerTail(self.censor, dry, threshold, self.limits)

    def _joint(self, parameters: Parameters) -> tuple[Floats, Floats, Floats]:
        """The threshold (NaN where the GEV reaches all the way), log z there, and the power."""
        assert self.threshold is not None
        location, scale, shape = parameters
        local_scale = scale + shape * (self.threshold - location)
        threshold = np.where((self.threshold > 0) & (local_scale > 0), self.threshold, np.nan)
        log_z = gev.log_frechet((threshold - location) / scale, shape)
        return threshold, log_z, threshold / local_scale

    @np.errstate(all="ignore")
    def standardised(self, values: Floats, parameters: Parameters) -> Floats:
        """The standard GEV value that has the probability of `values` under G."""
        location, scale, shape = parameters
        x = (values - location) / scale
        if self.threshold is None:
            return x
        threshold, log_z, power = self._joint(parameters)
        log_z = log_z + power * np.log(np.maximum(values / threshold, 1e-9))
        return np.where(values < threshold, gev.standard_value(np.maximum(log_z, -30), shape), x)

    @np.errstate(all="ignore")
    def wet_values(self, log_z: Floats, parameters: Parameters) -> Floats:
        """The values that have `log_z` under G."""
        location, scale, shape = parameters
        values = location + scale * gev.standard_value(log_z, shape)
        if self.threshold is None:
            return values
        threshold, joint, power = self._joint(parameters)
        return np.where(log_z < joint, threshold * np.exp((log_z - joint) / power), values)

    @np.errstate(all="ignore")
    def among_all(self, log_z: Floats) -> Floats:
        """log z under F of a value that has `log_z` under G."""
        if self.dry is None:
            return log_z
        if self.has_dry_minima:
            return -np.log(np.exp(-log_z) - np.log1p(-self.dry))
        exceeded = -np.expm1(-np.exp(-log_z)) * (1 - self.dry)
        return np.where(self.dry > 0, -np.log(-np.log1p(-exceeded)), log_z)

    @np.errstate(all="ignore")
    def values(self, z: Floats, parameters: Parameters) -> Floats:
        """Unit Fréchet `z` in the data's units."""
        if self.dry is None:
            return self._floored(self.wet_values(np.log(z), parameters))
        if self.has_dry_minima:
            log_z = -np.log(np.maximum(1 / z + np.log1p(-self.dry), 0))
            wet = self.wet_values(log_z, parameters)
            return self._floored(np.where(np.isposinf(log_z), 0.0, wet))
        exceeded = np.minimum(-np.expm1(-1 / z) / (1 - self.dry), 1)
        log_z = np.where(self.dry > 0, -np.log(-np.log1p(-exceeded)), np.log(z))
        return self._floored(np.where(np.isneginf(log_z), 0.0, self.wet_values(log_z, parameters)))

    def wet_period(self, period: float) -> Floats | float:
        """The return period under G of the level that has `period` under F."""
        if self.dry is None:
            return period
        if self.has_dry_minima:
            return (1 - self.dry) / np.maximum(1 / period - self.dry, 1e-9)
        return np.maximum(period * (1 - self.dry), 1 + 1e-9)

    def levels(self, levels: Floats, period: float, parameters: Parameters) -> Floats:
        """The GEV's `levels` for the `wet_period`, as the data would show them."""
        if self.threshold is not None:
            location, scale, shape = parameters
            low = self.wet_values(gev.log_frechet((levels - location) / scale, shape), parameters)
            levels = np.where(levels < self.threshold, np.maximum(low, 0), levels)
        if self.dry is not None:
            is_wet = period * (1 - self.dry) > 1
            if self.has_dry_minima:
                is_wet = period * self.dry < 1 - 1e-9
            levels = np.where(is_wet, levels, 0.0)
        return self._floored(levels)

    def _floored(self, values: Floats) -> Floats:
        values = np.where(values < self.censor, 0.0, values) if self.censor > 0 else values
        return self.possible(values)

    def possible(self, values: Floats) -> Floats:
        """`values` within the limits. The zero of minima is -0, so that it is shown as 0."""
        least, most = self.limits
        return np.where(values >= 0, -0.0, values) if most == 0 else np.maximum(values, least)
