"""The highest of the objective's modes.

Across a boundary a^2 holds (sqrt(s_i) - sqrt(s_j))^2, which does not say which side is higher, and
within a region the sill trades against the range. So there are modes with two neighbours' sills in
the wrong order. Several starts, and then swaps of neighbours, look for the highest.
"""

import math

import numpy as np

from bayes_nsbr._inference.newton import Mode, climb
from bayes_nsbr._inference.prior import Prior
from bayes_nsbr._likelihood.pairwise import Likelihood, Surface
from bayes_nsbr._types import Floats

_SAMPLE = 600  # pairs that are enough to place a start
_SWAPS = 24
_BETTER = 0.02


def stationary_start(likelihood: Likelihood) -> Floats:
    """A log-sill and a log-range that suit the whole domain."""
    order = np.argsort(likelihood.distance, kind="stable")
    sample = likelihood.on_pairs(likelihood.pairs[order[:: max(1, len(order) // _SAMPLE)]])
    extent = likelihood.sites.extent
    surface = Surface(sample, np.zeros(len(likelihood.sites), np.int64))
    prior = Prior(1, np.empty((0, 2), np.int64), "l2", (0.0, 0.0), extent)
    starts = np.log([[2.0, extent / 2], [2.0, np.quantile(sample.distance, 0.1)]])
    return max((climb(surface, prior, s, rough=True) for s in starts), key=lambda m: m.value).theta


def best_mode(surface: Surface, prior: Prior, start: Floats | None = None) -> Mode:
    """The highest mode found from the stationary fit, each region's own fit, and `start`."""
    flat = np.repeat(stationary_start(surface.likelihood), prior.count)
    starts = [flat] if start is None else [start, flat]
    if prior.count == 1 or prior.lam == (math.inf, math.inf):
        return climb(surface, prior, starts[0])
    starts += [_own_pairs(surface, prior, flat), _eased(surface, prior, flat)]
    best = max((climb(surface, prior, s, rough=True) for s in starts), key=lambda m: m.value)
    return climb(surface, prior, swap_neighbours(surface, prior, best).theta)


def _own_pairs(surface: Surface, prior: Prior, flat: Floats) -> Floats:
    """Each region fitted on the pairs inside it, held loosely to its neighbours."""
    likelihood = surface.likelihood
    inside = np.equal(*surface.labels[likelihood.pairs].T)
    if not inside.any():
        return flat
    own = Surface(likelihood.on_pairs(likelihood.pairs[inside]), surface.labels)
    loose = Prior(prior.count, prior.edges, "l2", (0.5, 0.5), likelihood.sites.extent)
    return climb(own, loose, flat, rough=True).theta


def _eased(surface: Surface, prior: Prior, theta: Floats) -> Floats:
    """The sills freed first under one common range, and then strong smoothing let go."""
    for lam in ((4.0, math.inf), (4.0, 200.0), (4.0, 16.0)):
        stiff = Prior(prior.count, prior.edges, "l2", lam, surface.likelihood.sites.extent)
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
    count, budget = prior.count, 2 * _SWAPS if prior.count <= 150 else 4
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
            best, tried = mode, set()
        tried.add(edge)
        budget -= 1
    return best
