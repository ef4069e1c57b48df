"""Geometry, table and derivatives in one pass over the pairs.

A family's learned parameter, such as the mixture weight, has a layer of the table at each of three
values around its start. The log-likelihood is the parabola through them, as one polynomial for all
its values would be far too coarse.
"""

from typing import NamedTuple

import numpy as np

from bayes_nsbr._likelihood.table import PairTable, blend, lookup
from bayes_nsbr._model.geometry import evaluate, kernel_inputs, load_features
from bayes_nsbr._model.parameters import bounded
from bayes_nsbr._model.process import Compiled
from bayes_nsbr._model.special import kernel
from bayes_nsbr._model.variograms.base import BY_FIELDS, BY_SHARED, CHUNK, LOG_A, ROWS
from bayes_nsbr._types import Floats, Ints

_STEP = 1e-6  # for the second derivatives of log a


class Rows(NamedTuple):
    """The two regions and the features of each row of a table's layer.

    With a `basis` (site, column) the regions are sites, and their fields are basis @ theta.
    `nodes` holds each layer's value of the family's parameter, and `bounds` that parameter's
    bounds.
    """

    ends: Ints
    features: Floats
    basis: Floats
    nodes: Floats
    bounds: Floats

    @property
    def layers(self) -> int:
        return len(self.nodes)


@kernel
def site_fields(theta: Floats, shared: int, basis: Floats) -> Floats:
    """The fields (2, region) of a theta that ends in so many `shared` parameters."""
    count = (len(theta) - shared) // 2
    if not len(basis):
        return theta[: 2 * count].copy().reshape(2, count)
    fields = np.empty((2, len(basis)))
    for f in range(2):
        for site in range(len(basis)):
            total = 0.0
            for k in range(count):
                total += basis[site, k] * theta[f * count + k]
            fields[f, site] = total
    return fields


@kernel
def _shares(free: float, rows: Rows) -> Floats:
    """Each layer's share at this `free` value of the parameter, and two derivatives: (3, layer)."""
    nodes = rows.nodes
    low, high = rows.bounds[0], rows.bounds[1]
    w, rate = bounded(free, low, high)
    bend = 1 - 2 * (w - low) / (high - low)  # of `rate`. It is 1 with no upper bound.
    out = np.empty((3, 3))
    for layer in range(3):
        first, second = nodes[layer - 1], nodes[layer - 2]
        scale = 1 / ((nodes[layer] - first) * (nodes[layer] - second))
        out[0, layer] = scale * (w - first) * (w - second)
        out[1, layer] = scale * (2 * w - first - second) * rate
        out[2, layer] = scale * 2 * rate**2 + out[1, layer] * bend
    return out


@kernel
def _terms(
    table: PairTable,
    rows: Ints,
    log_a: Floats,
    build: bool,
    shares: Floats,
    out: Floats,
    one: Floats,
) -> None:
    """`lookup` across layers. `out` rows 3 to 5 are by the parameter: once, with log a, twice."""
    out[:] = 0.0
    for layer in range(shares.shape[1]):
        lookup(table, rows + layer * ((len(table.start) - 1) // 3), log_a, build, one)
        share, slope, bend = shares[0, layer], shares[1, layer], shares[2, layer]
        for p in range(len(rows)):
            for k in range(3):
                out[k, p] += share * one[k, p]
            out[3, p] += slope * one[0, p]
            out[4, p] += slope * one[1, p]
            out[5, p] += bend * one[0, p]


@kernel
def value_and_gradient(
    theta: Floats, v: Compiled, rows: Rows, table: PairTable, build: bool, start: int, stop: int
) -> tuple[float, Floats]:
    """The part of the log-likelihood that depends on `theta`, and its gradient, on some rows."""
    layered = len(rows.nodes) > 1
    learned = len(v.learned)
    size = len(theta) - learned - layered
    fields = site_fields(theta, learned + layered, rows.basis)
    values, shared, slopes = kernel_inputs(fields, theta[size:], v)
    work, terms, one = np.empty((ROWS, CHUNK)), np.empty((6, CHUNK)), np.empty((3, CHUNK))
    shares = _shares(theta[-1], rows) if layered else one
    index = np.empty(CHUNK, np.int64)
    total = 0.0
    sums = np.zeros((len(values), 4))
    gradient = np.zeros(len(theta))
    for first in range(start, stop, CHUNK):
        ends = rows.ends[first : min(first + CHUNK, stop)]
        for p in range(len(ends)):
            index[p] = first + p
        part = index[: len(ends)]
        load_features(work, rows.features, part)
        evaluate(work, values, values, ends, shared, v.pairs)
        if layered:
            # The two round differently. So blend again once the panels are built, or the value
            # would depend on where the table had been used before.
            for _ in range(1 + build):
                if blend(table.coefficients, table.built, part, work[LOG_A], shares, terms):
                    break
                _terms(table, part, work[LOG_A], build, shares, terms, one)
            gradient[-1] += terms[3, : len(ends)].sum()
        else:
            lookup(table, part, work[LOG_A], build, terms)
        subtotal = 0.0
        for p in range(len(ends)):
            i = np.uint64(ends[p, 0])
            j = np.uint64(ends[p, 1])
            slope = terms[1, p]
            subtotal += terms[0, p]
            sums[i, 0] += slope * work[BY_FIELDS, p]
            sums[i, 1] += slope * work[BY_FIELDS + 2, p]
            sums[j, 2] += slope * work[BY_FIELDS + 1, p]
            sums[j, 3] += slope * work[BY_FIELDS + 3, p]
        total += subtotal
        for k in range(learned):
            row = work[BY_SHARED + v.learned[k]]
            subtotal = 0.0
            for p in range(len(ends)):
                subtotal += terms[1, p] * row[p]
            gradient[size + k] += slopes[k] * subtotal
    for f in range(2):
        own = gradient[f * size // 2 :]
        for r in range(len(values)):
            slope = sums[r, f] + sums[r, 2 + f]
            if len(rows.basis):
                for k in range(size // 2):
                    own[k] += slope * rows.basis[r, k]
            else:
                own[r] = slope
    return total, gradient


@kernel
def _gradients(work: Floats, count: int, learned: Ints, slopes: Floats, out: Floats) -> None:
    for k in range(len(out)):
        row = work[BY_FIELDS + k if k < 4 else BY_SHARED + learned[k - 4]]
        scale = 1.0 if k < 4 else slopes[k - 4]
        for p in range(count):
            out[k, p] = scale * row[p]


@kernel
def curvature(
    theta: Floats,
    v: Compiled,
    rows: Rows,
    table: PairTable,
    build: bool,
    start: int,
    stop: int,
    exact: bool,
    block: Ints,
    out: Floats,
    corner: Floats,
) -> None:
    """Add each row's curvatures to its `block` of `out` (block, 2, 4 + shared, 4).

    Those among the shared parameters go to `corner` (2, shared, shared). The first of the two is
    the information sum_p -l_p'' (grad log a_p)(grad log a_p)', kept positive semi-definite but for
    the family's parameter. The second is the exact negative Hessian, with that of log a by
    differences. That takes most of the time, and is right only if `exact` asks for it.
    """
    layered = len(rows.nodes) > 1
    learned = len(v.learned)
    size = len(theta) - learned - layered
    width = 4 + learned
    fields = site_fields(theta, learned + layered, rows.basis)
    values, shared, slopes = kernel_inputs(fields, theta[size:], v)
    moved = []
    for k in range(2 + learned):
        there, free = fields.copy(), theta[size:].copy()
        if k < 2:
            for region in range(there.shape[1]):
                there[k, region] += _STEP
        else:
            free[k - 2] += _STEP
        moved.append(kernel_inputs(there, free, v))
    work, terms, one = np.empty((ROWS, CHUNK)), np.empty((6, CHUNK)), np.empty((3, CHUNK))
    shares = _shares(theta[-1], rows) if layered else one
    here = np.empty((width, CHUNK))
    near = np.zeros((width, width, CHUNK))
    for first in range(start, stop, CHUNK):
        ends = rows.ends[first : min(first + CHUNK, stop)]
        count = len(ends)
        part = np.arange(first, first + len(ends))
        load_features(work, rows.features, part)
        for k in range(width * exact):
            other, other_shared, other_slopes = moved[k // 2 if k < 4 else k - 2]
            left, right = values if k in (1, 3) else other, values if k in (0, 2) else other
            evaluate(work, left, right, ends, other_shared, v.pairs)
            _gradients(work, count, v.learned, other_slopes, near[k])
        evaluate(work, values, values, ends, shared, v.pairs)
        _gradients(work, count, v.learned, slopes, here)
        if layered:
            _terms(table, part, work[LOG_A], build, shares, terms, one)
        else:
            lookup(table, part, work[LOG_A], build, terms)
        for p in range(count):
            b = np.uint64(block[first + p])
            slope = terms[1, p] / _STEP
            steep = -terms[2, p]
            by_field = (here[0, p], here[1, p], here[2, p], here[3, p])
            for k in range(width):
                own = here[k, p]
                for n in range(4):
                    out[b, 0, k, n] += max(steep, 0.0) * own * by_field[n]
                if exact:
                    for n in range(4):
                        change = near[n, k, p] - own
                        out[b, 1, k, n] += steep * own * by_field[n] - slope * change
            for n in range(4 * layered):
                out[b, 0, width, n] -= terms[4, p] * here[n, p]
                out[b, 1, width, n] -= terms[4, p] * here[n, p]
        for k in range(learned + layered):
            for n in range(k + 1):
                known, whole = 0.0, 0.0
                if k < learned:
                    for p in range(count):
                        outer = here[4 + k, p] * here[4 + n, p]
                        bend = (near[4 + n, 4 + k, p] - here[4 + k, p]) / _STEP
                        known += max(-terms[2, p], 0.0) * outer
                        whole -= terms[2, p] * outer + terms[1, p] * bend
                else:
                    for p in range(count):
                        whole -= terms[4, p] * here[4 + n, p] if n < learned else terms[5, p]
                    known = whole
                corner[0, k, n] = corner[0, n, k] = corner[0, k, n] + known
                corner[1, k, n] = corner[1, n, k] = corner[1, k, n] + whole
