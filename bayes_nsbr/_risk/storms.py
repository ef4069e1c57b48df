"""How many of a few sites exceed their levels in one block.

A Brown-Resnick block is the maximum of a Poisson process of storms. Those that pass the level
somewhere in a set A arrive at the rate theta(A) * rate, where theta is the extremal coefficient and
`rate` is that of one site. An inverted process exceeds its level where no storm reaches. The
max-mixture exceeds it where either of two independent processes, one of each kind, passes its own.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtr, owens_t

from bayes_nsbr._model.families.max_mixture import part_chances
from bayes_nsbr._model.simulation import square_root
from bayes_nsbr._types import Bools, Floats, Ints

CLOSED_FORM = 3  # sites
ENUMERATED = 12  # sites, whose subsets are all listed


@dataclass(frozen=True)
class Event:
    """At least `count` sites exceed. If `given`, site 0 is known to, and is not counted."""

    count: int
    given: bool
    chance: Floats  # that one site exceeds, (period,)


def log_storms(covariance: Floats, anchor: Ints, rng: np.random.Generator) -> Floats:
    """The log of a storm (storm, site) for each `anchor`, the site at which it is scaled to 1."""
    variance = np.diag(covariance)
    field = rng.standard_normal((len(anchor), len(variance))) @ square_root(covariance).T
    drift = (variance[:, None] + variance) / 2 - covariance
    return field - field[np.arange(len(anchor)), anchor, None] - drift[anchor]


def footprints(covariance: Floats, n: int, rng: np.random.Generator) -> tuple[Bools, Floats]:
    """The sites that each of about `n` storms reaches, and each storm's share of theta.

    Storm k is drawn from among those that reach site k % sites.
    """
    size = len(covariance)
    anchor = np.tile(np.arange(size), max(4, n // size))
    reached = log_storms(covariance, anchor, rng) >= -rng.standard_exponential((len(anchor), 1))
    marks = reached.astype(np.float32)
    extent = marks.sum(axis=1)
    weight = size / len(anchor) / extent
    for _ in range(8):  # Raking to each site's known total of 1 removes much of the noise.
        weight *= np.exp(-(marks @ np.log(weight @ marks)) / extent)
    return reached, weight.astype(float)


def closed_theta(covariance: Floats) -> Floats:
    """theta (draw, subset) of up to three sites. Bit k of a subset's number stands for site k."""
    size = covariance.shape[-1]
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    a = np.sqrt(np.maximum(variance[:, :, None] + variance[:, None] - 2 * covariance, 0) + 1e-14)
    theta = np.ones((len(a), 2**size))
    theta[:, 0] = 0
    for i, j in combinations(range(size), 2):
        theta[:, 2**i + 2**j] = 2 * ndtr(a[:, i, j] / 2)
    if size == 3:
        theta[:, 7] = 0
        for k, i, j in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            p, q = a[:, k, i], a[:, k, j]
            rho = np.clip((p**2 + q**2 - a[:, i, j] ** 2) / (2 * p * q), -1 + 1e-15, 1 - 1e-15)
            # The bivariate normal distribution function at (p / 2, q / 2), after Owen (1956).
            for u, v in ((p, q), (q, p)):
                theta[:, 7] += ndtr(u / 2) / 2 - owens_t(u / 2, (v / u - rho) / np.sqrt(1 - rho**2))
    return theta


def sampled_theta(reached: Bools, weight: Floats) -> Floats:
    """theta of every subset, from `footprints`."""
    size = reached.shape[1]
    within = np.bincount(reached @ 2 ** np.arange(size), weight, 2**size)
    within = _over_subsets(within, 1)
    return within[-1] - within[::-1]


def _over_subsets(values: Floats, sign: int) -> Floats:
    """Each set's sum over its subsets, along the last axis; with `sign` -1, the inverse of that."""
    values = values.copy()
    for bit in range(values.shape[-1].bit_length() - 1):
        halves = values.reshape(*values.shape[:-1], -1, 2, 2**bit)
        halves[..., 1, :] += sign * halves[..., 0, :]
    return values


def enumerated(theta: Floats, mixture_weight: Floats | float, event: Event) -> Floats:
    """The event's probability (..., period), by inclusion-exclusion over theta (..., subset).

    `mixture_weight` has the shape (...).
    """
    subsets = np.arange(theta.shape[-1])
    theta = theta[..., None, :]
    share, chance = np.asarray(mixture_weight)[..., None, None], event.chance[:, None]
    # `exceeding` is the chance that exactly a set exceeds. It is precise, bar the empty set's.
    if not share.any():
        exceeding = _over_subsets((chance**theta)[..., ::-1], -1)[..., ::-1]
    else:
        below = np.expm1(share * np.log1p(-chance) * theta)  # P(none of a set exceeds) - 1
        if (share < 1).any():
            signs = np.where(subsets, (-1.0) ** np.bitwise_count(subsets), 0)
            inverted = _over_subsets(signs * part_chances(chance, share)[1] ** theta, 1)
            below += inverted * (1 + below)
        exceeding = _over_subsets(below[..., ::-1], -1)
    wanted = np.bitwise_count(subsets) >= event.count + event.given
    if event.given:
        wanted &= subsets % 2 == 1
    total = exceeding[..., wanted].sum(axis=-1)
    return np.clip(total / event.chance if event.given else total, 0, 1)


def assembled(
    reached: Bools, weight: Floats, mixture_weight: float, event: Event, rng: np.random.Generator
) -> Floats:
    """The event's probability (period,) for many sites, from blocks made up of the storms.

    Every block is drawn given that one site k exceeds. With C exceedances in a block, the chance
    of an event is then the sum over k of P(k exceeds) E[event / C].
    """
    n, size = reached.shape
    theta = weight.sum()
    if mixture_weight == 0 and event.count + event.given == size:
        return event.chance ** (theta - event.given)
    if mixture_weight == 1 and event.count == 1 and not event.given:
        return -np.expm1(theta * np.log1p(-event.chance))
    packed = np.packbits(reached, axis=1)
    blocks = np.arange(n)
    found = []
    site = np.zeros(n, int) if event.given else blocks % size

    def scatter(rate: float, spared: Bools) -> Ints:
        """The sites that storms reach. In the `spared` blocks, none reaches site k."""
        owner = np.repeat(blocks, rng.poisson(theta * rate, n))
        storm = rng.permutation(np.repeat(blocks, rng.multinomial(len(owner), weight / theta)))
        kept = ~(reached[storm, site[owner]] & spared[owner])
        union = np.zeros_like(packed)
        _add(union, owner[kept], packed[storm[kept]])
        return union

    for chance in event.chance:
        stormy, calm = map(float, part_chances(chance, mixture_weight))
        # Site k exceeds by a storm of the Brown-Resnick part, or failing that by the inverted part.
        struck = rng.uniform(size=n) * chance < stormy if stormy and calm else np.full(n, not calm)
        exceeding = np.zeros_like(packed)
        if stormy:
            rate = -np.log1p(-stormy)
            exceeding = scatter(rate, np.ones(n, bool))
            # One storm reaches the site, and more may in what is left of the block after it.
            first = -np.log1p(-stormy * rng.uniform(size=n))
            owner = np.repeat(blocks, struck * (1 + rng.poisson(np.maximum(rate - first, 0))))
            storm = site[owner] + size * rng.integers(n // size, size=len(owner))
            _add(exceeding, owner, packed[storm])
        if calm:
            exceeding |= ~scatter(-np.log(calm), ~struck) & np.packbits(np.ones(size, bool))
        count = np.bitwise_count(exceeding).sum(axis=1, dtype=int)
        happens = count >= event.count + event.given
        found.append(happens.mean() if event.given else size * chance * np.mean(happens / count))
    return np.minimum(found, 1)


def _add(union: Ints, owner: Ints, storms: Ints) -> None:
    """Join `storms`, as packed bits, to the blocks that own them. `owner` is sorted."""
    if len(owner):
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        union[owner[starts]] |= np.bitwise_or.reduceat(storms, starts, axis=0)
