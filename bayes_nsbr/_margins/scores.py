"""Between values in the data's units and standard normal scores, under any kind of margin."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from bayes_nsbr._margins.draws import Transform, best_transform
from bayes_nsbr._margins.empirical.ties import resolution
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._types import Floats, Ints

_WIDEST = 7.0  # the largest score that is sought, a chance of about 1e-12
_HALVINGS = 16  # of that range, which leave 0.0002


def values_of_scores(
    transform: Transform, scores: Floats, sites: Ints, rows: Ints | None
) -> Floats:
    """Normal `scores` (row, site) in the data's units and sign."""
    return transform(-1 / log_ndtr(scores), sites, rows)


def score_bounds(
    margins: Margins, values: Floats, sites: Ints, rows: Ints | None
) -> tuple[Floats, Floats]:
    """The lowest and the highest normal score that each of the `sites`' `values` could have.

    The values are in the data's units and sign, and a high score is an extreme one. A value stands
    for all that round to it, and a dry one for all dry ones. A value at or beyond an end of its
    margin is only known to be at least as far out as any that the record could show.

    The margins' own transform is inverted by bisection, so the two cannot disagree.
    """
    transform = best_transform(margins)

    def heights(scores: Floats) -> Floats:
        return margins._sign * values_of_scores(transform, scores, sites, rows)

    record = margins.maxima if margins.series is None else margins.series
    step = margins._memo.get("rounding", lambda: resolution(record.values))[sites]
    ends = np.outer([-_WIDEST, _WIDEST], np.ones(len(sites)))
    least, most = heights(ends)
    height = np.clip(margins._sign * values, least, most)
    half = step / 2 + 1e-9 * np.abs(height)
    smallest, largest = height - half, height + half

    # The first row closes in on the lowest score, and the second on the highest.
    below = np.full(ends.shape, -_WIDEST)
    above = np.full(ends.shape, _WIDEST)
    for _ in range(_HALVINGS):
        middle = (below + above) / 2
        found = heights(middle)
        is_short = np.array([found[0] < smallest, found[1] <= largest])
        below = np.where(is_short, middle, below)
        above = np.where(is_short, above, middle)
    low, high = below[0], above[1]

    rarest = -ndtri(1 / (gev.RARITY * record.sizes["time"]))
    low = np.where(largest >= most, np.minimum(low, rarest), low)
    high = np.where(smallest <= least, np.maximum(high, -rarest), high)
    return np.where(smallest <= least, -np.inf, low), np.where(largest >= most, np.inf, high)
