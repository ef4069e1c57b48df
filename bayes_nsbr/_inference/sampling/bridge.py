"""A way between modes, for chains that disagreed.

NUTS runs on p + q, where p is the posterior and q a Gaussian that spans an earlier run's chains. A
draw is then kept with the chance p / (p + q). Those kept follow p exactly, whatever q is.
"""

import math

import numpy as np
from scipy import linalg
from scipy.special import expit, logsumexp

from bayes_nsbr._inference.sampling.density import Density
from bayes_nsbr._types import Floats, Ints

_MASS = 1 / 3  # of q against p, so that about three draws in four are kept
_TRIALS = 500  # draws of q, which estimate the mass of p
_FLOOR = 1e-6  # on the variances, in case no chain moved


class Bridge:
    """The q that spans `draws` (n, x) of a `density`, which gives log p and its gradient."""

    def __init__(self, draws: Floats, density: Density, rng: np.random.Generator) -> None:
        self._density = density
        self._rng = rng
        self._mean = draws.mean(axis=0)
        identity = np.eye(len(self._mean))
        root = linalg.cholesky(np.cov(draws.T) + _FLOOR * identity, lower=True)
        self._precision = linalg.cho_solve((root, True), identity)
        normal = rng.standard_normal((_TRIALS, len(root)))
        ratios = [density(self._mean + root @ e)[0] + e @ e / 2 for e in normal]
        # If q fits badly this is too low, and the chains keep to p.
        self._top = float(logsumexp(np.nan_to_num(ratios, nan=-np.inf))) + math.log(_MASS / _TRIALS)

    def _own(self, x: Floats) -> tuple[float, Floats]:
        step = self._mean - x
        pull = self._precision @ step
        return self._top - float(step @ pull) / 2, pull

    def added_to(self, density: Density) -> Density:
        """log(p + q) and its gradient, from a chain's own copy of the `density`."""

        def both(x: Floats) -> tuple[float, Floats]:
            value, gradient = density(x)
            own, pull = self._own(x)
            odds = math.exp(-abs(value - own))
            share = (1.0 if value > own else odds) / (1 + odds)
            return max(value, own) + math.log1p(odds), pull + share * (gradient - pull)

        return both

    def keep(self, chains: Floats, count: int) -> tuple[Ints | None, Floats]:
        """Where each of the `chains` (chain, n, x) has `count` draws of p, and log p at all n.

        There are no places if a chain has too few.
        """
        values = np.array([[self._density(x)[0] for x in chain] for chain in chains])
        own = np.array([[self._own(x)[0] for x in chain] for chain in chains])
        kept = [np.flatnonzero(row) for row in self._rng.random(own.shape) < expit(values - own)]
        if min(map(len, kept)) < count:
            return None, values
        return np.array([found[np.arange(count) * len(found) // count] for found in kept]), values
