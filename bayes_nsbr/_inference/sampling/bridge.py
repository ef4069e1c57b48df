"""A way between modes, for chains that disagreed.

NUTS runs on p + q, where p is the posterior and q a Gaussian that spans an earlier run's chains. A
draw is then kept with the chance p / (p + q). Those kept follow p exactly, whatever q is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit, logsumexp

from bayes_nsbr._inference.sampling.density import Density, DensityInputs, log_density, times
from bayes_nsbr._model.special import pasted
from bayes_nsbr._types import Floats, Ints

_MASS = 1 / 3  # of q against p, so that about three draws in four are kept
_TRIALS = 500  # draws of q, which estimate the mass of p
_FLOOR = 1e-6  # on the variances, in case no chain moved


class Span(NamedTuple):
    """The Gaussian q, whose log density is `top` at its `mean`."""

    mean: Floats
    precision: Floats
    top: float


NO_SPAN = Span(np.empty(0), np.empty((0, 0)), 0.0)


@pasted
def bridged_density(x: Floats, inputs: DensityInputs, span: Span) -> tuple[float, Floats]:
    """log(p + q) and its gradient; with NO_SPAN, those of p."""
    value, gradient = log_density(x, inputs[0], inputs[1], inputs[2])
    if not len(span.mean):
        return value, gradient
    pull = times(span.precision, span.mean - x)
    own = span.top - 0.5 * np.sum(pull * (span.mean - x))
    odds = math.exp(-abs(value - own))
    share = (1.0 if value > own else odds) / (1 + odds)
    return max(value, own) + math.log1p(odds), pull + share * (gradient - pull)


def span_of(draws: Floats, density: Density, rng: np.random.Generator) -> Span:
    """The q that spans `draws` (n, x) of a `density`, which gives log p and its gradient."""
    mean = draws.mean(axis=0)
    identity = np.eye(len(mean))
    root = linalg.cholesky(np.cov(draws.T) + _FLOOR * identity, lower=True)
    normal = rng.standard_normal((_TRIALS, len(root)))
    ratios = [density(mean + root @ e)[0] + e @ e / 2 for e in normal]
    # If q fits badly this is too low, and the chains keep to p.
    top = float(logsumexp(np.nan_to_num(ratios, nan=-np.inf))) + math.log(_MASS / _TRIALS)
    return Span(mean, np.ascontiguousarray(linalg.cho_solve((root, True), identity)), top)


def draws_of_p(
    span: Span, chains: Floats, density: Density, count: int, rng: np.random.Generator
) -> tuple[Ints | None, Floats]:
    """Where each of the `chains` (chain, n, x) has `count` draws of p, and log p at all n.

    There are no places if a chain has too few.
    """
    values = np.array([[density(x)[0] for x in chain] for chain in chains])
    offsets = chains - span.mean
    own = span.top - 0.5 * (offsets @ span.precision * offsets).sum(axis=2)
    kept = [np.flatnonzero(row) for row in rng.random(own.shape) < expit(values - own)]
    if min(map(len, kept)) < count:
        return None, values
    return np.array([found[np.arange(count) * len(found) // count] for found in kept]), values
