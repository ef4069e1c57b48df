"""The Gaussian copula that stands in for the fitted process at one level.

A pair's correlation is the one with which two normal scores pass the level together as often as
the fitted family says. That is a function of the pair's a, and it is fitted by

    correlation(a) = sum_k w_k exp(-t_k a^2),    with w_k >= 0 and sum_k w_k = 1.

Since a^2 is a variogram, each term is a valid correlation at any places (Schoenberg's theorem).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, owens_t

from bayes_nsbr._model.families.base import require_method
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._types import Floats, Ints

_A = np.geomspace(0.01, 30, 60)  # where the correlation is matched
_RATES = np.geomspace(1e-3, 30, 31)  # the t_k on offer
_JITTER = 1e-5  # variance that each place has to itself, since places may coincide


def matching_correlation(joint: Floats, level: float) -> Floats:
    """The correlation with which two normal scores both pass `level` with the chance `joint`.

    That chance is Phi(-level) - 2 T(level, s), with Owen's T and s^2 = (1 - rho) / (1 + rho).
    """
    slopes = np.linspace(0, 1, 200)
    slope = np.interp(ndtr(-level) - joint, 2 * owens_t(level, slopes), slopes)
    return (1 - slope**2) / (1 + slope**2)


@dataclass(frozen=True, eq=False)
class Copula:
    """Of one `draw` of the dependence, at that draw's places."""

    draw: Draw
    weights: Floats
    rates: Floats

    @classmethod
    def matching(cls, draw: Draw, level: float) -> Copula:
        """At a `level` that is given as a normal score."""
        family = draw.process.family
        require_method(family, "joint_exceedance", "a footprint")
        joint = family.joint_exceedance(_A, np.asarray(ndtr(-level)), *draw.process.family_values)
        wanted = np.maximum(1 - matching_correlation(joint, level), 1e-12)
        # The spread between gauges goes with 1 - correlation, so its relative error is what counts.
        terms = -np.expm1(-np.outer(_A**2, _RATES)) / wanted[:, None]
        weights = nnls(terms, np.ones(len(_A)), maxiter=10_000)[0]
        # Any weight that is left over belongs to t = 0, which all places share.
        weights /= max(weights.sum(), 1)
        return cls(draw, weights[weights > 0], _RATES[weights > 0])

    def of_a(self, a: Floats) -> Floats:
        """The correlation of two distinct places with this a."""
        squares = a**2
        correlation = np.full(a.shape, 1 - self.weights.sum())
        for weight, rate in zip(self.weights, self.rates, strict=True):
            correlation += weight * np.exp(-rate * squares)
        return (1 - _JITTER) * correlation

    def between(self, i: Ints, j: Ints) -> Floats:
        """The correlations of pairs of places."""
        return np.where(i == j, 1.0, self.of_a(self.draw.a(i, j)))

    def among(self, places: Ints) -> Floats:
        """The correlation matrix of some places."""
        i, j = np.triu_indices(len(places), 1)
        matrix = np.eye(len(places))
        matrix[i, j] = matrix[j, i] = self.between(places[i], places[j])
        return matrix
