"""The highest of the objective's modes.

Across a boundary a^2 holds (sqrt(s_i) - sqrt(s_j))^2, which does not say which side is higher, and
within a region the sill trades against the range. So there are modes with two neighbours' sills in
the wrong order. Several starts, and then swaps of neighbours, look for the highest.
"""

import math
from dataclasses import replace

import numpy as np

from bayes_nsbr._inference.optimise.newton import Mode, climb
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._types import Floats

START_PAIRS = 600  # enough to place a start
_SWAPS = 24
_BETTER = 0.02


def stationary_start(likelihood: Likelihood, count: int = 1) -> Floats:
    """A theta on `count` regions, all with the fields that suit the whole domain."""
    sample = likelihood.thinned(START_PAIRS)
    process = likelihood.process
    surface = Surface(sample, np.zeros(len(likelihood.sites), np.int64))
    extent = likelihood.sites.extent
    modes = []
    for range_ in (extent / 2, np.quantile(sample.distance, 0.1) or extent / 20):
        start = dict(zip(process.fields, np.log([[2.0], [range_]]), strict=True))
        modes.append(climb(surface, Prior.stationary(process), process.encode(start), rough=True))
    fields, shared = process.split(max(modes, key=lambda m: m.value).theta)
    return process.join(fields.repeat(count, axis=1), shared)


def best_mode(
    surface: Surface, prior: Prior, start: Floats | None = None, *, rough: bool = False
) -> Mode:
    """The highest mode found from the stationary fit, each region's own fit, and `start`."""
    if surface.process.learned and prior.count > 1:
        return _with_terms(surface, prior, start, rough)
    flat = stationary_start(surface.likelihood, prior.count)
    starts = [flat] if start is None else [start, flat]
    if prior.count == 1 or prior.lam == (math.inf, math.inf):
        return climb(surface, prior, starts[0], rough=rough)
    starts += [_own_pairs(surface, prior, flat), _eased(surface, prior, flat)]
    best = max((climb(surface, prior, s, rough=True) for s in starts), key=lambda m: m.value)
    return climb(surface, prior, swap_neighbours(surface, prior, best).theta, rough=rough)


def _with_terms(surface: Surface, prior: Prior, start: Floats | None, rough: bool) -> Mode:
    """The modes are in the fields, so they are sought with the shared terms held."""
    process = surface.process
    held = Surface(surface.likelihood.under(process.held()), surface.design)
    fields = None if start is None else process.split(start)[0].ravel()
    fields = best_mode(held, replace(prior, process=held.process), fields, rough=True).theta
    return climb(surface, prior, process.join(fields), rough=rough)


def _own_pairs(surface: Surface, prior: Prior, flat: Floats) -> Floats:
    """Each region fitted on the pairs inside it, held loosely to its neighbours."""
    likelihood = surface.likelihood
    inside = np.equal(*surface.labels[likelihood.pairs].T)
    if not inside.any():
        return flat
    own = Surface(likelihood.on_pairs(likelihood.pairs[inside]), surface.labels)
    loose = replace(prior, penalty="l2", lam=(0.5, 0.5), levels=True)
    return climb(own, loose, flat, rough=True).theta


def _eased(surface: Surface, prior: Prior, theta: Floats) -> Floats:
    """The sills freed first under one common range, and then strong smoothing let go."""
    for lam in ((4.0, math.inf), (4.0, 200.0), (4.0, 16.0)):
        stiff = replace(prior, penalty="l2", lam=lam, levels=True)
        theta = climb(surface, stiff, theta, rough=True).theta
    return theta


def swap_neighbours(surface: Surface, prior: Prior, best: Mode) -> Mode:
    """Restart with two neighbours' sills exchanged, for as long as that leads higher.

    Each range moves with its sill, which keeps the dependence at short distances. Among many
    regions only the largest steps in the sill are tried.
    """
    if prior.lam[0] == math.inf:
        return best
    tried: set[int] = set()
    count = prior.count
    budget = 2 * _SWAPS if prior.count <= 150 else 4
    while budget:
        steps = best.theta[prior.edges[:, 1]] - best.theta[prior.edges[:, 0]]
        order = np.argsort(-np.abs(steps), kind="stable")[:_SWAPS]
        edge = next((k for k in order if k not in tried and abs(steps[k]) > 0.02), None)
        if edge is None:
            break
        start = best.theta.reshape(2, count).copy()
        start[:, prior.edges[edge]] += [steps[edge], -steps[edge]]
        mode = climb(surface, prior, start.ravel(), rough=True)
        if mode.value > best.value + _BETTER:
            best = mode
            tried = set()
        tried.add(edge)
        budget -= 1
    return best
