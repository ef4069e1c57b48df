"""A variogram's kernel from a plain correlation function C, with numerical derivatives.

For sites a distance h apart, with sills s and ranges r, and m = (r_i^2 + r_j^2) / 2,

    rho = (r_i r_j / m)^k C(h / sqrt(m)),    a^2 = s_i + s_j - 2 sqrt(s_i s_j) rho.

That is the construction of Paciorek and Schervish (2006), with k as in `exponential.py`.
"""

import math
from functools import cache
from typing import Any

from numba.np.unsafe.ndarray import to_fixed_tuple

from bayes_nsbr._model.callbacks import compile_users, uncached
from bayes_nsbr._model.variograms.base import (
    BY_FIELDS,
    BY_SHARED,
    FEATURES,
    FIRST,
    SECOND,
    get,
    put,
)
from bayes_nsbr._model.variograms.exponential import compare_ranges, put_sills
from bayes_nsbr._types import Floats

_STEP = 1e-5  # of a central difference, relative to the distance or to a parameter's room


@cache
def derived_kernel(variogram: Any) -> Any:
    """The `_pairs` kernel from the `correlation` of the class `variogram`."""
    parameters = variogram.parameters
    count = len(parameters)
    low = (*(float(p.low) for p in parameters), 0.0)  # Numba cannot index an empty tuple.
    high = (*(float(p.high) for p in parameters), 0.0)
    arguments = ("distance", *(p.name for p in parameters))
    users = compile_users(variogram.correlation, arguments, f"correlation of {variogram.name!r}")

    @uncached
    def correlation(distance: float, values: Floats) -> float:
        return users(distance, *to_fixed_tuple(values, count))

    @uncached
    def by_parameter(distance: float, values: Floats, k: int) -> float:
        middle = values[k]
        step = _STEP * min(middle - low[k], high[k] - middle, 1 + abs(middle))
        if not step > 0:
            return 0.0
        values[k] = middle + step
        up = correlation(distance, values)
        values[k] = middle - step
        down = correlation(distance, values)
        values[k] = middle
        return (up - down) / (2 * step)

    @uncached
    def pairs(work: Floats, size: int, shared: Floats) -> None:
        values = shared.copy()
        half_dimension = shared[count]
        for p in range(size):
            per_mean, match, _, share = compare_ranges(work, p)
            match = match**half_dimension
            distance = get(work, FEATURES, p) * math.sqrt(per_mean)
            rho = match * correlation(distance, values)
            per_square = put_sills(work, p, rho, 1 - rho, 0.0)[0]
            by_rho = -get(work, FIRST, p) * get(work, SECOND, p) * per_square  # of log a
            # A longer range at one site changes the match, and shortens the scaled distance.
            tilt = half_dimension * (1 - 2 * share) * rho
            nearer = correlation(distance * math.exp(-_STEP), values)
            farther = correlation(distance * math.exp(_STEP), values)
            stretch = match * (nearer - farther) / (2 * _STEP)
            put(work, BY_FIELDS + 2, p, by_rho * (stretch * share + tilt))
            put(work, BY_FIELDS + 3, p, by_rho * (stretch * (1 - share) - tilt))
            for k in range(count):
                put(work, BY_SHARED + k, p, by_rho * match * by_parameter(distance, values, k))

    return pairs
