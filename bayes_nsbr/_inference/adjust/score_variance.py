"""How much the score varies from one data set to the next, pair by pair.

The score is sum_p l_p' grad log a_p. So the variation of each pair's slope l_p' over independent
runs of blocks gives the score variance K for any regions whose a are about the same.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bayes_nsbr import _rules as rules
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._margins.jackknife import leave_out
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.families.base import BY_WEIGHT, SLOPE
from bayes_nsbr._threads import side_by_side
from bayes_nsbr._types import Floats, Ints

_MOST_GROUPS = 256
_MOST_REFITS = 64
_MOST_KEPT = 20_000_000  # values, or 160 MB
_THREADED = 100_000  # terms in a pass, below which threads do not pay
_kept: WeakKeyDictionary[Margins, tuple[Ints, list[Floats]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class ScoreVariance:
    """With J' the `pull_back` of a surface, K = J' D D' J for the `deviations` D (pair + 1, group).

    J' `bias` is the part of the score that comes from having estimated the margins.
    """

    deviations: Floats
    bias: Floats


def _refits(margins: Margins, groups: Ints) -> Iterable[Floats] | None:
    """`leave_out`, which one fit asks for many times, so it is kept unless it is large."""
    if margins in _kept and np.array_equal((last := _kept[margins])[0], groups):
        return last[1]
    refits = leave_out(margins, groups)
    if refits is None or margins.frechet.size * (groups.max() + 1) > _MOST_KEPT:
        return refits
    return _keeping(margins, groups, refits)


def _keeping(margins: Margins, groups: Ints, refits: Iterable[Floats]) -> Iterator[Floats]:
    """One at a time, so that threads can use each while the next is made."""
    values = []
    for z in refits:
        values.append(z)
        yield z
    _kept[margins] = groups, values


def score_variance(
    surface: Surface, theta: Floats, runs: Ints, margins: Margins | None
) -> ScoreVariance:
    """A jackknife of the slopes over runs, in which estimated `margins` are estimated again."""
    likelihood, log_a = surface.at(theta), surface.log_a(theta)
    count = min(int(runs.max()) + 1, _MOST_GROUPS if margins is None else _MOST_REFITS)
    groups = runs * count // (runs.max() + 1)
    sizes = np.bincount(groups, (~np.isnan(likelihood.z)).any(axis=1))  # without empty blocks
    scale = sizes.sum() / np.maximum(sizes.sum() - sizes, 1)
    total = likelihood.slopes(log_a)
    shifts = np.zeros((len(total), count), np.float32)
    refits = None if margins is None else _refits(margins, groups)
    if refits is None:
        member = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        batches = likelihood.terms(log_a, SLOPE)
        for part, terms in batches:
            shifts[part] = (total[part, None] - terms @ member) * scale - total[part, None]
        if surface.rows.layers > 1:
            own = likelihood.by_replicate(log_a, BY_WEIGHT) @ member
            shifts[-1] = (total[-1] - own) * scale - total[-1]
    else:

        def slopes(z: Floats) -> Floats:
            return Likelihood(z, likelihood.process, likelihood.pairs, estimated=True).slopes(log_a)

        threaded = len(log_a) * len(groups) >= _THREADED
        for group, own in enumerate(side_by_side(slopes, refits, threaded)):
            shifts[:, group] = own * scale[group] - total
    mean = shifts.mean(axis=1, dtype=float)
    shifts -= mean[:, None]
    shifts *= np.sqrt((count - 1) / count)
    return ScoreVariance(shifts, rules.margin_bias(mean, count) * (refits is not None))
