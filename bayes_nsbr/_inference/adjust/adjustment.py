"""Corrections for a pairwise likelihood that counts every observation many times.

The adjusted log-likelihood of the free parameters phi, around a centre c, is

    w l(o + C (phi - c)) + t'(phi - c).

With H the information, K the score variance, and b the score's bias from estimated margins:

- "none" has w = 1, o = c, C = I and t = 0.
- "magnitude" has w = p / tr(H^-1 K), and o = c + H^-1 b takes out the bias.
- "curvature" has C'HC = H K^-1 H (Ribatet, Cooley and Davison 2012). The centre is a penalised
  fit, where the score is not zero, so t places the posterior's mode.

Far from the centre l levels off while t'(phi - c) keeps rising, which would make a false mode. So
"curvature" is held, by a soft minimum, under a ceiling: its own quadratic approximation, a little
higher and with half the curvature. Near the centre the ceiling has no effect.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.sandwich import Sandwich
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Floats

ADJUSTMENTS = ("curvature", "magnitude", "none")


@dataclass(frozen=True)
class Adjusted:
    """The terms of the adjusted log-likelihood, and its quadratic approximation at the centre."""

    centre: Floats  # c
    magnitude: float  # w
    origin: Floats  # o
    shape: Floats  # C, or empty for the identity
    tilt: Floats  # t
    precision: Floats
    gradient: Floats
    weight: float  # p / tr(H^-1 K)
    ceiling: float = math.inf  # at the centre


def _bend_at_bounds(process: Process, theta: Floats, slope: Floats) -> Floats:
    """What H lacks for a variogram's term close to a bound: the bend of its own free scale."""
    bend = np.zeros(len(theta))
    for k, parameter in enumerate(process.free, len(theta) - len(process.free)):
        if rules.BOUND_BEND and parameter is not process.layered:  # whose row is exact already
            bend[k] = max(0.0, -slope[k] * parameter._bend(theta[k]))
    return bend


def _has_inverted_part(process: Process) -> bool:
    family = process.family
    return isinstance(family, MaxMixture) and family.share(*process.family_values) < 1


class LocalLikelihood:
    """The likelihood to second order at `theta`, with its sandwich.

    The free parameters are `centre` there, and theta moves with them by the matrix `expand`.
    `weight` is the power p / tr(H^-1 K), which is 1 without `noise`.
    """

    def __init__(
        self,
        surface: Surface,
        expand: Any,
        centre: Floats,
        theta: Floats,
        noise: ScoreVariance | None,
    ) -> None:
        self.centre = centre
        self.size = expand.shape[1]
        self.loglik, slope = surface.value_and_gradient(theta)
        self.score = expand.T @ slope
        bend = sparse.diags_array(_bend_at_bounds(surface.process, theta, slope))
        information = expand.T @ ((surface.information(theta) + bend) @ expand)
        self.information = information.toarray() if sparse.issparse(information) else information
        if noise is None:
            self.sandwich = Sandwich(self.information, np.empty((self.size, 0)))
            self.bias = np.zeros(self.size)
            self.weight = 1.0
            return

        self.bias = expand.T @ surface.pull_back(theta, noise.bias[:, None])[:, 0]
        deviations = expand.T @ surface.pull_back(theta, noise.deviations)
        self.sandwich = Sandwich(self.information, rules.student_factor(noise.groups) * deviations)
        # The two rules for rare storms widen rows of the whitened deviations, in place.
        white = self.sandwich.whitened
        rarity = 1 / math.sqrt(surface.likelihood.observations.n_blocks)
        process = surface.process
        if process.layered is not None:  # Its row is the last: its score, given all else.
            white[-1] *= 1 + rules.WIDER_WEIGHT * rarity
            white = white[:-1]
        self.weight = float(min(1, self.sandwich.informed / self.sandwich.trace))
        if noise.refitted and _has_inverted_part(process):
            noisiest = np.linalg.eigh(white.T @ white)[1][:, -1]
            white += rules.WIDER_INVERTED * rarity * np.outer(white @ noisiest, noisiest)

    def magnitude(self) -> Adjusted:
        """The magnitude adjustment, which without noise is no adjustment."""
        weight = self.weight
        shift = self.sandwich.solve(self.bias)
        precision = weight * self.information
        gradient = weight * (self.score - self.information @ shift)
        return Adjusted(
            self.centre,
            weight,
            self.centre + shift,
            np.empty((0, 0)),
            np.zeros(self.size),
            precision,
            gradient,
            weight,
        )

    def curvature(self, smoothing: Floats) -> Adjusted:
        """The curvature adjustment, under a prior whose precision is about `smoothing`.

        The sample K is singular once parameters outnumber groups. Worse, its chance correlations
        pass the prior's hold on rough modes on to the smooth ones, which biases them and narrows
        their intervals. So K is taken in the modes that diagonalise both H and the prior. Each mode
        keeps its own variance, which alone sets how far it is shrunk. It keeps its correlations
        only as far as the data, not the prior, fix it. No eigenvalue of K against H falls below 1,
        the value for independent pairs.
        """
        root, unroot = self.sandwich.root, self.sandwich.unroot
        stiffness, modes = np.linalg.eigh(unroot @ smoothing @ unroot.T)
        into, back = modes.T @ root.T, unroot.T @ modes
        deviations = modes.T @ self.sandwich.whitened
        variance = np.maximum(np.square(deviations).sum(axis=1), 1.0)
        share = 1 / (1 + variance * np.maximum(stiffness, 0))
        covariance = deviations @ deviations.T
        if rules.SHRUNK_CORRELATIONS:
            covariance *= np.outer(share, share)
        np.fill_diagonal(covariance, variance)
        ratio, axes = np.linalg.eigh(covariance)
        shape = back @ (axes / np.sqrt(np.maximum(ratio, 1.0))) @ axes.T @ into
        precision = shape.T @ self.information @ shape

        mode = back @ (share * (into @ self.centre + back.T @ (self.score - self.bias)))
        gradient = precision @ (mode - self.centre) + smoothing @ mode
        tilt = gradient - shape.T @ self.score
        ceiling = self.loglik + rules.HEADROOM
        return Adjusted(
            self.centre, 1.0, self.centre, shape, tilt, precision, gradient, self.weight, ceiling
        )
