"""The second step of Max-and-Smooth: site-wise estimates as noisy data on latent fields.

Each site's mode is taken as normal around its true coefficients, with the full covariance of
the site-wise fit. The fields of all coefficients are therefore solved for together.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bayes_nsbr._margins.spatial.field import Field, Lattice, infer_hyperparameters
from bayes_nsbr._types import Bools, Floats

_WIDE = 100.0


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("sij,sj->si", matrices, vectors)


class Smoother:
    """The posterior of the (site, coefficient) array given site-wise `mode` and `covariance`.

    `hyperparameters` is (coefficient, 3), in the units of the coefficients and the coordinates.
    It is inferred when not given. A site that is not `trusted` gets so wide a nugget that it keeps
    its own mode, and has no say in the fields.
    """

    def __init__(
        self,
        lattice: Lattice,
        mode: Floats,
        covariance: Floats,
        hyperparameters: Floats | None = None,
        trusted: Bools | None = None,
    ) -> None:
        self._lattice = lattice
        variance = np.diagonal(covariance, axis1=1, axis2=2)
        trusted = np.ones(len(mode), dtype=bool) if trusted is None else trusted
        self._centre = mode[trusted].mean(axis=0)
        self._unit = np.sqrt(mode[trusted].var(axis=0) + np.median(variance[trusted], axis=0))
        own_nugget = _WIDE * (1 + np.abs(self._scaled(mode))) * ~trusted[:, None]
        units = np.column_stack([self._unit, np.ones_like(self._unit), self._unit])
        if hyperparameters is None:
            noise = variance / self._unit**2 + own_nugget**2
            columns = zip(self._scaled(mode).T, noise.T, strict=True)
            hyperparameters = units * [infer_hyperparameters(lattice, *pair) for pair in columns]
        self.hyperparameters = hyperparameters
        sd, reach, nugget = (hyperparameters / units).T
        self._nugget = nugget + own_nugget  # (site, coefficient)
        self._weights = self._precision(covariance)
        self._fields = [
            Field(lattice, sd[k], reach[k], self._weights[:, k, k]) for k in range(len(sd))
        ]
        self._latent: Floats | None = None
        self.mean, self._latent = self._posterior(self._scaled(mode), self._weights, 1e-8)

    def _scaled(self, mode: Floats) -> Floats:
        return (mode - self._centre) / self._unit

    def _precision(self, covariance: Floats) -> Floats:
        """The precision of a site's mode around the fields, the nugget included."""
        scaled = covariance / np.outer(self._unit, self._unit)
        return np.linalg.inv(scaled + self._nugget[:, :, None] ** 2 * np.eye(len(self._unit)))

    def _each(self, method: str, latent: Floats) -> Floats:
        pairs = zip(self._fields, latent.T, strict=True)
        return np.column_stack([getattr(field, method)(column) for field, column in pairs])

    def _solve(self, right: Floats, weights: Floats, tolerance: float) -> Floats:
        """Conjugate gradients, preconditioned by each field's own Cholesky factor."""
        lattice = self._lattice
        shape = right.shape
        size = (right.size, right.size)

        def precision(flat: Floats) -> Floats:
            latent = flat.reshape(shape)
            prior = self._each("prior_root", self._each("prior_root", latent))
            return (prior + lattice.from_sites(_apply(weights, lattice.at_sites(latent)))).ravel()

        def precondition(flat: Floats) -> Floats:
            return self._each("solve", flat.reshape(shape)).ravel()

        solution, _ = cg(
            LinearOperator(size, precision, dtype=float),
            right.ravel(),
            rtol=tolerance,
            maxiter=1000,
            M=LinearOperator(size, precondition, dtype=float),
        )
        return solution.reshape(shape)

    def _posterior(
        self, values: Floats, weights: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        lattice, start = self._lattice, self._latent
        if start is None:
            latent = self._solve(lattice.from_sites(_apply(weights, values)), weights, tolerance)
        else:
            right = lattice.from_sites(_apply(weights, values - lattice.at_sites(start)))
            right -= self._each("prior_root", self._each("prior_root", start))
            latent = start + self._solve(right, weights, tolerance)
        return self._centre + self._unit * self._with_nugget(latent, values, weights), latent

    def _with_nugget(self, latent: Floats, values: Floats, weights: Floats) -> Floats:
        smooth = self._lattice.at_sites(latent)
        return smooth + self._nugget**2 * _apply(weights, values - smooth)

    def again(self, mode: Floats, covariance: Floats) -> Floats:
        """The posterior mean for other site-wise fits, under the same hyperparameters."""
        return self._posterior(self._scaled(mode), self._precision(covariance), 1e-3)[0]

    def filter(self, errors: Floats, covariance: Floats) -> Floats:
        """What smoothing leaves of `errors` in site-wise fits that have this `covariance`."""
        values = errors / self._unit
        weights = self._precision(covariance)
        latent = self._solve(self._lattice.from_sites(_apply(weights, values)), weights, 1e-3)
        return self._unit * self._with_nugget(latent, values, weights)

    def error(self, site_error: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the truth minus the posterior mean, given a draw of the site-wise errors.

        With independent site errors this is an exact posterior draw. Errors that are correlated
        between sites do not average out, and widen it as they should.
        """
        lattice, weights = self._lattice, self._weights
        nugget = self._nugget * rng.standard_normal(site_error.shape)
        values = nugget + site_error / self._unit
        right = lattice.from_sites(_apply(weights, values))
        right += self._each("prior_root", rng.standard_normal(right.shape))
        latent = self._solve(right, weights, 1e-3)
        return self._unit * (self._with_nugget(latent, values, weights) - nugget)
