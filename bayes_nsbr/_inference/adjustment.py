"""Corrections for a pairwise likelihood that counts every observation many times.

The adjusted log-likelihood of the free parameters phi, around a centre c, is

    w l(o + C (phi - c)) + t'(phi - c).

With H the information, K the score variance, and U the score at c less its bias b:

- "none" has w = 1, o = c, C = I and t = 0.
- "magnitude" has w = p / tr(H^-1 K), and o = c + H^-1 b takes out the bias.
- "curvature" has C'HC = H K^-1 H (Ribatet, Cooley and Davison 2012). The centre is a penalised
  fit, where the score is not zero, so t makes the gradient there equal to H K^-1 U.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, stdtrit

from bayes_nsbr._inference.noise import ScoreNoise
from bayes_nsbr._likelihood.pairwise import Surface
from bayes_nsbr._types import Floats, Ints

ADJUSTMENTS = ("curvature", "magnitude", "none")
_RIDGE = 0.05  # keeps H definite along directions that the data do not inform
_FOLDS = 8


@dataclass(frozen=True)
class Adjusted:
    """The terms of the adjusted log-likelihood, and its quadratic approximation at the centre."""

    centre: Floats  # c
    power: float  # w
    origin: Floats  # o
    shape: Floats  # C, or empty for the identity
    tilt: Floats  # t
    precision: Floats
    gradient: Floats
    weight: float  # the typical factor by which the information shrinks


def expansion(slot: Ints) -> sparse.csr_array:
    """The matrix that takes free parameters to theta."""
    return sparse.csr_array((np.ones(len(slot)), (np.arange(len(slot)), slot)))


def adjust(
    surface: Surface, slot: Ints, theta: Floats, kind: str, noise: ScoreNoise | None
) -> Adjusted:
    """The adjustment `kind` around `theta`. Only "none" can do without `noise`."""
    expand = expansion(slot)
    centre, size = np.bincount(slot, theta) / np.bincount(slot), expand.shape[1]
    information = (expand.T @ surface.information(theta) @ expand).toarray()
    score, identity = expand.T @ surface.value_and_gradient(theta)[1], np.empty((0, 0))
    if kind == "none" or noise is None:
        return Adjusted(centre, 1.0, centre, identity, np.zeros(size), information, score, 1.0)

    jacobian = surface.jacobian(theta).T
    bias = expand.T @ (jacobian @ noise.bias)
    root = linalg.cholesky(information + _RIDGE * np.eye(size), lower=True)
    unroot = linalg.solve_triangular(root, np.eye(size), lower=True)
    whitened = unroot @ (expand.T @ (jacobian.astype(np.float32) @ noise.deviations))
    # K is estimated from few groups, which widens a normal interval to a Student one.
    student = (stdtrit(whitened.shape[1] - 1, 0.975) / ndtri(0.975)) ** 2
    if kind == "magnitude":
        informed = size - _RIDGE * np.square(unroot).sum()
        weight = float(min(1, informed / np.square(whitened).sum()) / student)
        shift = unroot.T @ (unroot @ bias)
        precision, gradient = weight * information, weight * (score - information @ shift)
        return Adjusted(centre, weight, centre + shift, identity, np.zeros(size), precision, gradient, weight)

    ratio, axes = _variance_ratios(whitened)
    ratio *= student
    weight = float(np.exp(-np.log(ratio).mean()))
    outer, inner = root @ axes, axes.T @ unroot
    shape = inner.T @ (outer / np.sqrt(ratio)).T
    gradient = outer @ (inner @ (score - bias) / ratio)
    tilt, precision = gradient - shape.T @ score, shape.T @ information @ shape
    return Adjusted(centre, 1.0, centre, shape, tilt, precision, gradient, weight)


def _variance_ratios(whitened: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors of K against H, from whitened deviations (parameter, group).

    A sample's small eigenvalues are too small, and are zero once parameters outnumber groups. So
    each is raised to the variance that held-out groups show along the axis of the same rank, and
    to 1, the value for independent pairs.
    """
    size, groups = whitened.shape
    axes, singular, _ = np.linalg.svd(whitened, full_matrices=size > groups)
    fold, held = np.arange(groups) % _FOLDS, np.zeros(size)
    for k in range(min(_FOLDS, groups)):
        trained = np.linalg.svd(whitened[:, fold != k], full_matrices=False)[0]
        along = np.square(trained.T @ whitened[:, fold == k]).sum(axis=1)
        held[: len(along)] += along
        if len(along) < size:
            held[len(along) :] += (np.square(whitened[:, fold == k]).sum() - along.sum()) / (
                size - len(along)
            )
    sample = np.pad(singular**2, (0, size - len(singular)))
    return np.maximum(np.maximum(sample, isotonic_regression(held, increasing=False).x), 1.0), axes
