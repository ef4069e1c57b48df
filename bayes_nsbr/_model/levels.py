"""The prior on the fields' levels and on the shared terms, as one kernel for fits and samplers.

theta's entries fall into groups, and each group's mean is normal. Two priors that users can set are
normal in what users see, which is curved in theta:

- The range's, while the smoothness s is learned. theta then holds pivot + s (log range - pivot).
- The anisotropy's. theta holds a point whose distance from the origin is (ratio - 1 / ratio) / 2,
  and whose direction is uniform.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_nsbr._model.parameters import bounded
from bayes_nsbr._model.special import kernel
from bayes_nsbr._types import Bools, Floats, Ints


class Levels(NamedTuple):
    group: Ints  # of each entry of theta
    size: Floats  # of each group, like the next three
    mean: Floats
    precision: Floats
    stretched: Bools  # whether it is a range whose prior is curved
    smoothness: int  # its place in theta
    pivot: float
    ring: int  # the place in theta of an anisotropy whose prior is curved, or -1


@kernel
def level_costs(theta: Floats, levels: Levels) -> tuple[Floats, Floats]:
    """Minus each group's log density, up to a constant, and the gradient of their sum."""
    value = np.zeros(len(levels.size))
    for k in range(len(theta)):
        value[levels.group[k]] += theta[k] / levels.size[levels.group[k]]
    cost = 0.5 * levels.precision * (value - levels.mean) ** 2
    pull = levels.precision * (value - levels.mean)
    if levels.stretched.any():
        s, rate = bounded(theta[levels.smoothness], 0.0, 2.0)
        for g in np.flatnonzero(levels.stretched):
            offset = (value[g] - levels.pivot) / s
            gap = levels.pivot + offset - levels.mean[g]
            cost[g] = 0.5 * levels.precision[g] * gap**2 + math.log(s)
            pull[g] = levels.precision[g] * gap / s
            pull[levels.group[levels.smoothness]] += rate * (1 / s - pull[g] * offset)
    if levels.ring >= 0:
        first, second = levels.group[levels.ring], levels.group[levels.ring + 1]
        square = value[first] ** 2 + value[second] ** 2 + 1e-12
        gap = 0.5 * math.log(square) - levels.mean[first]
        cost[first] = 0.5 * levels.precision[first] * gap**2 + math.log(square)
        cost[second] = 0.0
        for g in (first, second):
            pull[g] = (levels.precision[first] * gap + 2) * value[g] / square
    gradient = np.empty(len(theta))
    for k in range(len(theta)):
        gradient[k] = pull[levels.group[k]] / levels.size[levels.group[k]]
    return cost, gradient
