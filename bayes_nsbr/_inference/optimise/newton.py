"""Newton's method for the penalised pairwise log-likelihood, from one start.

|d| is handled as sqrt(d^2 + eps^2) with a falling eps, by the primal-dual steps of Chan, Golub and
Mulet (1999). Differences that have vanished are then tied, and the rest polished.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg, splu

from bayes_nsbr._geometry.graphs import components
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._types import Floats, Ints

MAX_STEPS = 400
_LONGEST_STEP = 1.5
_DENSE = 800  # more free parameters than this are solved for sparsely
_SOFTENING = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7)
FUSED = 1e-5
_FAST = 0.03


@dataclass(frozen=True)
class Mode:
    """A local maximum. `value` includes the penalty, and the level prior if there is one."""

    theta: Floats
    value: float
    converged: bool


def climb(surface: Surface, prior: Prior, start: Floats, *, rough: bool = False) -> Mode:
    """The mode uphill of `start`. A `rough` one is good enough to compare, and fuses nothing."""
    tolerance = 1e-2 if rough else 1e-7
    ascent = _Ascent(surface, prior, prior.slot, start)
    ends = prior.differences[0]
    if prior.penalty == "l2" or not len(ends):
        converged = ascent.run(0.0, tolerance)
    else:
        for eps in _SOFTENING[: 3 if rough else None]:
            converged = ascent.run(eps, max(tolerance, eps))
        if not rough:
            fused = np.abs(ascent.theta[ends[:, 0]] - ascent.theta[ends[:, 1]]) < FUSED
            slot = components(prior.slot[-1] + 1, prior.slot[ends[fused]])[prior.slot]
            ascent = _Ascent(surface, prior, slot, ascent.theta)
            converged = ascent.run(1e-9, tolerance) and converged
    theta = ascent.theta
    return Mode(theta, ascent.loglik - prior.cost(theta) - prior.level(theta)[0], converged)


class _Ascent:
    def __init__(self, surface: Surface, prior: Prior, slot: Ints, start: Floats) -> None:
        self.surface = surface
        self.prior = prior
        self.slot = slot
        self.size = int(slot.max()) + 1
        self.theta = (np.bincount(slot, start) / np.bincount(slot))[slot]
        ends, field = prior.differences
        free = slot[ends[:, 0]] != slot[ends[:, 1]]
        self.first, self.second = ends[free].T
        self.lam = np.take(prior.lam, field[free])
        gap = self._gap(self.theta)
        self.dual = gap / np.hypot(gap, 1e-4)
        self.loglik, self.slope = surface.value_and_gradient(self.theta)

    def _gap(self, theta: Floats) -> Floats:
        return theta[self.first] - theta[self.second]

    def _cost(self, theta: Floats, eps: float) -> float:
        gap = self._gap(theta)
        return (
            float(self.lam @ (np.hypot(gap, eps) if eps else gap**2)) + self.prior.level(theta)[0]
        )

    def run(self, eps: float, tolerance: float) -> bool:
        """Climb until a full step would gain less than `tolerance`. False if that never happens."""
        total = len(self.theta)
        damping = 0.0
        value = self.loglik - self._cost(self.theta, eps)
        system, gain = None, 0.0
        for _ in range(MAX_STEPS):
            gap = self._gap(self.theta)
            if eps:
                norm = np.hypot(gap, eps)
                unit = gap / norm
                bend = (1 - self.dual * gap / norm) / norm
            else:
                unit = 2 * gap
                bend = np.full(len(gap), 2.0)
            pull = self.lam * unit
            gradient = self.slope - self.prior.level(self.theta)[1]
            gradient += np.bincount(self.second, pull, total) - np.bincount(self.first, pull, total)
            gradient = np.bincount(self.slot, gradient)
            if not np.isfinite(value + gradient.sum()):
                return False
            # The last curvature serves again for as long as the gains fall fast.
            step = None if system is None or eps else system.solve(gradient, damping)
            if system is None or step is None or gradient @ step > max(tolerance, _FAST * gain):
                system = _System(self, self.lam * bend)
                step = system.solve(gradient, damping)
            while np.abs(step).max() > _LONGEST_STEP:
                damping = max(4 * damping, 1e-3 * np.abs(gradient).max())
                step = system.solve(gradient, damping)
            gain = float(gradient @ step)
            step = step[self.slot]
            length = 1.0
            noise = 1e-12 * abs(value)
            while True:
                theta = self.theta + length * step
                loglik, slope = self.surface.value_and_gradient(theta)
                trial = loglik - self._cost(theta, eps)
                if trial >= value + 1e-4 * length * gain - noise:
                    break
                length /= 3
                if length < 1e-9:
                    return gain < 1e-3
            if eps:
                self.dual = np.clip(unit + bend * self._gap(length * step), -1, 1)
            self.theta = theta
            self.loglik = loglik
            self.slope = slope
            value = trial
            if gain < max(tolerance, noise):
                return True
            damping /= 8
        return False


class _System:
    """Newton's equations: the exact Hessian where it is definite, or else the information."""

    def __init__(self, ascent: _Ascent, weight: Floats) -> None:
        rows, columns, information, exact = ascent.surface.curvature_entries(ascent.theta)
        slot = ascent.slot
        first = ascent.first
        second = ascent.second
        self.size = ascent.size
        every = np.arange(len(slot))
        rows = slot[np.concatenate([rows, first, second, first, second, every])]
        columns = slot[np.concatenate([columns, first, second, second, first, every])]
        # The small ridge keeps directions in which the likelihood is flat from running away.
        ridge = ascent.prior.level_weight + 1e-7 + 1e-12 * information.max()
        extra = np.concatenate([weight, weight, -weight, -weight, ridge])
        self._place = (rows, columns)
        self._matrices = dict[int, Floats]()
        self._values = [np.concatenate([part, extra]) for part in (exact, information)]
        if self.size > _DENSE:
            count = ascent.prior.count
            low, high = (np.r_[ascent.prior.edges[:, k], every[:count]] for k in (0, 1))
            first = slot[np.r_[low, low, low + count, low + count, every]]
            second = slot[np.r_[high, high + count, high, high + count, every]]
            self._local = sparse.csr_array((np.ones(len(first)), (first, second)), (self.size,) * 2)

    def solve(self, gradient: Floats, damping: float) -> Floats:
        if self.size > _DENSE:
            return self._solve_sparse(gradient, damping)
        for k, values in enumerate(self._values):
            if k not in self._matrices:
                flat = self._place[0] * self.size + self._place[1]
                self._matrices[k] = np.bincount(flat, values, self.size**2)
            matrix = self._matrices[k].copy()
            matrix[:: self.size + 1] += damping
            _, step, failed = lapack.dposv(matrix.reshape(self.size, -1).T, gradient, overwrite_a=1)
            if not failed:
                return step
        return self.solve(gradient, max(10 * damping, 1e-4))

    def _solve_sparse(self, gradient: Floats, damping: float) -> Floats:
        """Conjugate gradients, preconditioned by the entries within and between neighbours."""
        shape = (self.size,) * 2
        shift = damping * sparse.eye_array(self.size)
        exact, information = (
            sparse.csr_array((v, self._place), shape=shape) + shift for v in self._values
        )
        near = information.multiply((self._local + self._local.T) > 0)
        factor = splu(sparse.csc_array(near), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        helper = LinearOperator(shape, factor.solve)
        step, failed = cg(exact, gradient, rtol=1e-4, maxiter=30, M=helper)
        if failed or gradient @ step <= 0:
            step = cg(information, gradient, rtol=1e-4, maxiter=200, M=helper)[0]
        return step
