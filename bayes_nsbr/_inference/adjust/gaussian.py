"""The posterior with the likelihood replaced by its quadratic approximation.

Given the smoothing scales tau it is Gaussian, and a grid integrates over them. It starts and scales
NUTS, and with sampler="gaussian" it stands in for it.
"""

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_nsbr._geometry.graphs import laplacian
from bayes_nsbr._inference.adjust.adjustment import Adjusted
from bayes_nsbr._model.prior import Prior, to_theta
from bayes_nsbr._types import Floats

_LOG_SCALES = np.arange(-5.0, 1.3, 0.15)
_SCALE_SCORES = np.linspace(-5, 5, 41)  # the grid in its place under a user's prior, in its units
_BATCH = 500_000  # entries of the matrices that are factorised at once
_FLAT = 1e-13  # of the largest roughness, below which a mode has none
_SQUARE_OVER_MEAN = 1.8  # E d^2 / (E |d|)^2, between a normal's 1.57 and a Laplace's 2


def _diagonalise(roughness: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Axes in which `precision` is the identity, and `roughness` along each."""
    values, axes = linalg.eigh(roughness, precision, check_finite=False)
    return np.where(values > _FLAT * values[-1], values, 0.0), axes


class Gaussian:
    """Log density b'phi - phi'A phi / 2 - sum_f s_f phi_f'Q_f phi_f / 2, with s = `stiffness`.

    The sills come first in phi, and shared parameters count as ranges without roughness. A is
    diagonalised with Q for the ranges given the sills, and then for the sills alone.
    """

    def __init__(self, adjusted: Adjusted, prior: Prior) -> None:
        self.prior = prior
        expand = to_theta(prior.slot)
        group = prior.level_group
        level = (group[:, None] == group) * prior.level_weight / np.bincount(group)[group]
        self.level_precision = expand.T @ level @ expand
        self.level_mean = np.bincount(prior.slot, prior.level_mean) / np.bincount(prior.slot)
        # A hair of ridge, for regions that no pair and no neighbour informs.
        likelihood = adjusted.precision + 1e-6 * np.eye(len(adjusted.centre))
        self._precision = likelihood + self.level_precision
        self._linear = (
            likelihood @ adjusted.centre
            + adjusted.gradient
            + self.level_precision @ self.level_mean
        )
        self.split = k = int(prior.slot[prior.count])
        self._roughness = self._roughness_matrices(adjusted.centre)
        self.range_roughness, self.range_axes = _diagonalise(
            self._roughness[k:, k:], self._precision[k:, k:]
        )
        self.coupling = self.range_axes.T @ self._precision[k:, :k]
        self.range_linear = self.range_axes.T @ self._linear[k:]
        self.sill_precision, self.sill_linear = self._precision[:k, :k], self._linear[:k]

    def _roughness_matrices(self, centre: Floats) -> Floats:
        """Q for both fields. A fixed lambda is part of Q; a learned one is left to `stiffness`."""
        prior = self.prior
        ends, field = prior.differences
        ends = prior.slot[ends]
        lam = np.take(prior.lam, field)
        if prior.penalty == "l2":
            return laplacian(len(centre), ends, np.nan_to_num(2 * lam, nan=1.0))
        # A Laplace field is matched by the Gaussian one with the same expected energy.
        matched = len(prior.edges) / (_SQUARE_OVER_MEAN * max(prior.rank, 1))
        size = np.hypot(centre[ends[:, 0]] - centre[ends[:, 1]], 0.05)
        for _ in range(0 if np.isnan(lam).all() else 6):
            matrix = laplacian(len(centre), ends, np.nan_to_num(lam / size, nan=matched))
            covariance = np.linalg.inv(self._precision + matrix)
            mean = covariance @ self._linear
            variance = np.diag(covariance)
            i, j = ends.T
            size = np.sqrt(
                (mean[i] - mean[j]) ** 2 + variance[i] + variance[j] - 2 * covariance[i, j]
            )
        return laplacian(len(centre), ends, np.nan_to_num(lam / size, nan=matched))

    def sills_given(self, range_stiffness: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The ranges' variances; and the sills' marginal roughness, axes and linear term."""
        k = self.split
        variance = 1 / (1 + range_stiffness * self.range_roughness)
        marginal = self.sill_precision - self.coupling.T @ (variance[:, None] * self.coupling)
        roughness, axes = _diagonalise(self._roughness[:k, :k], marginal)
        return (
            variance,
            roughness,
            axes,
            axes.T @ (self.sill_linear - self.coupling.T @ (variance * self.range_linear)),
        )

    def _log_evidence(self, sill_stiffness: Floats, range_stiffness: Floats) -> Floats:
        """The log of the integral over phi, (range, sill). It is `sills_given` for many ranges."""
        k = self.split
        variance = 1 / (1 + range_stiffness[:, None] * self.range_roughness)
        weighted = self.coupling.T * variance[:, None]
        root = np.linalg.cholesky(self.sill_precision - weighted @ self.coupling)
        unroot = np.linalg.inv(root)
        roughness, axes = np.linalg.eigh(unroot @ self._roughness[:k, :k] @ unroot.mT)
        roughness = np.where(roughness > _FLAT * roughness[:, -1:], roughness, 0.0)
        linear = axes.mT @ unroot @ (self.sill_linear - weighted @ self.range_linear)[..., None]
        spread = 1 / (1 + sill_stiffness[:, None] * roughness[:, None])
        ranges = np.log(variance).sum(axis=1) + variance @ self.range_linear**2
        ranges -= 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return 0.5 * (ranges[:, None] + np.log(spread).sum(axis=2) + (spread @ linear**2)[..., 0])

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        """log tau of the sill and the range (0 where fixed), and their mass (range, sill)."""
        learned = self.prior.learned
        grids = [np.zeros(1), np.zeros(1)]
        for f in learned:
            mean, sd = self.prior.scale_priors[f]
            grids[f] = mean + sd * _SCALE_SCORES if sd else _LOG_SCALES
        sill, range_ = grids
        hyper = [self.prior.scale_density(f, s) - self.prior.rank * s for f, s in enumerate(grids)]
        log_mass = hyper[0] + hyper[1][:, None]
        step = 1 + _BATCH // self.split**2
        for first in range(0, len(range_), step):
            rows = slice(first, first + step)
            log_mass[rows] += self._log_evidence(np.exp(-2 * sill), np.exp(-2 * range_[rows]))
        mass = np.exp(log_mass - log_mass.max())
        return sill, range_, mass / mass.sum()

    @cached_property
    def log_scale(self) -> tuple[Floats, Floats]:
        """The posterior mean and standard deviation of each field's log tau."""
        sill, range_, mass = self._grid
        margins = ((sill, mass.sum(axis=0)), (range_, mass.sum(axis=1)))
        mean = np.array([values @ weight for values, weight in margins])
        square = np.array([values**2 @ weight for values, weight in margins])
        return mean, np.sqrt(np.maximum(square - mean**2, 0.07**2))

    @property
    def smoothing(self) -> Floats:
        """The precision of the smoothing prior at the typical tau."""
        field = np.arange(len(self._linear)) >= self.split
        return self._roughness * np.exp(-2 * self.log_scale[0])[1 * field]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of theta, shape (count, parameter)."""
        return self.draw_with_scales(count, rng)[0]

    def draw_with_scales(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The same, and each draw's two log tau."""
        sill, range_, mass = self._grid
        rows, columns = np.divmod(rng.choice(mass.size, count, p=mass.ravel()), len(sill))
        draws = np.empty((count, len(self._linear)))
        for row in np.unique(rows):
            variance, roughness, axes, linear = self.sills_given(math.exp(-2 * range_[row]))
            spread = 1 / (1 + np.exp(-2 * sill[columns[rows == row], None]) * roughness)
            sills = rng.normal(spread * linear, np.sqrt(spread)) @ axes.T
            ranges = rng.normal(
                variance * (self.range_linear - sills @ self.coupling.T), np.sqrt(variance)
            )
            draws[rows == row] = np.hstack([sills, ranges @ self.range_axes.T])
        return draws[:, self.prior.slot], np.column_stack([sill[columns], range_[rows]])
