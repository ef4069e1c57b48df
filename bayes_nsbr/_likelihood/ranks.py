"""The likelihood of ranked data, from polynomials that all pairs of sites share.

Ranked sites with equally many values hold the same values in different orders. So the term of each
two values is tabulated once, on the panels of `table.py`, and a pair of sites only adds some up.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_nsbr._likelihood.table import (
    KNOTS,
    PANELS,
    TERMS,
    PairTable,
    fetch,
    interpolate,
    panel_of,
)
from bayes_nsbr._model.families.base import Family, pack
from bayes_nsbr._model.families.kernels import SLOPE, VALUE
from bayes_nsbr._model.special import inline, kernel
from bayes_nsbr._types import Bools, Floats, Ints

_MOST_VALUES = 256  # whose polynomials take 30 MB
_USES = 8  # of each polynomial on average, below which making them does not pay


class RankTerms(NamedTuple):
    """Only the sites that are `covered` have `codes`: 0 for a gap, or else the value's number."""

    covered: Bools  # (site,)
    codes: Ints  # (site, time)
    coefficients: Floats  # (two codes, panel, TERMS)

    def fill(self, table: PairTable, first: int, pairs: Ints) -> None:
        """Build every panel of the covered `pairs`, which are the table's rows from `first` on."""
        _fill(self, table, first, pairs)

    def terms(self, pairs: Ints, log_a: Floats, which: int, out: Floats) -> Bools:
        """Each pair's VALUE or SLOPE in every block, into `out`. Returns which are left to do."""
        return _terms(self, pairs, log_a, which, out)


def rank_terms(
    z: Floats, family: Family, values: tuple[float, ...], pairs: int
) -> RankTerms | None:
    """For the sites of `z` that hold untied ranks, with the commonest numbers of values."""
    gaps = np.isnan(z)
    counts = len(z) - gaps.sum(axis=0)
    ranks = np.where(gaps, 0.0, np.exp(-1 / z) * (counts + 1))
    whole = np.rint(ranks)
    untied = ((np.abs(ranks - whole) < 1e-10) & (gaps | (whole > 0) & (whole <= counts))).all(0)
    sites = np.bincount(counts[untied])
    commonest = np.argsort(-sites, kind="stable")[: np.count_nonzero(sites)]
    room = min(_MOST_VALUES, math.sqrt(2 * pairs * len(z) / _USES))
    kept = np.sort(commonest[commonest.cumsum() <= room])
    covered = untied & np.isin(counts, kept)
    if 2 * covered.sum() <= len(covered):
        return None
    before = np.append(0, kept.cumsum())[np.searchsorted(kept, counts)]
    codes = np.where(covered & ~gaps, before + whole, 0).T.astype(np.uint16, order="C")
    return RankTerms(covered, codes, _coefficients(family, values, tuple(kept.tolist())))


@lru_cache(maxsize=8)
def _coefficients(family: Family, values: tuple[float, ...], counts: tuple[int, ...]) -> Floats:
    """Every combination of two ranks is taken as one block of a single pair of sites."""
    uniform = np.concatenate([[np.nan], *(np.arange(1, n + 1) / (n + 1) for n in counts)])
    z = -1 / np.log(uniform[np.column_stack(np.tril_indices(len(uniform)))])
    data = pack(family, z, values)[0]
    out = np.empty((len(z), PANELS, TERMS))
    pairs = np.tile([0, 1], (TERMS // 2, 1))
    at_knots = np.empty((2, TERMS // 2, data.shape[2]))
    for panel, log_a in enumerate(KNOTS):
        for which in (VALUE, SLOPE):
            family._kernels.pair_terms(data, pairs, log_a, which, at_knots[which])
        out[:, panel] = interpolate(*at_knots[..., : len(z)])
    return out


@inline
def entry_of(first: int, second: int) -> np.uint64:
    """The place of two codes' polynomials, in either order."""
    low, high = np.int64(min(first, second)), np.int64(max(first, second))
    return np.uint64((high * (high + 1) >> 1) + low)


@inline
def panel_powers(x: float, which: int, powers: Floats) -> None:
    """What a panel's coefficients are multiplied by, for the VALUE or the SLOPE at x."""
    power = 1.0
    for k in range(which == SLOPE, TERMS):
        powers[k] = 2 * k * power if which == SLOPE else power
        power *= x


@kernel
def _fill(ranks: RankTerms, table: PairTable, first: int, pairs: Ints) -> None:
    (covered, codes, shared), weights = ranks, table.weight
    shared = shared.reshape(-1, PANELS * TERMS)
    total = np.empty(PANELS * TERMS)
    for p in range(len(pairs)):
        i, j = pairs[p, 0], pairs[p, 1]
        if covered[i] and covered[j]:
            total[:] = 0.0
            for t in range(codes.shape[1]):
                entry = entry_of(codes[i, t], codes[j, t])
                weight = weights[t]
                for k in range(len(total)):
                    total[k] += weight * shared[entry, k]
            for panel in range(PANELS):
                for k in range(TERMS):
                    table.coefficients[panel, first + p, k] = total[panel * TERMS + k]
                table.built[panel, first + p] = True


@kernel
def _terms(ranks: RankTerms, pairs: Ints, log_a: Floats, which: int, out: Floats) -> Bools:
    covered, codes, shared = ranks
    left = np.ones(len(pairs), np.bool_)
    powers = np.zeros(TERMS)
    entries = np.empty(codes.shape[1], np.uint64)
    for p in range(len(pairs)):
        i = pairs[p, 0]
        j = pairs[p, 1]
        panel, x = panel_of(log_a[p])
        if panel < 0 or not (covered[i] and covered[j]):
            continue
        left[p] = False
        at = np.uint64(panel)
        panel_powers(x, which, powers)
        for t in range(codes.shape[1]):
            entries[t] = entry_of(codes[i, t], codes[j, t])
            fetch(shared, (np.int64(entries[t]) * PANELS + panel) * TERMS)
        for t in range(codes.shape[1]):
            entry = entries[t]
            term = 0.0
            for k in range(TERMS):
                term += powers[k] * shared[entry, at, k]
            out[p, t] = term
    return left
