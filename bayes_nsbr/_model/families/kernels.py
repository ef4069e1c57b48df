"""A family's log density as compiled kernels, and how to derive those from a plain function."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, types, uint8
from numba.np.unsafe.ndarray import to_fixed_tuple

from bayes_nsbr._model.callbacks import caller, compile_users, uncached
from bayes_nsbr._types import Bytes, Floats, Ints

# A log density, and its derivatives in log a and in the family's first parameter.
VALUE, SLOPE, BY_PARAMETER = range(3)
PAIR_SUM = types.UniTuple(float64, 3)(
    float64[:, :, ::1], uint8[:, :, ::1], float64[::1], int64, int64, float64
)
call_pair_sum = caller(PAIR_SUM)

_STEP = 1e-5  # of a central difference, relative to a or to a parameter's room
_FLOOR = -700.0  # about the log of the least positive number, below which a density underflows


class PairKernels(NamedTuple):
    """`columns(z, *values)` gives arrays like z, and each value's own term of the density.

    The kernels read those arrays as `data[site, column, time]`, followed by a column that is 1
    where there is a value. `pair_sum(data, states, block_weights, i, j, a)` gives one pair's VALUE,
    SLOPE and BY_PARAMETER, summed over blocks. Only the sum in `censored.py` has any `states`.
    `pair_terms(data, pairs, log_a, which, out)` gives one of the three for every pair and block.
    """

    columns: Callable[..., tuple[list[Floats], Floats]]
    pair_sum: Any
    pair_terms: Any


@cache
def derived_kernels(family: Any) -> PairKernels:
    """Kernels from the `log_density` of the class `family`, with numerical derivatives."""
    parameters = family.parameters
    count = len(parameters)
    arguments = ("z1", "z2", "a", *(p.name for p in parameters))
    log_density = compile_users(family.log_density, arguments, f"log_density of {family.name!r}")

    def columns(z: Floats, *values: float) -> tuple[list[Floats], Floats]:
        """z, the step in the first parameter, and the parameters' values."""
        room = min(values[0] - parameters[0].low, parameters[0].high - values[0]) if count else 0.0
        step = _STEP * room if math.isfinite(room) else 0.0
        return [z, *(np.full_like(z, value) for value in (step, *values))], np.zeros_like(z)

    @uncached
    def floored(z1: float, z2: float, a: float, values: Floats) -> float:
        value = log_density(z1, z2, a, *to_fixed_tuple(values, count))
        return value if value > _FLOOR else _FLOOR

    @uncached
    def term(data: Floats, i: int, j: int, t: int, a: float, values: Floats, which: int) -> float:
        z1, z2 = data[i, 0, t], data[j, 0, t]
        if not (data[i, -1, t] and data[j, -1, t]):
            return 0.0
        if which == VALUE:
            return floored(z1, z2, a, values)
        if which == SLOPE:
            up = floored(z1, z2, a * math.exp(_STEP), values)
            return (up - floored(z1, z2, a * math.exp(-_STEP), values)) / (2 * _STEP)
        step = data[i, 1, t]
        if not step:
            return 0.0
        middle = values[0]
        values[0] = middle + step
        up = floored(z1, z2, a, values)
        values[0] = middle - step
        down = floored(z1, z2, a, values)
        values[0] = middle
        return (up - down) / (2 * step)

    @uncached
    def pair_sum(
        data: Floats, states: Bytes, weights: Floats, i: int, j: int, a: float
    ) -> tuple[float, ...]:
        values = data[i, 2:-1, 0].copy()
        sums = np.zeros(3)
        for t in range(len(weights)):
            for which in range(3):
                sums[which] += weights[t] * term(data, i, j, t, a, values, which)
        return sums[VALUE], sums[SLOPE], sums[BY_PARAMETER]

    @uncached
    def pair_terms(data: Floats, pairs: Ints, log_a: Floats, which: int, out: Floats) -> None:
        values = data[0, 2:-1, 0].copy()
        for p in range(len(pairs)):
            a = math.exp(log_a[p])
            for t in range(data.shape[2]):
                out[p, t] = term(data, pairs[p, 0], pairs[p, 1], t, a, values, which)

    return PairKernels(columns, pair_sum, pair_terms)
