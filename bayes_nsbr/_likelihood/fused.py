"""Geometry, table and derivatives in one pass over the pairs.

`theta` holds all log-sills and then all log-ranges. `ends` and `distance` give the two regions and
the distance of each row of the table, from the row `offset` on.
"""

import numpy as np

from bayes_nsbr._likelihood import variogram
from bayes_nsbr._likelihood.special import kernel
from bayes_nsbr._likelihood.table import Table, lookup
from bayes_nsbr._likelihood.variogram import CHUNK, LOG_A, ROWS
from bayes_nsbr._types import Floats, Ints


@kernel
def value_and_gradient(
    theta: Floats,
    ends: Ints,
    distance: Floats,
    power: float,
    table: Table,
    build: bool,
    offset: int,
) -> tuple[float, Floats]:
    """The part of the log-likelihood that depends on `theta`, and its gradient."""
    count, values = len(theta) // 2, variogram.natural(theta)
    work, terms, rows = np.empty((ROWS, CHUNK)), np.empty((3, CHUNK)), np.empty(CHUNK, np.int64)
    total, sums = 0.0, np.zeros((count, 4))
    for first in range(0, len(distance), CHUNK):
        size = min(CHUNK, len(distance) - first)
        part = ends[first : first + size]
        for p in range(size):
            rows[p] = offset + first + p
        variogram.pair_geometry(values, part, distance[first : first + size], power, work)
        lookup(table, rows[:size], work[LOG_A], build, terms)
        subtotal = 0.0
        for p in range(size):
            i, j, slope = np.uint64(part[p, 0]), np.uint64(part[p, 1]), terms[1, p]
            subtotal += terms[0, p]
            sums[i, 0] += slope * work[variogram.SILL_I, p]
            sums[i, 1] += slope * work[variogram.RANGE_I, p]
            sums[j, 2] += slope * work[variogram.SILL_J, p]
            sums[j, 3] += slope * work[variogram.RANGE_J, p]
        total += subtotal
    gradient = np.empty(2 * count)
    for r in range(count):
        gradient[r], gradient[count + r] = sums[r, 0] + sums[r, 2], sums[r, 1] + sums[r, 3]
    return total, gradient


@kernel
def curvature_blocks(
    theta: Floats,
    ends: Ints,
    distance: Floats,
    power: float,
    table: Table,
    build: bool,
    offset: int,
    block: Ints,
    out: Floats,
) -> None:
    """Add each row's 4 x 4 curvatures to its `block` of `out` (block, 2, 4, 4).

    The first is the information sum_p -l_p'' (grad log a_p)(grad log a_p)', kept positive
    semi-definite. The second is the exact negative Hessian.
    """
    values, bend = variogram.natural(theta), np.empty((4, 4))
    work, terms, rows = np.empty((ROWS, CHUNK)), np.empty((3, CHUNK)), np.empty(CHUNK, np.int64)
    for first in range(0, len(distance), CHUNK):
        last = min(first + CHUNK, len(distance))
        for p in range(last - first):
            rows[p] = offset + first + p
        variogram.pair_geometry(values, ends[first:last], distance[first:last], power, work)
        lookup(table, rows[: last - first], work[LOG_A], build, terms)
        for p in range(last - first):
            variogram.second_derivatives(work, p, power, bend)
            b, slope, steep = np.uint64(block[first + p]), terms[1, p], -terms[2, p]
            for k in range(4):
                for n in range(4):
                    outer = work[1 + k, p] * work[1 + n, p]
                    out[b, 0, k, n] += max(steep, 0.0) * outer
                    out[b, 1, k, n] += steep * outer - slope * bend[k, n]
