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
from scipy import linalg, sparse

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._types import Floats, Ints

ADJUSTMENTS = ("curvature", "magnitude", "none")
_RIDGE = 0.05  # keeps H definite along directions that the data do not inform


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


def to_theta(slot: Ints) -> sparse.csr_array:
    """The matrix that takes free parameters to theta."""
    return sparse.csr_array((np.ones(len(slot)), (np.arange(len(slot)), slot)))


class LocalLikelihood:
    """The likelihood to second order at `theta`, and its score's deviations where H is I.

    The free parameters are `centre` there, and theta moves with them by the matrix `expand`.
    """

    def __init__(
        self,
        surface: Surface,
        expand: Any,
        centre: Floats,
        theta: Floats,
        noise: ScoreVariance | None,
    ) -> None:
        self.centre, self.size = centre, expand.shape[1]
        self.loglik, slope = surface.value_and_gradient(theta)
        # Close to a bound, what holds a term is mostly the bend of its own free scale.
        bend, process = np.zeros(len(theta)), surface.process
        for k, parameter in enumerate(process.free, len(theta) - len(process.free)):
            if (
                rules.BOUND_BEND and parameter not in process.family.parameters
            ):  # whose row is exact already
                bend[k] = max(0.0, -slope[k] * parameter.bend(theta[k]))
        information = expand.T @ ((surface.information(theta) + sparse.diags_array(bend)) @ expand)
        self.information = information.toarray() if sparse.issparse(information) else information
        self.score = expand.T @ slope
        self.weight, self.bias = 1.0, np.zeros(self.size)
        self.root = linalg.cholesky(self.information + _RIDGE * np.eye(self.size), lower=True)
        self.unroot = linalg.solve_triangular(self.root, np.eye(self.size), lower=True)
        if noise is not None:
            self.bias = expand.T @ surface.pull_back(theta, noise.bias[:, None])[:, 0]
            student = rules.student_factor(noise.deviations.shape[1])
            deviations = expand.T @ surface.pull_back(theta, noise.deviations)
            self.deviations = student * self.unroot @ deviations
            rare, rest = 1 / math.sqrt(len(surface.likelihood.z)), self.deviations
            if surface.rows.layers > 1:  # The last row is the weight's score, given all else.
                self.deviations[-1] *= 1 + rules.WIDER_WEIGHT * rare
                rest = self.deviations[:-1]
            informed = self.size - _RIDGE * np.square(self.unroot).sum()
            self.weight = float(min(1, informed / np.square(self.deviations).sum()))
            if process.weight < 1 and noise.bias.any():
                noisiest = np.linalg.eigh(rest.T @ rest)[1][:, -1]
                rest += rules.WIDER_INVERTED * rare * np.outer(rest @ noisiest, noisiest)

    def variances(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """The sandwich variances of `contrasts` @ phi, and their ratios to the unadjusted ones."""
        white = contrasts @ self.unroot.T
        plain = np.square(white).sum(axis=1)
        ratios = np.maximum(np.square(white @ self.deviations).sum(axis=1) / plain, 1.0)
        return ratios * plain, ratios

    def magnitude(self) -> Adjusted:
        """The magnitude adjustment, which without noise is no adjustment."""
        weight, shift = self.weight, self.unroot.T @ (self.unroot @ self.bias)
        precision, gradient = (
            weight * self.information,
            weight * (self.score - self.information @ shift),
        )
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
        stiffness, modes = np.linalg.eigh(self.unroot @ smoothing @ self.unroot.T)
        into, back = modes.T @ self.root.T, self.unroot.T @ modes
        deviations = modes.T @ self.deviations
        variance = np.maximum(np.square(deviations).sum(axis=1), 1.0)
        share = 1 / (1 + variance * np.maximum(stiffness, 0))
        covariance = np.outer(share, share) ** rules.SHRUNK_CORRELATIONS * (
            deviations @ deviations.T
        )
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
