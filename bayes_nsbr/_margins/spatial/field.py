"""A latent Gaussian field for one GEV coefficient, and its hyperparameters.

At the sites, the coefficient is  X b + A u + e:  fixed effects, a Matérn field of smoothness 1,
and an independent nugget. The field u lives on a lattice, where the stochastic partial
differential equation gives it the sparse precision (kappa^2 + G)^2 / (4 pi kappa^2 sd^2), with
G the lattice's Laplacian and kappa = sqrt(8) / range. A interpolates it to the sites, so they
may be scattered, gridded, on a line or at the same place.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize

from bayes_nsbr._types import Floats

HYPERPARAMETERS = ("field_sd", "field_range", "nugget_sd")
_FIXED_PRECISION = 1e-4  # of a fixed effect, for a coefficient scaled to unit spread
_MARGIN = 3  # cells around the sites


@dataclass(frozen=True, eq=False)
class Lattice:
    """What the fields of all coefficients share."""

    spacing: float
    diameter: float
    interpolation: sparse.csr_array  # (site, node)
    fixed: Floats  # (site, effect)
    laplacian: sparse.csr_array
    eigenvalues: Floats
    bandwidth: int

    @classmethod
    def of(cls, xy: Floats, covariates: Floats) -> "Lattice":
        """A lattice of about two nodes a site, and at most about 6,000, along the sites' axes."""
        xy = xy - xy.mean(axis=0)
        turned = xy @ np.linalg.eigh(xy.T @ xy)[1]
        if np.ptp(turned, axis=0).prod() < 0.8 * np.ptp(xy, axis=0).prod():
            xy = turned
        xy = xy[:, np.argsort(-np.ptp(xy, axis=0), kind="stable")]
        extent = np.ptp(xy, axis=0)
        nodes = np.clip(2 * len(xy), 400, 5000)
        spacing = max(np.sqrt(extent.prod() / nodes), 4 * extent[0] / nodes) or 1.0
        position = (xy - xy.min(axis=0)) / spacing + _MARGIN
        n_long, n_short = np.ceil(extent / spacing - 1e-6).astype(int) + 2 * _MARGIN + 1
        cell = position.astype(int)
        within = position - cell
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        weights = np.where(corners, within[:, None], 1 - within[:, None]).prod(axis=2)
        node = (cell[:, None] + corners) @ [n_short, 1]
        interpolation = sparse.csr_array(
            (weights.ravel(), node.ravel(), 4 * np.arange(len(xy) + 1)),
            shape=(len(xy), n_long * n_short),
        )
        steps = [
            sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in (n_short, n_long)
        ]
        waves = [2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in (n_short, n_long)]
        scaled = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)
        return cls(
            spacing=float(spacing),
            diameter=float(max(np.hypot(*extent), 10 * spacing)),
            interpolation=interpolation,
            fixed=np.column_stack([np.ones(len(xy)), scaled]),
            laplacian=sparse.csr_array(sparse.kronsum(*(step.T @ step for step in steps))),
            eigenvalues=np.add.outer(*waves).ravel(),
            bandwidth=2 * n_short,
        )

    @property
    def n_nodes(self) -> int:
        return len(self.eigenvalues)

    def at_sites(self, latent: Floats) -> Floats:
        """A u + X b, where `latent` stacks u and b along its first axis."""
        return self.interpolation @ latent[: self.n_nodes] + self.fixed @ latent[self.n_nodes :]

    def from_sites(self, values: Floats) -> Floats:
        """The transpose of `at_sites`."""
        return np.concatenate([self.interpolation.T @ values, self.fixed.T @ values])


class Field:
    """The prior of u and b, and their posterior precision given `weights` at the sites."""

    def __init__(self, lattice: Lattice, sd: float, reach: float, weights: Floats) -> None:
        kappa2 = 8 * (lattice.spacing / reach) ** 2
        factor = 1 / np.sqrt(4 * np.pi * kappa2 * sd**2)
        n_nodes = lattice.n_nodes
        n_fixed = lattice.fixed.shape[1]
        root = factor * (lattice.laplacian + kappa2 * sparse.eye_array(n_nodes))
        self._root = root
        a = lattice.interpolation
        upper = sparse.triu(root @ root + a.T @ a.multiply(weights[:, None])).tocoo()
        band = np.zeros((lattice.bandwidth + 1, n_nodes), order="F")
        band[upper.col - upper.row, upper.row] = upper.data
        self._cholesky = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
        # The fixed effects are dense, so they are eliminated by a Schur complement.
        border = lattice.from_sites(weights[:, None] * lattice.fixed)
        self._absorbed = self._solve_nodes(border[:n_nodes])
        self._schur = border[n_nodes:] - border[:n_nodes].T @ self._absorbed
        self._schur += _FIXED_PRECISION * np.eye(n_fixed)
        self.log_determinant_ratio = (
            2 * np.log(self._cholesky[0]).sum()
            + np.linalg.slogdet(self._schur / _FIXED_PRECISION)[1]
            - 2 * np.log(factor * (kappa2 + lattice.eigenvalues)).sum()
        )

    def _solve_nodes(self, right: Floats) -> Floats:
        return cho_solve_banded((self._cholesky, True), right, check_finite=False)

    def solve(self, right: Floats) -> Floats:
        """The posterior precision's inverse times `right`."""
        n_nodes = len(self._absorbed)
        fixed = np.linalg.solve(self._schur, right[n_nodes:] - self._absorbed.T @ right[:n_nodes])
        return np.concatenate([self._solve_nodes(right[:n_nodes]) - self._absorbed @ fixed, fixed])

    def prior_root(self, latent: Floats) -> Floats:
        """The symmetric square root of the prior precision times `latent`."""
        n_nodes = len(self._absorbed)
        fixed = np.sqrt(_FIXED_PRECISION) * latent[n_nodes:]
        return np.concatenate([self._root @ latent[:n_nodes], fixed])


def log_evidence(lattice: Lattice, values: Floats, variance: Floats, hyper: Floats) -> float:
    """The log density of the site-wise estimates given the hyperparameters, up to a constant."""
    sd, reach, nugget = hyper
    weights = 1 / (variance + nugget**2)
    field = Field(lattice, sd, reach, weights)
    latent = field.solve(lattice.from_sites(weights * values))
    misfit = weights @ (values - lattice.at_sites(latent)) ** 2
    roughness = (field.prior_root(latent) ** 2).sum()
    return float(np.log(weights).sum() - field.log_determinant_ratio - misfit - roughness) / 2


def infer_hyperparameters(lattice: Lattice, values: Floats, variance: Floats) -> Floats:
    """The posterior mode of log `HYPERPARAMETERS`, for `values` scaled to unit spread.

    The priors penalise complexity (Fuglstad and others 2019): exponential on each standard
    deviation, and on the inverse of the range.
    """

    def cost(logs: Floats) -> float:
        sd, reach, nugget = hyper = np.exp(logs)
        rates = np.array([sd, 0.1 * lattice.diameter / reach, nugget])
        return -log_evidence(lattice, values, variance, hyper) - (np.log(rates) - rates).sum()

    start = np.log([0.7, lattice.diameter / 2, 0.3 * np.sqrt(np.median(variance))])
    bounds = np.log([(1e-3, 30), (2 * lattice.spacing, 5 * lattice.diameter), (1e-5, 3)])
    start = np.clip(start, *bounds.T)
    options = {"initial_tr_radius": 0.7, "final_tr_radius": 0.05, "maxfev": 80}
    return np.exp(minimize(cost, start, method="COBYQA", bounds=bounds, options=options).x)
