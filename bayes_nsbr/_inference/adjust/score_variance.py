"""How much the score varies from one data set to the next, pair by pair.

The score is sum_p l_p' grad log a_p. So the variation of each pair's slope l_p' over independent
runs of blocks gives the score variance K for any regions whose a are about the same.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_nsbr import _rules as rules
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.replicates import Replicates
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.families.kernels import BY_PARAMETER, SLOPE
from bayes_nsbr._threads import side_by_side
from bayes_nsbr._types import Floats

_MOST_GROUPS = 256
_MOST_REFITS = 64
_THREADED = 100_000  # terms in a pass, below which threads do not pay


@dataclass(frozen=True)
class ScoreVariance:
    """With J' the `pull_back` of a surface, K = J' D D' J for the `deviations` D (pair + 1, group).

    If the margins were `refitted`, K includes their noise, and J' `bias` is the part of the score
    that comes from having estimated them.
    """

    deviations: Floats
    bias: Floats
    refitted: bool

    @property
    def groups(self) -> int:
        return self.deviations.shape[1]


def score_variance(
    surface: Surface, theta: Floats, *, known_margins: bool = False
) -> ScoreVariance:
    """A jackknife of the slopes over groups of runs.

    Estimated margins are estimated again without each group, unless they are taken as known.
    """
    likelihood = surface.at(theta)
    observations = likelihood.observations
    log_a = surface.log_a(theta)
    refitted = observations.estimated and not known_margins
    groups = observations.groups(_MOST_REFITS if refitted else _MOST_GROUPS)
    sizes = np.bincount(groups)
    count = len(sizes)
    # The slopes without a group are scaled up to the whole record's length.
    scale = observations.n_blocks / np.maximum(observations.n_blocks - sizes, 1)
    # A copy takes its packed data with it, which are large and which refits do not need.
    total = (copy(likelihood) if refitted else likelihood).slopes(log_a)
    shifts = np.zeros((len(total), count), np.float32)
    if refitted:

        def slopes(rest: Replicates) -> Floats:
            return Likelihood(rest, likelihood.process, likelihood.pairs).slopes(log_a)

        threaded = len(log_a) * observations.n_terms >= _THREADED
        each = side_by_side(slopes, observations.without_each(groups), threaded)
        for group, own in enumerate(each):
            shifts[:, group] = own * scale[group] - total
    else:
        member = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        for part, terms in likelihood.terms(log_a, SLOPE):
            shifts[part] = (total[part, None] - terms @ member) * scale - total[part, None]
        if surface.process.layered is not None:
            own = likelihood.by_replicate(log_a, BY_PARAMETER) @ member
            shifts[-1] = (total[-1] - own) * scale - total[-1]
    mean = shifts.mean(axis=1, dtype=float)
    shifts -= mean[:, None]
    shifts *= np.sqrt((count - 1) / count)
    is_biased = refitted and observations.shows_bias
    bias = rules.margin_bias(mean, count) if is_biased else np.zeros(len(mean))
    return ScoreVariance(shifts, bias, refitted)
