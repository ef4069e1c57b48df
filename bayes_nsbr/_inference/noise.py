"""How much the score varies from one data set to the next, pair by pair.

The score is sum_p l_p' grad log a_p. So the variation of each pair's slope l_p' over independent
runs of blocks gives the score variance K for any regions whose a are about the same.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._margins.jackknife import leave_out
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._types import Floats, Ints

_MOST_GROUPS = 256
_MOST_REFITS = 64


@dataclass(frozen=True)
class ScoreNoise:
    """With J the Jacobian of log a, K = J' D D' J for the `deviations` D (pair, group).

    J' `bias` is the part of the score that comes from having estimated the margins.
    """

    deviations: Floats
    bias: Floats


def score_noise(
    likelihood: Likelihood, log_a: Floats, runs: Ints, margins: Margins | None
) -> ScoreNoise:
    """A jackknife of the slopes over runs, in which estimated `margins` are estimated again."""
    count = min(int(runs.max()) + 1, _MOST_GROUPS if margins is None else _MOST_REFITS)
    groups = runs * count // (runs.max() + 1)
    scale = len(groups) / (len(groups) - np.bincount(groups))
    total = likelihood.by_pair(log_a)[:, 1]
    shifts = np.empty((len(total), count), np.float32)
    refits = None if margins is None else leave_out(margins, groups)
    if refits is None:
        member = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        for part, slopes in likelihood.terms(log_a, slopes=True):
            shifts[part] = (total[part, None] - slopes @ member) * scale - total[part, None]
    else:
        for group, z in enumerate(refits):
            refit = Likelihood(z, likelihood.sites, likelihood.pairs, likelihood.family)
            shifts[:, group] = refit.by_pair(log_a)[:, 1] * scale[group] - total
    mean = shifts.mean(axis=1, dtype=float)
    shifts -= mean[:, None]
    shifts *= np.sqrt((count - 1) / count)
    return ScoreNoise(shifts, (count - 1) * mean * (refits is not None))
