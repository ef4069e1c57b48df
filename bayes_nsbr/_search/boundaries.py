"""The evidence for each boundary of a fitted partition."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.sandwich import Sandwich
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._types import Floats, Ints

_TRIALS = 4


@dataclass(frozen=True)
class PartitionFit:
    """A partition with its penalised fit."""

    surface: Surface
    prior: Prior
    theta: Floats

    @property
    def labels(self) -> Ints:
        return self.surface.labels


def local_wald(fitted: PartitionFit) -> Floats:
    """Each pair of neighbours' squared difference in standard errors, given the other regions."""
    count, edges = fitted.prior.count, fitted.prior.edges
    index = np.hstack([edges, edges + count])
    information = fitted.surface.information(fitted.theta)
    local = information[np.repeat(index, 4, axis=1).ravel(), np.tile(index, 4).ravel()].reshape(
        -1, 4, 4
    )
    contrast = np.array([[1.0, -1, 0, 0], [0, 0, 1, -1]])
    covariance = contrast @ np.linalg.inv(local + np.eye(4)) @ contrast.T
    gap = (fitted.theta[index] @ contrast.T)[..., None]
    return (gap * np.linalg.solve(covariance, gap)).sum(axis=(1, 2))


def sandwich_wald(fitted: PartitionFit, noise: ScoreVariance) -> Floats:
    """The same under the sandwich covariance, with two degrees of freedom."""
    surface = fitted.surface
    theta = fitted.theta
    edges = fitted.prior.edges
    curvature = surface.information(theta).toarray()
    errors = Sandwich(curvature, surface.pull_back(theta, noise.deviations)).moves
    errors, values = errors.reshape(2, fitted.prior.count, -1), theta.reshape(2, -1, 1)
    spread, gap = ((v[:, edges[:, 0]] - v[:, edges[:, 1]]).swapaxes(0, 1) for v in (errors, values))
    covariance = spread @ spread.swapaxes(1, 2) + 1e-12 * np.eye(2)
    return (gap * np.linalg.solve(covariance, gap)).sum(axis=(1, 2))


@dataclass(frozen=True)
class BoundaryTests:
    """Two tests that a boundary must pass, since a holdout score alone lets chance ones through.

    Its two sides must differ by more than the sandwich allows: half their Wald statistic must
    exceed the log of the number of sites. This catches errors in estimated margins, which the
    training and the held-out replicates share. And its gain in log-likelihood, times `weight`,
    must pay for its length under the Potts prior, which a line drawn through noise does not.
    """

    noise: ScoreVariance
    weight: float
    near: Ints
    cost: float  # of each pair of those sites that it parts

    def prune(
        self,
        fitted: PartitionFit,
        without: Callable[[PartitionFit, Ints], PartitionFit],
        doubt: float,
    ) -> PartitionFit | None:
        """The fit `without` one boundary that fails, if there is one. `doubt` is in log odds."""
        count = fitted.prior.count
        edges = fitted.prior.edges
        labels = fitted.labels
        wald = sandwich_wald(fitted, self.noise)
        failing = np.flatnonzero(wald / 2 < rules.WALD_FACTOR * math.log(len(labels)) + doubt)
        if len(failing):
            # Of those that fail, the least likelihood is lost with the most alike neighbours.
            return without(fitted, edges[failing[local_wald(fitted)[failing].argmin()]])
        ends = labels[self.near]
        crossings = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
        cost = rules.REGION_COST + self.cost * (crossings + crossings.T)[edges[:, 0], edges[:, 1]]
        loglik = fitted.surface.value_and_gradient(fitted.theta)[0]
        for k in np.argsort(local_wald(fitted) / cost, kind="stable")[:_TRIALS]:
            trial = without(fitted, edges[k])
            gain = loglik - trial.surface.value_and_gradient(trial.theta)[0]
            if self.weight * gain < cost[k] + doubt:
                return trial
        return None
