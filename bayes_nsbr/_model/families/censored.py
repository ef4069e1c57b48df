"""A pair's censored log-likelihood over the steps of a series, for any max-mixture.

A value at or below the threshold counts only as being there. So a step on which both sites exceed
gives the density, one on which a single site does gives dF/dz, and any other gives F at the
threshold. The last kind is most of the record, and needs only to be counted.

`states` (site, block, step in the block) says which kind each value is: any state from ABOVE up
exceeds. `data` (row, column, slot) has a row for each site, with a slot for each of its exceedances
in order of time. One more row holds the threshold in every slot. A table with layers has all these
rows once for each layer.
"""

import math

import numpy as np

from bayes_nsbr._model.families.mixture import PRESENT, mixture_columns, mixture_term
from bayes_nsbr._model.special import inline, kernel
from bayes_nsbr._types import Bytes, Floats, Ints

GAP, BELOW, ABOVE = range(3)
# The columns after the mixture's: the place in a site's flattened states, the block, and the
# value's own log density or log chance.
_STEP, _BLOCK, _OWN = range(PRESENT + 1, PRESENT + 4)


def pack_exceedances(z: Floats, steps: Ints, width: int, threshold: float, weight: float) -> Floats:
    """`data`, from each site's exceedances `z` (site, slot) at `steps`. Spare slots hold NaN.

    A block has room for `width` steps, and `threshold` is a probability.
    """
    level = -1 / math.log(threshold)
    z = np.vstack([z, np.full(z.shape[1], level)])
    steps = np.pad(steps, ((0, 1), (0, 0)))
    present = ~np.isnan(z)
    columns, own = mixture_columns(np.where(present, z, level), weight)
    own[-1] = math.log(threshold)
    return np.stack([*columns, present, steps, steps // width, own], axis=1)


@inline
def both_below(first: Bytes, second: Bytes) -> int:
    """On how many steps two sites are both BELOW."""
    count = np.int32(0)
    for t in range(len(first)):
        count += np.int32((first[t] == BELOW) & (second[t] == BELOW))
    return int(count)


@kernel
def _by_block(data: Floats, states: Bytes, i: int, j: int, a: float) -> Floats:
    """One pair's VALUE, SLOPE and BY_PARAMETER in each block, (block, 3)."""
    sites, blocks, _ = states.shape
    slots = data.shape[2]
    first_row = i - i % (sites + 1)  # of this layer
    threshold = first_row + sites
    per_a = 1 / a
    out = np.empty((blocks, 3))

    neither = mixture_term(data, threshold, threshold, 0, a, per_a, 2)
    for block in range(blocks):
        count = both_below(states[i - first_row, block], states[j - first_row, block])
        for k in range(3):
            out[block, k] = count * neither[k]

    # Each site's exceedances are first all taken as lone ones, since a plain loop uses SIMD. Those
    # that the partner shares are copied aside. Both sites' copies are in order of time, so they
    # line up.
    value, slope, by_weight = np.empty(slots), np.empty(slots), np.empty(slots)
    shared = np.empty((2, _BLOCK + 1, slots))
    count = 0
    for side in range(2):
        row = j if side else i
        partner = states[(i if side else j) - first_row].reshape(-1)
        for t in range(slots):
            value[t], slope[t], by_weight[t] = mixture_term(data, row, threshold, t, a, per_a, 1)
        count = 0
        for t in range(slots):
            if not data[row, PRESENT, t]:
                break
            state = partner[np.uint64(data[row, _STEP, t])]
            if state == BELOW:
                block = int(data[row, _BLOCK, t])
                out[block, 0] += value[t]
                out[block, 1] += slope[t]
                out[block, 2] += by_weight[t]
            elif state >= ABOVE:
                for column in range(_BLOCK + 1):
                    shared[side, column, count] = data[row, column, t]
                count += 1

    for t in range(count):
        value[t], slope[t], by_weight[t] = mixture_term(shared, 0, 1, t, a, per_a, 0)
    for t in range(count):
        block = int(shared[0, _BLOCK, t])
        out[block, 0] += value[t]
        out[block, 1] += slope[t]
        out[block, 2] += by_weight[t]
    return out


@kernel
def censored_sum(
    data: Floats, states: Bytes, weights: Floats, i: int, j: int, a: float
) -> tuple[float, ...]:
    """As a family's `pair_sum`."""
    terms = _by_block(data, states, i, j, a)
    value = 0.0
    slope = 0.0
    by_weight = 0.0
    for block in range(len(terms)):
        value += weights[block] * terms[block, 0]
        slope += weights[block] * terms[block, 1]
        by_weight += weights[block] * terms[block, 2]
    return value, slope, by_weight


@kernel
def censored_terms(
    data: Floats, states: Bytes, pairs: Ints, log_a: Floats, which: int, out: Floats
) -> None:
    """As a family's `pair_terms`: one of the three for every pair and block."""
    for p in range(len(pairs)):
        terms = _by_block(data, states, pairs[p, 0], pairs[p, 1], math.exp(log_a[p]))
        for block in range(len(terms)):
            out[p, block] = terms[block, which]


@kernel
def censored_constants(data: Floats, states: Bytes, pairs: Ints) -> Floats:
    """Each block's terms that no parameter touches: those of the pairs, were they independent."""
    sites, blocks, width = states.shape
    out = np.zeros(blocks)
    for p in range(len(pairs)):
        for side in range(2):
            site = pairs[p, side]
            other = pairs[p, 1 - side]
            for block in range(blocks):
                own, partner = states[site, block], states[other, block]
                below = np.int32(0)
                for t in range(width):
                    below += np.int32((own[t] == BELOW) & (partner[t] != GAP))
                out[block] += below * data[sites, _OWN, 0]
            partner = states[other].reshape(-1)
            for t in range(data.shape[2]):
                if data[site, PRESENT, t] and partner[np.uint64(data[site, _STEP, t])] != GAP:
                    out[np.uint64(data[site, _BLOCK, t])] += data[site, _OWN, t]
    return out
