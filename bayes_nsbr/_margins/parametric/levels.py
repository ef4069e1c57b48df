"""Return levels of fitted GEV margins."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._margins.parametric.dry import LowerTail, Parameters
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._types import Floats


class Link(Protocol):
    """Coordinates, other than the coefficients, in which the uncertainty is normal."""

    def coefficients(self, point: Floats) -> Floats: ...

    def gradient(self, point: Floats, by_coefficients: Floats) -> Floats: ...


class _Identity:
    def coefficients(self, point: Floats) -> Floats:
        return point

    def gradient(self, point: Floats, by_coefficients: Floats) -> Floats:
        return by_coefficients


def distinct_blocks(design: Design) -> tuple[Design, Floats]:
    """The distinct rows of `design`, and the (row, 1) share of the blocks that each stands for."""
    rows, share = design.distinct()
    return design.take(rows), share[:, None]


def level(design: Design, share: Floats, coefficients: Floats, period: Floats | float) -> Floats:
    """Each site's level whose chance of being exceeded, averaged over blocks, is 1 / period."""
    return _mixture_level(design.evaluate(coefficients), share, period)


def _mixture_level(parameters: Parameters, share: Floats, period: Floats | float) -> Floats:
    location, scale, shape = parameters
    by_block = location + scale * gev.standard_value(gev.log_level(period), shape)
    low, high = by_block.min(axis=0), by_block.max(axis=0)
    for _ in range(36 if len(by_block) > 1 else 0):
        middle = (low + high) / 2
        below = share * gev.probability(gev.log_frechet((middle - location) / scale, shape))
        too_low = below.sum(axis=0) < 1 - 1 / period
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return (low + high) / 2


def rise_from_mixing(
    design: Design, coefficients: Callable[[float], Floats], period: Floats | float
) -> Floats:
    """How far the level rises if the `coefficients` of a standard normal replace those of 0."""
    design, share = distinct_blocks(design)
    rows = sample_of_sites(len(share), 12)  # The rise hardly depends on the block.
    design = design.take(rows)
    share = share[rows] / share[rows].sum()
    nodes, weights = np.polynomial.hermite_e.hermegauss(13)
    each = [np.broadcast_arrays(share, *design.evaluate(coefficients(node))) for node in nodes]
    shares, location, scale, shape = np.concatenate(each, axis=1)
    shares = shares * np.repeat(weights / weights.sum(), len(rows))[:, None]
    mixed = _mixture_level((location, scale, shape), shares, period)
    return mixed - level(design, share, coefficients(0.0), period)


def _steepest(design: Design, share: Floats, coefficients: Floats, levels: Floats) -> Floats:
    """The gradient of `levels` in the coefficients, (site, coefficient), up to a factor."""
    location, scale, shape = design.evaluate(coefficients)
    log_z = np.clip(gev.log_frechet((levels - location) / scale, shape), -6, 60)
    density = share * gev.probability(log_z) * np.exp(-(1 + shape) * log_z) / scale
    by_shape = gev.standard_value(log_z, shape + 1e-5) - gev.standard_value(log_z, shape - 1e-5)
    return np.column_stack(
        [
            density.T @ design.location,
            (density * scale * gev.standard_value(log_z, shape)).T @ design.log_scale,
            (density * scale * by_shape / 2e-5).sum(axis=0),
        ]
    )


def levels_with_bounds(
    design: Design,
    estimate: Floats,
    covariance: Floats,
    period: float,
    probability: float,
    tail: LowerTail,
    link: Link | None = None,
) -> Floats:
    """Level, lower and upper bound, (3, site).

    The bounds are the levels at the two points of the coefficients' normal ellipsoid where the
    level changes fastest. Unlike the delta method's, they are wider above than below.
    `estimate` and `covariance` are in the coordinates of `link`.
    """
    link = link or _Identity()
    average = design.average().evaluate(link.coefficients(estimate))
    design, share = distinct_blocks(design)
    wet_period = tail.wet_period(period)
    centre = level(design, share, link.coefficients(estimate), wet_period)
    bounds = []
    for radius in ndtri((1 + probability) / 2) * np.array([-1, 1]):
        point = estimate
        bound = centre
        farthest = centre
        for _ in range(2):
            gradient = link.gradient(
                point, _steepest(design, share, link.coefficients(point), bound)
            )
            direction = np.einsum("sij,sj->si", covariance, gradient)
            norm = np.sqrt((direction * gradient).sum(axis=1, keepdims=True))
            point = estimate + radius * direction / norm
            bound = level(design, share, link.coefficients(point), wet_period)
            farthest = np.where(radius * (bound - farthest) > 0, bound, farthest)
        bounds.append(farthest)
    return tail.levels(np.array([centre, *bounds]), period, average)
