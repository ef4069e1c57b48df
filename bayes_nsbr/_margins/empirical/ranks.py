"""Rank margins: z = -1 / log(rank / (n + 1)), with n the site's count of values."""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv
from scipy.stats import rankdata

from bayes_nsbr._margins.empirical.ties import NORMAL, draw_within
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._types import Bools, Floats, Ints


def _below_and_through(values: Floats) -> tuple[Ints, Ints]:
    """How many of a site's values are smaller than each value, and how many are no larger."""
    filled = np.where(np.isnan(values), np.inf, values)
    low, high = (rankdata(filled, method, axis=0).astype(int) for method in ("min", "max"))
    return low - 1, high


def rank_frechet(values: Floats, points: Floats, ties: str, rng: np.random.Generator) -> Floats:
    """The (time, site) unit Fréchet values."""
    gaps = np.isnan(values)
    count = (~gaps).sum(axis=0)
    below, through = _below_and_through(values)
    rank = np.where(gaps, np.nan, (below + through + 1) / 2)
    tied = (through - below > 1) & ~gaps
    if ties != "average" and tied.any():
        half = np.where(tied, (through - below) / 2, 0)
        lower, upper = ((rank - 0.5 + side * half) / count for side in (-1, 1))
        drawn = draw_within(lower, upper, points, ties, NORMAL, rng)
        order = np.lexsort((drawn, values), axis=0)
        rank = np.where(gaps, np.nan, np.argsort(order, axis=0) + 1)
    return -1 / np.log(rank / (count + 1))


def ranking(frechet: Floats) -> Callable[[Bools], Floats]:
    """What gives the rank transform of any subset of the blocks alone, with NaN elsewhere."""
    present = ~np.isnan(frechet)
    order = np.argsort(frechet, axis=0)
    below, through = _below_and_through(frechet)

    def rank(rows: Bools) -> Floats:
        running = np.zeros((len(frechet) + 1, frechet.shape[1]))
        kept = present & rows[:, None]
        np.cumsum(np.take_along_axis(kept, order, axis=0), axis=0, out=running[1:])
        twice = np.take_along_axis(running, below, 0) + np.take_along_axis(running, through, 0) + 1
        return -1 / np.log(np.where(kept, twice / (2 * running[-1] + 2), np.nan))

    return rank


def empirical_values(values: Floats, z: Floats, weights: Floats | None = None) -> Floats:
    """Each site's values interpolated at `z` (..., site), and held within the record's range.

    `weights` over the blocks, with mean 1, give a Bayesian bootstrap draw.
    """
    result = np.empty(z.shape)
    for site, column in enumerate(values.T):
        order = np.argsort(column)[: np.count_nonzero(~np.isnan(column))]
        mass = np.ones(len(order)) if weights is None else weights[order] / weights[order].mean()
        position = (np.cumsum(mass) - mass / 2 + 0.5) / (len(order) + 1)
        knots = -np.log(-np.log(position))
        result[..., site] = np.interp(np.log(z[..., site]), knots, column[order])
    return result


def empirical_levels(values: Floats, period: float, probability: float) -> Floats:
    """Level, lower and upper bound, (3, site), from the order statistics.

    A level beyond the record is NaN, and a bound beyond it is infinite.
    """
    target = 1 - 1 / period
    result = np.full((3, values.shape[1]), np.nan)
    counts = (~np.isnan(values)).sum(axis=0)
    for n in np.unique(counts):
        if not 1 - 1e-9 <= target * (n + 1) <= n + 1e-9:
            continue
        sites = np.flatnonzero(counts == n)
        z = np.full(len(sites), np.exp(gev.log_level(period)))
        result[0, sites] = empirical_values(values[:, sites], z)
        rank = np.arange(1, n + 1)
        tail = (1 - probability) / 2
        surely_below = np.sum(betaincinv(rank, n + 1 - rank, 1 - tail) <= target)
        maybe_below = np.sum(betaincinv(rank, n + 1 - rank, tail) < target)
        ordered = np.sort(values[:, sites], axis=0)[:n]
        padded = np.pad(ordered, ((1, 1), (0, 0)), constant_values=((-np.inf, np.inf), (0, 0)))
        result[1:, sites] = padded[[surely_below, maybe_below + 1]]
    return result
