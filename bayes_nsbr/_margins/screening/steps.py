"""Sites whose values step up or down, for good or for a while, where their neighbours' do not.

Each site is regressed on its neighbours, so a trend or a cycle that they share is no step. The
stretch of blocks that departs most from that regression must be both significant and large.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.screening.record import Screened, mean_of, median_of
from bayes_nsbr._types import Bools, Floats, Ints

_FEWEST = 3  # values inside a stretch, and outside it
_FEWEST_VALUES = 10  # at a site
_SPLITS = 10  # about how many independent tries a search for one break is worth
_GROSS = 1.5  # times the smallest step
_SITES_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class _Stretches:
    """At each site, the blocks from `start` up to `stop`, and the chance of such a departure."""

    start: Ints
    stop: Ints
    chance: Floats

    def inside(self, site: int, n_blocks: int) -> Bools:
        blocks = np.arange(n_blocks)
        return (blocks >= self.start[site]) & (blocks < self.stop[site])


def stepped_sites(record: Screened) -> dict[int, str]:
    """What is wrong, by the site's position."""
    n_sites = record.values.shape[1]
    found = {}
    for first in range(0, n_sites, _SITES_AT_ONCE):
        part = slice(first, first + _SITES_AT_ONCE)
        around = record.around[:, part]
        present = record.present[:, part]
        # Ranks are safe under any distribution, but cannot tell how far out a few values are.
        ranked = _best_stretches(record.scores[:, part], around, present)
        plain = _best_stretches(record.anomalies[:, part], around, present)
        level = rules.SCREENING_CHANCE / n_sites
        for k in np.flatnonzero(np.minimum(ranked.chance, plain.chance) < level):
            site = int(first + k)
            by_rank, by_value = (best.inside(int(k), len(present)) for best in (ranked, plain))
            if ranked.chance[k] < level and _size(record, site, by_rank) > rules.SMALLEST_STEP:
                is_sharper = plain.chance[k] < ranked.chance[k]
                found[site] = _describe(record, site, by_value if is_sharper else by_rank)
            elif plain.chance[k] < level and _is_gross(record, site, by_value):
                found[site] = _describe(record, site, by_value)
    return found


@np.errstate(divide="ignore", invalid="ignore")
def _best_stretches(values: Floats, around: Floats, present: Bools) -> _Stretches:
    """The better of the best single break and the best stretch between two breaks."""
    count = present.sum(axis=0)
    own, other = (np.where(present, v - mean_of(v, present), 0) for v in (values, around))
    other /= np.maximum(np.linalg.norm(other, axis=0), 1e-12)
    residual = own - other * (own * other).sum(axis=0)
    total = (residual**2).sum(axis=0)
    # Where sites usually remember the last block, long departures are more common.
    memory = np.median((residual[1:] * residual[:-1]).sum(axis=0) / np.maximum(total, 1e-300))
    worth = min(1 - memory, 1)
    # Running sums from 0, so that a stretch's sums are the difference of two rows.
    sums = np.pad(np.cumsum([residual, present, other], axis=1), ((0, 0), (1, 0), (0, 0)))

    def explained(stretch: Floats) -> Floats:
        """The share of the residuals' squares that a shift of the stretch accounts for."""
        shift, length, shared = stretch
        share = shift**2 / (length * (1 - length / count) - shared**2) / total
        is_long = (length >= _FEWEST) & (count - length >= _FEWEST) & (count >= _FEWEST_VALUES)
        return np.where(is_long & (share > 0), np.minimum(share, 1 - 1e-12), 0)

    def chance(share: Floats) -> Floats:
        freedom = np.maximum(count - 3, 1)
        return 2 * stdtr(freedom, -np.sqrt(worth * freedom * share / (1 - share)))

    by_break = explained(sums)
    start, stop = np.sort([sums[0].argmin(axis=0), sums[0].argmax(axis=0)], axis=0)
    sites = np.arange(len(count))
    one = chance(by_break.max(axis=0)) * _SPLITS
    two = chance(explained(sums[:, stop, sites] - sums[:, start, sites])) * _SPLITS * count
    is_one = one <= two
    return _Stretches(
        np.where(is_one, by_break.argmax(axis=0), start),
        np.where(is_one, len(values), stop),
        np.where(count > 0, np.minimum(one, two), 1),
    )


@np.errstate(divide="ignore", invalid="ignore")
def _size(record: Screened, site: int, inside: Bools) -> float:
    """The site's shift in standard deviations, as far as its neighbours do not share it."""
    sites = np.append(site, record.neighbours[site])
    values, present = record.anomalies[:, sites], record.present[:, sites]
    within, without = present & inside[:, None], present & ~inside[:, None]
    # Within a year or two, the seasons' own differences in spread could pass for a step.
    if min(within[:, 0].sum(), without[:, 0].sum()) < 2 * (record.season.max() + 1):
        return 0.0
    means = mean_of(values, within), mean_of(values, without)
    spread = np.sqrt(mean_of((values - np.where(inside[:, None], *means)) ** 2, present))
    shift = (means[0] - means[1]) / spread
    is_seen = (within.sum(axis=0) >= 2) & (without.sum(axis=0) >= 2) & ~np.isnan(shift)
    shared = np.median(shift[1:][is_seen[1:]]) if is_seen[1:].any() else 0.0
    return float(min(abs(shift[0]), abs(shift[0] - shared)))


def _is_gross(record: Screened, site: int, inside: Bools) -> bool:
    """Whether the step is so large that the values on its two sides do not overlap."""
    own = record.anomalies[:, site]
    one, other = (own[record.present[:, site] & side] for side in (inside, ~inside))
    is_apart = one.min() > other.max() or one.max() < other.min()
    return bool(is_apart and _size(record, site, inside) > _GROSS * rules.SMALLEST_STEP)


def _describe(record: Screened, site: int, inside: Bools) -> str:
    values, present = record.values[:, site], record.present[:, site]
    rows = np.flatnonzero(inside & present)
    if not present[: rows[0]].any():  # The stretch opens the record, so the step is at its end.
        inside = ~inside
        rows = np.flatnonzero(inside & present)
    usual, changed = (float(median_of(values[part])) for part in (~inside, inside))
    words = f"steps from about {usual:.3g} to {changed:.3g} in {record.labels[rows[0]]}"
    later = rows[-1] + 1 + np.flatnonzero(present[rows[-1] + 1 :])
    return words + (f" and back in {record.labels[later[0]]}" if later.size else "")
