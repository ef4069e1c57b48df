"""Draws from the prior on given regions."""

import math

import numpy as np

from bayes_nsbr._geometry.graphs import laplacian
from bayes_nsbr._model.prior import FIELDS, Prior
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._types import Floats

_SWEEPS = 25  # of the Gibbs sampler for a Laplace field


def draw_prior(prior: Prior, count: int, rng: np.random.Generator) -> Values:
    """As users see them: the fields (draw, region), the terms and each learned log lambda."""
    process = prior.process
    thetas = []
    lams = []
    for _ in range(count):
        shared = draw_shared(prior, rng)
        lam = list(prior.lam)
        for f in prior.learned:
            lam[f] = float(prior.lam_of(np.array(draw_scale(prior, f, rng))))
        stretch = 1.0
        if prior.levels_kernel.stretched.any():
            stretch = float(process.free[0]._bounded(shared[0]))
        fields = [draw_field(prior, f, lam[f], stretch, rng) for f in (0, 1)]
        thetas.append(process.join(np.array(fields), shared))
        lams.append(lam)
    values = process.decode(np.array(thetas))
    return values | {f"log_lam_{FIELDS[f]}": np.log(np.array(lams)[:, f]) for f in prior.learned}


def draw_shared(prior: Prior, rng: np.random.Generator) -> Floats:
    """The learned shared parameters, on their free scales."""
    levels = prior.levels_kernel
    groups = prior.process.split(levels.group)[1]
    shared = rng.normal(levels.mean[groups], levels.precision[groups] ** -0.5)
    if levels.ring >= 0:
        first = levels.ring - 2 * prior.count
        angle = rng.uniform(0, 2 * math.pi)
        shared[first : first + 2] = math.exp(shared[first]) * np.array(
            [np.cos(angle), np.sin(angle)]
        )
    return shared


def draw_scale(prior: Prior, f: int, rng: np.random.Generator) -> float:
    """The smoothing scale tau of field `f`."""
    mean, sd = prior.scale_priors[f]
    return math.exp(rng.normal(mean, sd)) if sd else abs(rng.standard_normal())


def draw_field(
    prior: Prior, f: int, lam: float, stretch: float, rng: np.random.Generator
) -> Floats:
    """Field `f` of theta, given its lambda. `stretch` is the smoothness, if the prior needs it."""
    levels = prior.levels_kernel
    groups, member = np.unique(prior.process.split(levels.group)[0][f], return_inverse=True)
    level = rng.normal(levels.mean[groups], levels.precision[groups] ** -0.5)
    level = np.where(
        levels.stretched[groups], levels.pivot + stretch * (level - levels.pivot), level
    )
    if lam in (0, math.inf) or not prior.rank:
        return level[member]
    # The differences are drawn at a lambda of 1, around a mean of 0 in each connected set.
    same = 1.0 * (member[:, None] == member)
    weight = np.full(len(prior.edges), 2.0)
    for _ in range(_SWEEPS if prior.penalty == "l1" else 1):
        root = np.linalg.cholesky(laplacian(prior.count, prior.edges, weight) + same)
        field = np.linalg.solve(root.T, rng.standard_normal(prior.count))
        if prior.penalty == "l1":  # A Laplace difference is a normal one of random precision.
            gaps = np.abs(field[prior.edges[:, 0]] - field[prior.edges[:, 1]])
            weight = rng.wald(1 / np.maximum(gaps, 1e-6), 1.0)
    field -= same @ field / same.sum(axis=1)
    return level[member] + field / lam ** (1 / prior.power)
