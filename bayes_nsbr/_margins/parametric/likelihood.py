"""The GEV log-likelihood of many sites at once, with its first two derivatives.

With x = (y - location) / scale and L = log z, a value adds

    -log(scale) - (1 + shape) L - exp(-L)

and one that is only known to lie below y adds -exp(-L).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._types import Floats


class Derivatives(NamedTuple):
    """A function of each site's coefficients, to second order."""

    value: Floats  # (site,); -inf outside the support
    gradient: Floats  # (site, coefficient)
    information: Floats  # (site, coefficient, coefficient): minus the Hessian

    def take(self, sites: Any) -> "Derivatives":
        return Derivatives(*(part[sites] for part in self))

    @np.errstate(invalid="ignore")
    def plus(self, other: "Derivatives", weight: float = 1.0) -> "Derivatives":
        return Derivatives(*(a + weight * b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class SiteRecords:
    """Sites' values as (site, time) arrays. The two weights are 1 or 0."""

    values: Floats
    present: Floats
    exact: Floats  # present and not censored
    design: Design

    @classmethod
    def of(cls, values: Floats, design: Design, censor: Floats | float = -np.inf) -> "SiteRecords":
        """From (time, site) `values`, of which those below `censor` are censored there."""
        values = np.ascontiguousarray(values.T)
        censor = np.reshape(censor, (-1, 1))
        present = ~np.isnan(values)
        exact = values >= censor
        filled = np.where(present, np.maximum(values, censor), 0.0)
        return cls(filled, present.astype(float), exact.astype(float), design)

    def take(self, sites: Any) -> "SiteRecords":
        return SiteRecords(self.values[sites], self.present[sites], self.exact[sites], self.design)

    def during(self, rows: Any) -> "SiteRecords":
        arrays = (np.compress(rows, a, axis=1) for a in (self.values, self.present, self.exact))
        values, present, exact = arrays
        return SiteRecords(values, present, exact, self.design.take(rows))


def _predictor(coefficients: Floats, terms: Floats) -> Floats:
    return coefficients if terms.shape[1] == 1 else coefficients @ terms.T


def _pointwise(records: SiteRecords, coefficients: Floats) -> tuple[Floats, list[Floats], dict]:
    """The log-likelihood, and each value's derivatives in (location, log scale, shape)."""
    design, exact = records.design, records.exact
    first, second = design.parts
    shape = coefficients[:, -1:]
    log_scale = _predictor(coefficients[:, second], design.log_scale)
    rate = np.exp(-log_scale)
    x = (records.values - _predictor(coefficients[:, first], design.location)) * rate
    x *= records.present
    product = shape * x
    dx = 1 / (1 + product)  # dL/dx
    ratio = x * dx
    inverse = 1 / shape
    log_z = np.log1p(product) * inverse
    dshape = (ratio - log_z) * inverse
    dshape2 = (ratio * ratio + 2 * dshape) * -inverse
    near = np.flatnonzero(np.abs(shape) < 1e-5)
    if near.size:  # The quotients above cancel, so use their series.
        u, v = x[near], product[near]
        log_z[near] = u * (1 - v * (1 / 2 - v / 3))
        dshape[near] = u * u * (v * (2 / 3 - 3 / 4 * v) - 1 / 2)
        dshape2[near] = u * u * u * (2 / 3 - 3 / 2 * v)
    tail = np.exp(-log_z) * records.present
    weighted = exact * log_z
    ones = design.location[:, 0].copy()  # A product sums short rows faster than `sum` does.
    value = -((exact * log_scale + tail) @ ones) - (1 + shape[:, 0]) * (weighted @ ones)
    value[near[(product[near] <= -1).any(axis=1)]] = -np.inf
    value[~np.isfinite(value)] = -np.inf

    slope = tail - exact * (1 + shape)  # in L
    l_x = slope * dx
    curve = (tail + slope * shape) * dx * dx
    mixed = x * curve - l_x
    pull = tail * dshape + exact
    cross = (pull + slope * ratio) * dx
    scores = [l_x * -rate, -exact - x * l_x, slope * dshape - weighted]
    information = {
        (0, 0): curve * (rate * rate),
        (0, 1): mixed * rate,
        (1, 1): mixed * x,
        (0, 2): cross * -rate,
        (1, 2): -(cross * x),
        (2, 2): (pull + exact) * dshape - slope * dshape2,
    }
    return value, scores, information


def _terms(design: Design) -> list[Floats]:
    return [design.location, design.log_scale, design.location[:, :1]]


@np.errstate(all="ignore")
def log_likelihood(records: SiteRecords, coefficients: Floats) -> Derivatives:
    """Each site's log-likelihood around its row of `coefficients`."""
    value, scores, second = _pointwise(records, coefficients)
    terms = _terms(records.design)
    size = records.design.size
    parts = [*records.design.parts, slice(size - 1, size)]
    information = np.empty((len(value), size, size))
    for (i, j), weights in second.items():
        products = terms[i][:, :, None] * terms[j][:, None, :]
        shape = products.shape[1:]
        block = (weights @ products.reshape(-1, shape[0] * shape[1])).reshape(-1, *shape)
        information[:, parts[i], parts[j]] = block
        information[:, parts[j], parts[i]] = block.transpose(0, 2, 1)
    gradient = np.hstack([score @ term for score, term in zip(scores, terms, strict=True)])
    return Derivatives(value, gradient, information)


@np.errstate(all="ignore")
def block_scores(records: SiteRecords, coefficients: Floats) -> Floats:
    """Each block's share of the gradient, (site, time, coefficient)."""
    _, scores, _ = _pointwise(records, coefficients)
    pairs = zip(scores, _terms(records.design), strict=True)
    return np.concatenate([score[:, :, None] * term for score, term in pairs], axis=2)
