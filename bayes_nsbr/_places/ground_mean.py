"""The mean over an area's ground, estimated from the gauges in and around it.

A mean of a few gauges varies more than the ground's mean does, so it would look too rare among
the ground's. Here each part of the ground takes a mean of its nearest gauges, which is smoothed
until, under the fitted dependence, the estimate varies as much as the ground's mean.
"""

from dataclasses import replace

import numpy as np
import shapely
from scipy.optimize import brentq
from scipy.spatial import KDTree

from bayes_nsbr._geometry.sites import on_sphere
from bayes_nsbr._places.area import covered_grid
from bayes_nsbr._places.support import Support
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import draws_of, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Floats, Ints

_PARTS = 2000  # of the ground
_NEIGHBOURS = 8  # gauges for each part
_DENSE = 150  # So many nearest gauges are as good as the ground.


def gauges_for_ground(
    result: Result, area: shapely.Geometry, ground: Support, index: Ints
) -> tuple[Support, float]:
    """Weights for some of the sites at `index`, and the estimate's variance over the ground's."""
    where = sites_of(result)
    parts, size = covered_grid(result, area, _PARTS)
    if len(parts) < len(ground.weight):
        parts, size = ground.targets.sites.coords, ground.weight
    parts = on_sphere(*parts.T) if where.spherical else parts
    ranks = [*range(1, min(_NEIGHBOURS, len(index)) + 1)]
    distance, near = KDTree(where.points[index]).query(parts, ranks)
    is_dense = len(np.unique(near[:, 0])) >= _DENSE
    if is_dense:
        distance, near = distance[:, :1], near[:, :1]
    used, near = np.unique(near, return_inverse=True)
    gauges = index[used]

    def weights(log_reach: float) -> Floats:
        """A gauge counts e times less for each `reach` by which it is further than the nearest."""
        shares = np.exp((distance[:, :1] - distance) / (where.extent * np.exp(log_reach)))
        shares *= (size / size.sum() / shares.sum(axis=1))[:, None]
        return np.bincount(near.ravel(), shares.ravel())

    sharp, smooth = -14.0, 2.0
    if is_dense:
        return Support(Targets(result, gauges), weights(sharp)), 1.0
    count = len(gauges)
    shared = _shared_chances(result, gauges, ground.targets)
    wanted = ground.weight @ shared[count:, count:] @ ground.weight

    def excess(log_reach: float) -> float:
        weight = weights(log_reach)
        return float(weight @ shared[:count, :count] @ weight / wanted - 1)

    # The least smoothing that is enough; or failing that, the one that comes closest.
    trials = np.linspace(sharp, smooth, 33)
    found = np.array([excess(trial) for trial in trials])
    best = int(np.argmax(found <= 0) if found.min() <= 0 else found.argmin())
    log_reach = trials[best]
    if best and found[best] < 0:
        log_reach = brentq(excess, trials[best - 1], trials[best], xtol=1e-3)
    weight = weights(log_reach)
    kept = weight > 1e-6
    support = Support(Targets(result, gauges[kept]), weight[kept] / weight[kept].sum())
    return support, 1 + excess(log_reach)


def _shared_chances(result: Result, gauges: Ints, ground: Targets) -> Floats:
    """For the gauges and then the points, the chance that two share a 2-block extreme."""
    where = sites_of(result)
    nearest = np.append(gauges, ground.index)
    every = np.arange(len(nearest))
    coords = np.vstack([where.coords[gauges], ground.sites.coords])
    places = replace(ground.sites, ids=every, coords=coords)
    draws = draws_of(result).take(4).at_places(places, nearest)
    return draws.shared_chance(draws.a(every[:, None], every), 2).mean(axis=0)
