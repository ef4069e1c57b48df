"""Weighted blocks in which rare, large values are common: importance sampling of every family.

The samplers build many blocks from a small pool of exact ones, so a 1,000-block level costs no
more than a 10-block level. The weighted share of blocks in an event estimates its probability.
"""

import numpy as np

from bayes_nsbr._model.families.inverted import invert
from bayes_nsbr._risk.storms import log_storms
from bayes_nsbr._types import Floats, Ints

_MEMBERS = 4  # pool blocks that make up one block of the inverted family


def ranks_of(pool: Floats) -> Ints:
    """Each value's rank in its column, from 0."""
    return pool.argsort(axis=0).argsort(axis=0)


def _balanced(ranks: Ints) -> Floats:
    """Unit Fréchet values with these ranks, which rids a pool of the noise in its margins."""
    return -1 / np.log((ranks + 0.5) / len(ranks))


def stormy_blocks(
    pool: Floats, covariance: Floats, longest: float, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`n` Brown-Resnick blocks (block, site) and their weights, for periods up to `longest`.

    A block is a pool block Z with one more storm, of height u at a random site k. By Mecke's
    formula for Poisson processes, with M the new block and q the density of log u,

        E f(M) = E[f(M) 1(Z_k < u) / (q mean(M))].
    """
    size = pool.shape[1]
    pool = _balanced(ranks_of(pool))
    anchor = rng.permutation(np.arange(n) + rng.integers(size)) % size
    storm = np.exp(log_storms(covariance, anchor, rng))
    # The storm's mean over the sites is what matters, so that is stratified: evenly in its log
    # between two bounds, with an exponential tail beyond each.
    low, high = np.log(0.5), np.log(3 * longest)
    total = high - low + 2
    along = (np.arange(n) + rng.uniform(size=n)) / n * total
    density = np.minimum(1, np.minimum(along, total - along))
    log_mean = np.clip(low + along - 1, low, high) + np.log(density) * np.where(along < 1, 1, -1)
    storm *= (np.exp(log_mean) / storm.mean(axis=1))[:, None]
    under = pool[rng.permutation(n) % len(pool)]
    blocks = np.maximum(storm, under)
    on_top = (storm > under)[np.arange(n), anchor]
    weight = total / density / blocks.mean(axis=1) / n
    return blocks[on_top], weight[on_top]


def calm_blocks(
    pool: Floats, longest: float, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`n` blocks of the inverted family and their weights, from a Brown-Resnick `pool`.

    The maximum of m blocks, over m, is again a block. It is low at a site, and so high once
    inverted, when all m are drawn from among the pool's lowest there.
    """
    count, size = pool.shape
    ranks = ranks_of(pool)
    steps = 1 + int(np.log2(3 * longest) / 2)
    kept = np.ceil(count * (3 * longest) ** -np.linspace(0, 1 / _MEMBERS, steps + 1)).astype(int)
    lowest = rng.integers(kept[np.arange(n) % len(kept), None], size=(n, _MEMBERS))
    members = ranks.argsort(axis=0)[lowest, rng.integers(size, size=(n, 1))]
    worst = ranks[members].max(axis=1)
    boost = np.mean((np.arange(count)[:, None] < kept) * (count / kept) ** _MEMBERS, axis=1)
    values = invert(_balanced(np.arange(count)) / _MEMBERS)
    return values[worst], 1 / boost[worst].mean(axis=1) / n


def weighted_blocks(
    pool: Floats,
    covariance: Floats,
    mixture_weight: float,
    longest: float,
    n: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Blocks of the max-mixture and their weights, from a Brown-Resnick `pool`.

    Those in which the Brown-Resnick part has the larger mean come from `stormy_blocks`, with an
    ordinary inverted part. The others come from `calm_blocks`, with an ordinary Brown-Resnick part.
    """
    if mixture_weight == 1:
        return stormy_blocks(pool, covariance, longest, n, rng)
    if mixture_weight == 0:
        return calm_blocks(pool, longest, n, rng)
    plain = _balanced(ranks_of(pool))
    blocks = []
    weights = []
    for (tilted, weight), share, ordinary in (
        (stormy_blocks(pool, covariance, longest, n, rng), mixture_weight, invert(plain)),
        (calm_blocks(pool, longest, n, rng), 1 - mixture_weight, plain),
    ):
        own = share * tilted
        other = (1 - share) * ordinary[rng.permutation(len(tilted)) % len(pool)]
        leads = own.mean(axis=1) > other.mean(axis=1)
        blocks.append(np.maximum(own, other)[leads])
        weights.append(weight[leads])
    return np.vstack(blocks), np.concatenate(weights)


def upper_quantiles(values: Floats, weight: Floats, chance: Floats) -> Floats:
    """The levels that weighted `values` exceed with each `chance`."""
    order = np.argsort(-values)
    return np.interp(chance, np.cumsum(weight[order]) - weight[order] / 2, values[order])
