"""How many of a few sites exceed their levels in one block.

A Brown-Resnick block is the maximum of a Poisson process of storms. Those that pass the level
somewhere in a set A arrive at the rate theta(A) * rate, where theta is the extremal coefficient and
`rate` is that of one site. An inverted process exceeds its level where no storm reaches. The
max-mixture exceeds it where either of two independent processes, one of each kind, passes its own.

Where the sites' levels have different `rates`, theta stands for the whole product.
"""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.special import ndtr, owens_t

from bayes_nsbr._model.families.max_mixture import part_chances
from bayes_nsbr._model.simulation import square_root
from bayes_nsbr._types import Bools, Floats, Ints

CLOSED_FORM = 3  # sites
ENUMERATED = 12  # sites, whose subsets are all listed

StormSet = tuple[Bools, Floats]  # as from `footprints`


@dataclass(frozen=True)
class Event:
    """At least `count` sites exceed. If `given`, site 0 is known to, and is not counted."""

    count: int
    given: bool
    chance: Floats  # that one site exceeds, (period,); or that each does, (site,)


def log_storms(covariance: Floats, anchor: Ints, rng: np.random.Generator) -> Floats:
    """The log of a storm (storm, site) for each `anchor`, the site at which it is scaled to 1."""
    variance = np.diag(covariance)
    field = rng.standard_normal((len(anchor), len(variance))) @ square_root(covariance).T
    drift = (variance[:, None] + variance) / 2 - covariance
    return field - field[np.arange(len(anchor)), anchor, None] - drift[anchor]


def footprints(
    covariance: Floats, n: int, rng: np.random.Generator, rates: Floats | None = None
) -> StormSet:
    """The sites that each of about `n` storms reaches, and each storm's share of theta.

    Storm k is drawn from among those that reach site k % sites.
    """
    size = len(covariance)
    anchor = np.tile(np.arange(size), max(4, n // size))
    rates = np.ones(size) if rates is None else rates
    heights = log_storms(covariance, anchor, rng) + np.log(rates) - np.log(rates)[anchor, None]
    reached = heights >= -rng.standard_exponential((len(anchor), 1))
    marks = reached.astype(np.float32)
    extent = marks.sum(axis=1)
    weight = rates[anchor] * size / len(anchor) / extent
    for _ in range(8):  # Raking to each site's known rate removes much of the noise.
        weight *= np.exp(-(marks @ np.log(weight @ marks / rates)) / extent)
    return reached, weight.astype(float)


def closed_theta(covariance: Floats, rates: Floats | None = None) -> Floats:
    """theta (draw, subset) of up to three sites. Bit k of a subset's number stands for site k.

    `rates` are (draw, site), and one covariance may stand for all of their rows.
    """
    size = covariance.shape[-1]
    rates = np.ones(covariance.shape[:2]) if rates is None else rates
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    a = np.sqrt(np.maximum(variance[:, :, None] + variance[:, None] - 2 * covariance, 0) + 1e-14)
    # A storm that reaches site k stands further above its level there than at i with the chance
    # Phi(lead[k, i]).
    lead = a / 2 + (np.log(rates)[:, :, None] - np.log(rates)[:, None]) / a
    theta = np.zeros((len(rates), 2**size))
    theta[:, 2 ** np.arange(size)] = rates
    for i, j in permutations(range(size), 2):
        theta[:, 2**i + 2**j] += rates[:, i] * ndtr(lead[:, i, j])
    if size == 3:
        for k, i, j in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            p, q = a[:, k, i], a[:, k, j]
            rho = np.clip((p**2 + q**2 - a[:, i, j] ** 2) / (2 * p * q), -1 + 1e-15, 1 - 1e-15)
            theta[:, 7] += rates[:, k] * _both_below(lead[:, k, i], lead[:, k, j], rho)
    return theta


def _both_below(h: Floats, k: Floats, rho: Floats) -> Floats:
    """The bivariate normal distribution function, after Owen (1956)."""
    h, k = (np.where(bound == 0, 1e-20, bound) for bound in (h, k))
    total = np.where(h * k < 0, -0.5, 0.0)
    for u, v in ((h, k), (k, h)):
        total += ndtr(u) / 2 - owens_t(u, (v / u - rho) / np.sqrt(1 - rho**2))
    return total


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
    theta = theta[..., None, :]
    share, chance = np.asarray(mixture_weight)[..., None, None], event.chance[:, None]
    total = chance_of_sets(
        np.expm1(share * np.log1p(-chance) * theta) if share.any() else None,
        part_chances(chance, share)[1] ** theta if (share < 1).any() else None,
        event.count,
        event.given,
    )
    return np.clip(total / event.chance if event.given else total, 0, 1)


def chance_of_sets(stormy: Floats | None, calm: Floats | None, count: int, given: bool) -> Floats:
    """The chance that at least `count` sites exceed, and besides them site 0 if it is `given`.

    Over (..., subset), `stormy` is the chance that the Brown-Resnick part exceeds nowhere in the
    set, less 1. `calm` is that of the inverted part exceeding in all of it. A family may lack one.
    """
    # `exceeding` is the chance that exactly a set exceeds. It is precise, bar the empty set's.
    if stormy is None:
        assert calm is not None
        subsets = np.arange(calm.shape[-1])
        exceeding = _over_subsets(calm[..., ::-1], -1)[..., ::-1]
    else:
        subsets = np.arange(stormy.shape[-1])
        below = stormy
        if calm is not None:
            signs = np.where(subsets, (-1.0) ** np.bitwise_count(subsets), 0)
            below = stormy + _over_subsets(signs * calm, 1) * (1 + stormy)
        exceeding = _over_subsets(below[..., ::-1], -1)
    wanted = np.bitwise_count(subsets) >= count + given
    if given:
        wanted &= subsets % 2 == 1
    return exceeding[..., wanted].sum(axis=-1)


def assembled(
    reached: Bools, weight: Floats, mixture_weight: float, event: Event, rng: np.random.Generator
) -> Floats:
    """The event's probability (period,) for many sites, from blocks made up of the storms."""
    size = reached.shape[1]
    theta = weight.sum()
    if mixture_weight == 0 and event.count + event.given == size:
        return event.chance ** (theta - event.given)
    if mixture_weight == 1 and event.count == 1 and not event.given:
        return -np.expm1(theta * np.log1p(-event.chance))
    found = []
    for chance in event.chance:
        stormy, calm = part_chances(chance, mixture_weight)
        lifting = (reached, -np.log1p(-stormy) * weight) if stormy else None
        holding = (reached, -np.log(calm) * weight) if calm else None
        by_site = replace(event, chance=np.full(size, chance))
        found.append(chance_of_blocks(lifting, holding, mixture_weight, by_site, rng))
    return np.array(found)


def chance_of_blocks(
    lifting: StormSet | None,
    holding: StormSet | None,
    mixture_weight: float,
    event: Event,
    rng: np.random.Generator,
) -> float:
    """The probability of an event with a chance for each site.

    Storms, weighted by their rates, lift the Brown-Resnick part and hold the inverted part down.
    Every block is drawn given that one site k exceeds. With C exceedances in a block, the chance
    of an event is then the sum over k of P(k exceeds) E[event / C].
    """
    n, size = next(own for own in (lifting, holding) if own is not None)[0].shape
    blocks = np.arange(n)
    site = np.zeros(n, int) if event.given else blocks % size
    chance = event.chance[site]
    stormy = part_chances(chance, mixture_weight)[0]
    nowhere = np.packbits(np.zeros((n, size), bool), axis=1)

    def scatter(reached: Bools, rate: Floats, spared: Bools) -> Ints:
        """The sites that storms reach. In the `spared` blocks, none reaches site k."""
        owner = np.repeat(blocks, rng.poisson(rate.sum(), n))
        storm = rng.permutation(np.repeat(blocks, rng.multinomial(len(owner), rate / rate.sum())))
        kept = ~(reached[storm, site[owner]] & spared[owner])
        union = nowhere.copy()
        _add(union, owner[kept], np.packbits(reached, axis=1)[storm[kept]])
        return union

    # Site k exceeds by a storm of the Brown-Resnick part, or failing that by the inverted part.
    struck = np.full(n, holding is None)
    if lifting is not None and holding is not None:
        struck = rng.uniform(size=n) * chance < stormy
    exceeding = nowhere.copy()
    if lifting is not None:
        exceeding = scatter(*lifting, np.ones(n, bool))
        # One storm reaches the site, and more may in what is left of the block after it.
        first = -np.log1p(-stormy * rng.uniform(size=n))
        left = np.maximum(-np.log1p(-stormy) - first, 0)
        owner = np.repeat(blocks, struck * (1 + rng.poisson(left)))
        storm = site[owner] + size * rng.integers(n // size, size=len(owner))
        _add(exceeding, owner, np.packbits(lifting[0], axis=1)[storm])
    if holding is not None:
        exceeding |= ~scatter(*holding, ~struck) & np.packbits(np.ones(size, bool))
    count = np.bitwise_count(exceeding).sum(axis=1, dtype=int)
    happens = count >= event.count + event.given
    return float(
        happens.mean() if event.given else min(size * np.mean(chance * happens / count), 1)
    )


def _add(union: Ints, owner: Ints, storms: Ints) -> None:
    """Join `storms`, as packed bits, to the blocks that own them. `owner` is sorted."""
    if len(owner):
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        union[owner[starts]] |= np.bitwise_or.reduceat(storms, starts, axis=0)
