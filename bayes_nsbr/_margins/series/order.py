"""The order of each site's largest values, with the ties broken.

Ties that are broken at random weaken the dependence between neighbours. So, as for maxima, a tied
value's normal score is drawn within its interval given the nearest sites, by a Gibbs sampler. Only
the largest values are drawn, which keeps a long series affordable.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayes_nsbr._margins.empirical.ties import nearest_others, truncated_normal
from bayes_nsbr._margins.series.events import Rows
from bayes_nsbr._margins.series.ranks import each_column, tied_ranks
from bayes_nsbr._types import Floats, Ints

_NEIGHBOURS = 6
_SWEEPS = 4
_FEWEST_ROWS = 50  # for a regression on the neighbours


@dataclass(frozen=True, eq=False)
class _Leaders:
    """A site's largest values, with all that tie with the last of them."""

    rows: Ints
    above: Ints  # how many of the site's values are larger
    through: Ints  # and how many are as large
    count: int  # of all its values

    def score(self, rank: Floats | Ints) -> Floats:
        """The normal score of a rank between 0, the top, and `count`."""
        return -ndtri((rank + 0.5) / (self.count + 1))


def _given(scores: Floats, neighbours: Ints, rows: Ints) -> Floats:
    """(row, term): the neighbours' scores, and ones. A gap takes the other neighbours' mean."""
    near = scores[neighbours[:, None], rows].astype(float)
    seen = ~np.isnan(near)
    mean = np.where(seen, near, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.vstack([np.where(seen, near, mean), np.ones(len(rows))]).T


def _stormy_rows(scores: Floats, site: int, neighbours: Ints, count: int) -> Ints:
    """The `count` rows with the highest neighbours, on which the site is regressed.

    Dependence in the tail differs from that on ordinary days. Rows that were chosen by the site's
    own values would bias the regression.
    """
    rows = np.flatnonzero(~np.isnan(scores[site]))
    height = np.nan_to_num(scores[neighbours]).sum(axis=0)[rows]
    return rows if count >= len(rows) else rows[np.argpartition(-height, count)[:count]]


def _draw_given_neighbours(
    scores: Floats, leaders: list[_Leaders], sizes: Ints, points: Floats, rng: np.random.Generator
) -> None:
    """Replace the `scores` (site, time) of the tied leaders."""
    neighbours = nearest_others(points, min(_NEIGHBOURS, len(points) - 1))
    stormy = {
        site: _stormy_rows(scores, site, neighbours[site], max(sizes[site], _FEWEST_ROWS))
        for site, own in enumerate(leaders)
        if (own.through - own.above > 1).any()
    }
    for _ in range(_SWEEPS):
        for site, rows in stormy.items():
            terms = _given(scores, neighbours[site], rows)
            gram = terms.T @ terms + 0.01 * np.eye(terms.shape[1])
            slopes = np.linalg.solve(gram, terms.T @ scores[site, rows])
            sd = max(np.std(scores[site, rows] - terms @ slopes), 1e-3)
            own = leaders[site]
            tied = own.through - own.above > 1
            mean = _given(scores, neighbours[site], own.rows[tied]) @ slopes
            low = (own.score(own.through[tied]) - mean) / sd
            high = (own.score(own.above[tied]) - mean) / sd
            scores[site, own.rows[tied]] = mean + sd * truncated_normal(low, high, rng)


def largest_rows(
    values: Floats, sizes: Ints, points: Floats, ties: str, rng: np.random.Generator
) -> Rows:
    """(site, rank): the rows of each site's `sizes` largest values, padded with -1."""
    scores = np.full(values.shape[::-1], np.nan, dtype=np.float32)
    leaders = []
    for site, column in enumerate(each_column(values)):
        rows, above, through = tied_ranks(column)
        end = through[sizes[site] - 1]
        own = _Leaders(rows[:end].copy(), above[:end].copy(), through[:end].copy(), len(rows))
        scores[site, rows] = own.score((above + through) / 2)
        leaders.append(own)
    if ties == "conditional" and len(points) > 1:
        _draw_given_neighbours(scores, leaders, sizes, points, rng)  # type: ignore[arg-type]
    top = np.full((len(leaders), sizes.max()), -1, dtype=np.int32)
    for site, own in enumerate(leaders):
        order = np.lexsort((rng.random(len(own.rows)), -scores[site, own.rows], own.above))
        top[site, : sizes[site]] = own.rows[order[: sizes[site]]]
    return top
