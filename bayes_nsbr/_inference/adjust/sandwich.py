"""The sandwich covariance H^-1 K H^-1, behind standard errors, boundary tests and adjustments."""

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_nsbr._types import Floats

# Keeps H invertible. A parameter that nothing informs then has a huge error, and not none.
_RIDGE = 1e-8


def standard_error(terms: Floats) -> Floats:
    """The standard error of a sum of independent `terms` (..., run)."""
    return terms.std(axis=-1, ddof=1) * math.sqrt(terms.shape[-1])


class Sandwich:
    """From the `curvature` H of an objective, and the variance K = D D' of its score.

    The `deviations` D are (parameter, group). With H = L L', `root` is L and `unroot` its inverse.
    `whitened` is L^-1 D: the deviations in coordinates where H is the identity. Independent pairs
    would have K = H, and the variances below never fall under that.
    """

    def __init__(self, curvature: Floats, deviations: Floats) -> None:
        self._ridge = _RIDGE + 1e-13 * np.diag(curvature)
        self.root = linalg.cholesky(curvature + np.diag(self._ridge), lower=True)
        self.unroot = linalg.solve_triangular(self.root, np.eye(len(curvature)), lower=True)
        self.whitened = self.unroot @ deviations

    def solve(self, scores: Floats) -> Floats:
        """H^-1 `scores`: how far they move the estimate."""
        return self.unroot.T @ (self.unroot @ scores)

    @property
    def informed(self) -> float:
        """The number of directions that H informs, and not the ridge."""
        return float(len(self._ridge) - np.square(self.unroot).sum(axis=0) @ self._ridge)

    @property
    def trace(self) -> float:
        """tr(H^-1 K)."""
        return float(np.square(self.whitened).sum())

    @property
    def moves(self) -> Floats:
        """H^-1 D: the estimate's deviations, (parameter, group)."""
        return self.unroot.T @ self.whitened

    def variances(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """The variances of `contrasts` @ theta, and their ratios to those under H^-1 alone."""
        white = contrasts @ self.unroot.T
        plain = np.square(white).sum(axis=1)
        ratios = np.maximum(np.square(white @ self.whitened).sum(axis=1) / plain, 1.0)
        return ratios * plain, ratios

    @cached_property
    def factor(self) -> Floats:
        """F with F F' = H^-1 K H^-1. It has full rank even with more parameters than groups."""
        axes, singular, _ = np.linalg.svd(self.whitened, full_matrices=False)
        spread = np.eye(len(axes)) + (axes * np.maximum(singular - 1, 0)) @ axes.T
        return self.unroot.T @ spread
