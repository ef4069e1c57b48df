"""The censored likelihood of ranked series, from polynomials that all pairs of sites share.

It is the idea of `ranks.py`. The ranks above a threshold are rounded to a fixed ladder of levels,
whatever the record's length and gaps. So the term of each two levels is tabulated once, and a pair
of sites only adds some up. The rungs are 1.6% apart at the threshold, and 7% at a value 400 times
as rare. That is well within what chance does to a rank.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_nsbr._likelihood.ranks import entry_of, panel_powers
from bayes_nsbr._likelihood.table import KNOTS, PANELS, TERMS, PairTable, interpolate, panel_of
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.families.censored import (
    ABOVE,
    BELOW,
    both_below,
    censored_terms,
    pack_exceedances,
)
from bayes_nsbr._model.families.kernels import SLOPE, VALUE
from bayes_nsbr._model.special import kernel
from bayes_nsbr._types import Bools, Bytes, Floats, Ints

_STATES = 256
_RUNGS = _STATES - ABOVE
_POWER = 0.25  # of the chance of exceeding, in which the rungs are evenly spaced


def rung_of(chance: Floats, threshold: float) -> Ints:
    """For chances of exceeding that are below the threshold's, from 0 next to the threshold."""
    return np.minimum(_RUNGS * (1 - (chance / (1 - threshold)) ** _POWER), _RUNGS - 1).astype(int)


def rung_levels(threshold: float) -> Floats:
    """The unit Fréchet value of each rung."""
    middle = (np.arange(_RUNGS) + 0.5) / _RUNGS
    return -1 / np.log1p(-(1 - threshold) * (1 - middle) ** (1 / _POWER))


class TailTerms(NamedTuple):
    """A value that exceeds has the state ABOVE plus its rung."""

    states: Bytes  # (site, block, step in the block)
    steps: Ints  # (site, slot): where the exceedances are in a site's flattened states
    counts: Ints  # (site,): of those
    coefficients: Floats  # (two states, panel, TERMS)

    def fill(self, table: PairTable, first: int, pairs: Ints) -> None:
        """Build every panel of the `pairs`, which are the table's rows from `first` on."""
        _fill(self, table, first, pairs)

    def terms(self, pairs: Ints, log_a: Floats, which: int, out: Floats) -> Bools:
        """Each pair's VALUE or SLOPE in every block, into `out`. Returns which are left to do."""
        return _terms(self, pairs, log_a, which, out)


@lru_cache(maxsize=6)
def tail_coefficients(weight: float, threshold: float) -> Floats:
    """The polynomials for each two states, under the max-mixture with this `weight`."""
    levels = rung_levels(threshold)
    pairs = np.tile([0, 1], (TERMS // 2, 1))
    high, low = np.tril_indices(_STATES)

    # Two sites with one step in each block. The first climbs the ladder while the second is below.
    states = np.full((2, 1 + _RUNGS, 1), BELOW, np.uint8)
    states[0, 1:] = ABOVE
    z = np.vstack([levels, np.full(_RUNGS, np.nan)])
    lone = pack_exceedances(z, np.tile(1 + np.arange(_RUNGS), (2, 1)), 1, threshold, weight)
    # And two whose slots hold every combination of two rungs.
    both = low >= ABOVE
    z = levels[np.vstack([high[both], low[both]]) - ABOVE]
    joint = pack_exceedances(z, np.zeros(z.shape, int), 1, threshold, weight)

    out = np.empty((len(high), PANELS, TERMS))
    at_knots = np.zeros((2, len(pairs), len(high)))
    lone_terms = np.empty((len(pairs), 1 + _RUNGS))
    joint_terms = np.empty((len(pairs), joint.shape[2]))
    for panel, log_a in enumerate(KNOTS):
        for which in (VALUE, SLOPE):
            censored_terms(lone, states, pairs, log_a, which, lone_terms)
            FAMILIES["mixture"]._kernels.pair_terms(joint, pairs, log_a, which, joint_terms)
            at_knots[which][:, low == BELOW] = lone_terms
            at_knots[which][:, both] = joint_terms
        out[:, panel] = interpolate(*at_knots)
    return out


@kernel
def _fill(tail: TailTerms, table: PairTable, first: int, pairs: Ints) -> None:
    states, steps, counts, coefficients = tail
    shared = coefficients.reshape(-1, PANELS * TERMS)
    weights = table.weight
    width = np.uint32(states.shape[2])
    total = np.empty(PANELS * TERMS)
    lone = np.empty(_STATES)  # the weight of the steps with each state beside one that is BELOW
    for p in range(len(pairs)):
        total[:] = 0.0
        lone[:] = 0.0
        for block in range(states.shape[1]):
            count = both_below(states[pairs[p, 0], block], states[pairs[p, 1], block])
            lone[BELOW] += weights[block] * count
        for side in range(2):
            site = pairs[p, side]
            own = states[site].reshape(-1)
            partner = states[pairs[p, 1 - side]].reshape(-1)
            for slot in range(counts[site]):
                step = np.uint32(steps[site, slot])
                weight = weights[step // width]
                if partner[step] == BELOW:
                    lone[own[step]] += weight
                elif partner[step] >= ABOVE and side == 0:
                    entry = entry_of(own[step], partner[step])
                    for k in range(len(total)):
                        total[k] += weight * shared[entry, k]
        for state in range(BELOW, _STATES):
            weight = lone[state]
            if weight > 0:
                entry = entry_of(state, BELOW)
                for k in range(len(total)):
                    total[k] += weight * shared[entry, k]
        for panel in range(PANELS):
            for k in range(TERMS):
                table.coefficients[panel, first + p, k] = total[panel * TERMS + k]
            table.built[panel, first + p] = True


@kernel
def _terms(tail: TailTerms, pairs: Ints, log_a: Floats, which: int, out: Floats) -> Bools:
    states, steps, counts, shared = tail
    width = np.uint32(states.shape[2])
    left = np.ones(len(pairs), np.bool_)
    powers = np.zeros(TERMS)
    lone = np.zeros(_STATES)  # the term of each state beside one that is BELOW
    # Their polynomials side by side, so that all states are evaluated with SIMD.
    side_by_side = np.zeros((PANELS, TERMS, _STATES))
    for state in range(BELOW, _STATES):
        side_by_side[:, :, state] = shared[entry_of(state, BELOW)]
    for p in range(len(pairs)):
        panel, x = panel_of(log_a[p])
        if panel < 0:
            continue
        left[p] = False
        at = np.uint64(panel)
        panel_powers(x, which, powers)
        lone[:] = 0.0
        for k in range(TERMS):
            power = powers[k]
            coefficients = side_by_side[at, k]
            for state in range(_STATES):
                lone[state] += power * coefficients[state]
        for block in range(states.shape[1]):
            count = both_below(states[pairs[p, 0], block], states[pairs[p, 1], block])
            out[p, block] = count * lone[BELOW]
        for side in range(2):
            site = pairs[p, side]
            own = states[site].reshape(-1)
            partner = states[pairs[p, 1 - side]].reshape(-1)
            for slot in range(counts[site]):
                step = np.uint32(steps[site, slot])
                if partner[step] == BELOW:
                    out[p, step // width] += lone[own[step]]
                elif partner[step] >= ABOVE and side == 0:
                    entry = entry_of(own[step], partner[step])
                    term = 0.0
                    for k in range(TERMS):
                        term += powers[k] * shared[entry, at, k]
                    out[p, step // width] += term
    return left
