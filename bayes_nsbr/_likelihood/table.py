"""Each pair's log-likelihood as a piecewise polynomial in log a.

A pair's terms depend on the parameters through a alone, so they are summed over replicates once.
Each panel is one unit of log a wide, and matches the value and slope at seven Chebyshev nodes.
Where a panel is not built, or a lies outside them all, the sum is taken directly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from bayes_nsbr._likelihood.polynomials import evaluator
from bayes_nsbr._likelihood.prefetch import prefetcher
from bayes_nsbr._model.families.kernels import call_pair_sum
from bayes_nsbr._model.special import inline, kernel
from bayes_nsbr._types import Bools, Bytes, Floats, Ints

PANELS = 8
TERMS = 14
_LOWEST = -4.6  # a from 0.01 to 30
_NODES = np.cos(np.pi * (np.arange(TERMS // 2) + 0.5) / (TERMS // 2))
_POWERS = polynomial.polyvander(_NODES, TERMS - 1)
_SLOPES = 2 * np.arange(TERMS) * np.roll(_POWERS, 1, axis=1)
_HERMITE = np.ascontiguousarray(np.linalg.inv(np.vstack([_POWERS, _SLOPES])).T)
KNOTS = _LOWEST + np.arange(PANELS)[:, None] + 0.5 + 0.5 * _NODES  # log a, (panel, node)
# Rows lie in different panels, so a large table is read at the speed of memory unless its
# polynomials are asked for ahead.
_AHEAD = 12  # rows
fetch = prefetcher(TERMS)
polynomial_at = evaluator(TERMS)


class PairTable(NamedTuple):
    """Row k sums the pairs `start[k]` to `start[k + 1]`, which share one value of a."""

    pair_sum: int  # the address of the family's kernel
    data: Floats  # as the observations pack it
    states: Bytes  # of a series' values, and empty for maxima
    weight: Floats  # (padded time,)
    pairs: Ints  # (pair, 2)
    start: Ints  # (row + 1,)
    coefficients: Floats  # (panel, row, TERMS)
    built: Bools  # (panel, row)


def empty_table(
    pair_sum: int, data: Floats, states: Bytes, weight: Floats, pairs: Ints, panels: int
) -> PairTable:
    """A table with a row per pair. Memory is touched only as panels are built."""
    count = len(pairs)
    coefficients, built = np.zeros((panels, count, TERMS)), np.zeros((panels, count), bool)
    start = np.arange(count + 1)
    return PairTable(pair_sum, data, states, weight, pairs, start, coefficients, built)


def unshared(table: PairTable) -> PairTable:
    """A table that another thread may use: a copy, unless nothing is left to build."""
    if table.built.all():
        return table
    return table._replace(coefficients=table.coefficients.copy(), built=table.built.copy())


def around(table: PairTable, log_a: Floats) -> PairTable:
    """A view for reading, in which each row has just the two panels nearest to its `log_a`.

    They are built in the `table` itself, where they serve again.
    """
    lower = np.floor(log_a - _LOWEST - 0.5)
    panels = np.arange(PANELS)[:, None]
    wanted = (panels == lower) | (panels == lower + 1)
    complete(table, wanted, 0, len(log_a))
    return table._replace(built=wanted)


def interpolate(values: Floats, slopes: Floats) -> Floats:
    """Coefficients (n, TERMS) from the values and slopes (node, n) at one panel's KNOTS."""
    coefficients = np.vstack([values - values[0], slopes]).T @ _HERMITE
    coefficients[:, 0] += values[0]
    return coefficients


def pool_rows(table: PairTable, order: Ints, start: Ints) -> PairTable:
    """Sum the rows `order[start[k]:start[k + 1]]` into row k, in the panels that all have built."""
    sums = np.zeros((PANELS, len(start) - 1, TERMS))
    built = np.logical_and.reduceat(table.built[:, order], start[:-1], axis=1).copy("C")
    _add_rows(table.coefficients, order, start, built, sums)
    return table._replace(pairs=table.pairs[order], start=start, coefficients=sums, built=built)


@kernel
def _add_rows(coefficients: Floats, order: Ints, start: Ints, built: Bools, sums: Floats) -> None:
    for panel in range(PANELS):
        for row in range(len(start) - 1):
            if built[panel, row]:
                for p in order[start[row] : start[row + 1]]:
                    for k in range(TERMS):
                        sums[panel, row, k] += coefficients[panel, p, k]


@inline
def _pair_sum(table: PairTable, p: int, a: float) -> tuple[float, float, float]:
    i, j = table.pairs[p, 0], table.pairs[p, 1]
    return call_pair_sum(table.pair_sum, (table.data, table.states, table.weight, i, j, a))


@kernel
def sums(table: PairTable, first: int, log_a: Floats, out: Floats) -> None:
    """The direct sums of the pairs from `first` on, into `out` (pair, 3)."""
    for p in range(len(log_a)):
        out[p, 0], out[p, 1], out[p, 2] = _pair_sum(table, first + p, math.exp(log_a[p]))


@kernel
def _direct(table: PairTable, row: int, log_a: float) -> tuple[float, float]:
    value = 0.0
    slope = 0.0
    a = math.exp(log_a)
    for p in range(table.start[row], table.start[row + 1]):
        term, change, _ = _pair_sum(table, p, a)
        value += term
        slope += change
    return value, slope


@kernel
def _build(table: PairTable, row: int, panel: int) -> None:
    out = table.coefficients[panel, row]
    half = TERMS // 2
    level = 0.0
    for node in range(half):
        value, slope = _direct(table, row, KNOTS[panel, node])
        if node == 0:
            level = value  # taken out, so that rounding scales with the variation alone
        for k in range(TERMS):
            out[k] += _HERMITE[node, k] * (value - level) + _HERMITE[half + node, k] * slope
    out[0] += level
    table.built[panel, row] = True


@kernel
def complete(table: PairTable, wanted: Bools, first: int, last: int) -> None:
    """Build the `wanted` panels (panel, row) of the rows from `first` up to `last`."""
    for row in range(first, last):
        for panel in range(PANELS):
            if wanted[panel, row] and not table.built[panel, row]:
                _build(table, row, panel)


@inline
def panel_of(log_a: float) -> tuple[int, float]:
    """The panel (-1 outside them) and the position in it, from -1 to 1."""
    offset = log_a - _LOWEST
    if not 0 <= offset < PANELS:
        return -1, 0.0
    panel = np.int32(offset)  # which SIMD converts more readily than a long integer
    return int(panel), 2 * (offset - panel) - 1


@kernel
def lookup(table: PairTable, rows: Ints, log_a: Floats, build: bool, out: Floats) -> None:
    """Value, first and second derivative in log a of each of `rows`, into `out` (3, n).

    With `build`, missing panels are filled in, which is not safe from two threads at once.
    """
    while not _read(table.coefficients, table.built, rows, log_a, out):
        if not _fill_in(table, rows, log_a, build, out):
            break


@inline
def _locate(width: int, rows: Ints, log_a: Floats, positions: Floats) -> Ints:
    """Each row's place in a flattened (panel, row) array so wide, or -1 outside the panels.

    The `positions` get where it lies in its panel. A loop of its own lets this use SIMD.
    """
    places = np.empty(len(rows) + _AHEAD, np.int64)
    places[len(rows) :] = 0
    for p in range(len(rows)):
        panel, positions[p] = panel_of(log_a[p])
        places[p] = -1 if panel < 0 else panel * width + rows[p]
    return places


@kernel
def _read(coefficients: Floats, built: Bools, rows: Ints, log_a: Floats, out: Floats) -> bool:
    """Evaluate the built panels and mark the other rows. True if there are no others."""
    places = _locate(built.shape[1], rows, log_a, out[2])
    is_built = built.reshape(-1)
    for p in range(_AHEAD):
        fetch(coefficients, places[p] * TERMS)
    whole = True
    for p in range(len(rows)):
        fetch(coefficients, places[np.uint64(p + _AHEAD)] * TERMS)
        place = places[p]
        if place < 0 or not is_built[np.uint64(place)]:
            whole = False
            out[0, p] = math.inf
            continue
        value, slope, bend = polynomial_at(coefficients, place * TERMS, out[2, p])
        # A panel's position moves twice as fast as log a.
        out[0, p], out[1, p], out[2, p] = value, 2 * slope, 4 * bend
    return whole


@kernel
def blend(
    coefficients: Floats, built: Bools, rows: Ints, log_a: Floats, shares: Floats, out: Floats
) -> bool:
    """The `rows` of each layer, in a table of three layers. False if a panel is missing.

    Rows 0 and 1 of `out` get the value and the slope under `shares[0]`, and row 3 the value under
    `shares[1]`.
    """
    size = built.shape[1] // 3
    places = _locate(built.shape[1], rows, log_a, out[2])
    is_built = built.reshape(-1)
    s0, s1, s2 = shares[0, 0], shares[0, 1], shares[0, 2]
    t0, t1, t2 = shares[1, 0], shares[1, 1], shares[1, 2]
    for p in range(len(rows)):
        coming = places[np.uint64(p + _AHEAD // 2)]
        for layer in range(3):
            fetch(coefficients, (coming + layer * size) * TERMS)
        low = places[p]
        middle, high = low + size, low + 2 * size
        if low < 0 or not (
            is_built[np.uint64(low)] & is_built[np.uint64(middle)] & is_built[np.uint64(high)]
        ):
            return False
        x = out[2, p]
        u, du, _ = polynomial_at(coefficients, low * TERMS, x)
        v, dv, _ = polynomial_at(coefficients, middle * TERMS, x)
        w, dw, _ = polynomial_at(coefficients, high * TERMS, x)
        out[0, p] = s0 * u + s1 * v + s2 * w
        out[1, p] = 2 * (s0 * du + s1 * dv + s2 * dw)
        out[3, p] = t0 * u + t1 * v + t2 * w
    return True


@kernel
def _fill_in(table: PairTable, rows: Ints, log_a: Floats, build: bool, out: Floats) -> bool:
    """The slow path of `lookup`. True if it built a panel, whose rows are still to be read."""
    grown = False
    for p in range(len(rows)):
        if out[0, p] == math.inf:
            panel = panel_of(log_a[p])[0]
            if panel < 0 or not build:
                out[0, p], out[1, p] = _direct(table, rows[p], log_a[p])
                out[2, p] = (_direct(table, rows[p], log_a[p] + 1e-6)[1] - out[1, p]) * 1e6
            elif not table.built[panel, rows[p]]:
                _build(table, rows[p], panel)
                grown = True
    return grown
