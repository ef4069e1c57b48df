"""The paper's variogram.

For sites a distance h apart, with sills s and ranges r, and m = (r_i^2 + r_j^2) / 2,

    rho = (r_i r_j / m)^k exp(-h / sqrt(m)),    a^2 = s_i + s_j - 2 sqrt(s_i s_j) rho.

The power k is half the dimension of the space: 1, or 3/2 for sites all around the globe, whose
chords need a covariance that is valid in three dimensions.
"""

import math

import numpy as np

from bayes_nsbr._model.special import decay, inline, kernel, log
from bayes_nsbr._model.variograms.base import (
    BY_FIELDS,
    FEATURES,
    FIRST,
    LOG_A,
    SECOND,
    Values,
    Variogram,
    get,
    put,
)
from bayes_nsbr._types import Floats


@inline
def put_sills(work: Floats, p: int, rho: float, rest: float, nugget: float) -> tuple[float, float]:
    """Write log a and its derivatives in the log-sills, given `rho` and `rest` = 1 - rho.

    Returns 1 / a^2, and minus the derivative of log a in log rho.
    """
    root_i, root_j = get(work, FIRST, p), get(work, SECOND, p)
    product, step = root_i * root_j, root_i - root_j
    loss = product * rest
    square = max(step * step + 2 * (loss + nugget), 1e-200)
    per_square = 1 / square
    put(work, LOG_A, p, 0.5 * log(square))
    put(work, BY_FIELDS, p, 0.5 * (loss + root_i * step) * per_square)
    put(work, BY_FIELDS + 1, p, 0.5 * (loss - root_j * step) * per_square)
    return per_square, product * rho * per_square


@inline
def compare_ranges(work: Floats, p: int) -> tuple[float, float, float, float]:
    """1 / m, r_i r_j / m, one minus that, and r_i^2 / 2m."""
    first, second = get(work, FIRST + 1, p), get(work, SECOND + 1, p)
    per_mean = 2 / (first * first + second * second)
    mismatch = 0.5 * (first - second) ** 2 * per_mean
    return per_mean, first * second * per_mean, mismatch, 0.5 * first * first * per_mean


@inline
def _pair(work: Floats, p: int, half_dimension: float) -> None:
    per_mean, match, mismatch, share = compare_ranges(work, p)
    if half_dimension != 1.0:
        root = math.sqrt(match)
        match, mismatch = match * root, mismatch * (1 + root + match) / (1 + root)
    scaled = get(work, FEATURES, p) * math.sqrt(per_mean)
    kept, lost = decay(scaled)
    # 1 - rho is summed from positive parts, as it is tiny for close sites.
    pull = put_sills(work, p, match * kept, mismatch + match * lost, 0.0)[1]
    tilt = half_dimension * (1 - 2 * share)
    put(work, BY_FIELDS + 2, p, -pull * (scaled * share + tilt))
    put(work, BY_FIELDS + 3, p, -pull * (scaled * (1 - share) - tilt))


@kernel
def _pairs(work: Floats, count: int, shared: Floats) -> None:
    if shared[0] == 1.0:
        for p in range(count):
            _pair(work, p, 1.0)
    else:
        for p in range(count):
            _pair(work, p, 1.5)


class Exponential(Variogram):
    name = "exponential"
    _pairs = staticmethod(_pairs)

    def _variance(self, values: Values) -> Floats:
        return np.exp(values["log_sill"])
