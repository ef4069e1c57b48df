"""Every tuned rule that changes an answer, each with its reason.

The other constants of the package set tolerances, sizes and speed. These decide what a fit finds
and how wide its intervals are. `python -m benchmarks.accuracy.rules` switches each off in turn,
docs/rules.md has what that costs, and tests/test_rules.py fails without any of them.

Read a rule as `rules.NAME` where it is used, so that it can be switched off here.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_nsbr._types import Floats

# The adjustment of the likelihood


def margin_bias(mean_shift: Floats, groups: int) -> Floats:
    """The jackknife's estimate of the score's bias, from its mean shift without one group.

    Margins that were fitted to the same blocks make the sites look more alike than they are.
    """
    return (groups - 1) * mean_shift


def student_factor(groups: int) -> float:
    """Widens a normal 95% interval to a Student one, since the variance rests on few groups."""
    return float(stdtrit(groups - 1, 0.975) / ndtri(0.975))


VAGUE_PRECISION = 0.05
WIDER_WEIGHT = 3.0
WIDER_INVERTED = 3.0
HEADROOM = 6.0
NO_SILL = 0.5
BOUND_BEND = True
OWN_STRENGTH = True
SHRUNK_CORRELATIONS = True

TERM_LEVELS = {1: 2.58, 2: 3.03}
WEIGHT_LEVEL = 1.645
LEAST_GAIN = 0.5
WEIGHT_CURVATURE = True
TERM_ROUNDS = 2

AGREEMENT = 0.75
REGION_COST = 3.0
WALD_FACTOR = 1.0
UNCONFIRMED = 3.0
FINER = 6
SCORE_TOLERANCE = 1.0
MERGING_WEIGHT = 0.3
SMALLEST_REGION = 3
KNOWN_MARGINS_IN_GAIN = True
BOUNDARY_RIDGE = 1.0
RANK_APART = True
REPRESENTATIVE = True


def boundary_doubt(rng: np.random.Generator) -> float:
    return rng.logistic()


SPREAD = 2.0
SPREAD_OVER_REGIONS = 4.0
HANDICAP = 1.0
