"""Weighted replicates in which rare values are common, at chances down to any that is asked for.

Each is simulated exactly, given its value at one site. That value's chance u of being passed is
drawn evenly in its log, so its density is r(u) times the true one. Over a random choice of the
site, the replicate's density is then the true one times the sites' mean of r, and its weight is
the inverse of that. The weighted share of replicates in an event estimates its probability.

A replicate costs more than in `rare_blocks`, whose small pools are noisy at an event's chances.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayes_nsbr._model.families.inverted import invert
from bayes_nsbr._model.simulation import simulate_sites
from bayes_nsbr._result.draws import Draw, Draws
from bayes_nsbr._types import Floats, Ints

Weighted = tuple[Floats, Floats]  # unit Fréchet values (replicate, site), and weights (replicate,)
_REUSED = 4  # replicates of a mixture that share one ordinary part


def sharing(draws: int) -> int:
    """How many of so many draws of the margins share one of the dependence, which costs more."""
    return math.isqrt(draws)


def weighted_halves(
    draws: Draws, count: int, rarest: float, n: int, rng: np.random.Generator
) -> Iterator[list[Weighted]]:
    """For each of `count` draws of the margins, two independent sets of `n` replicates."""
    shared = sharing(count)
    sets = (
        [weighted_replicates(draw, rarest, n, rng) for _ in range(2)]
        for draw in draws.take(-(-count // shared))
    )
    return islice((halves for halves in sets for _ in range(shared)), count)


def weighted_replicates(draw: Draw, rarest: float, n: int, rng: np.random.Generator) -> Weighted:
    """About `n` replicates, in which the sites' chances down to `rarest` are well represented.

    In half of a max-mixture's replicates the Brown-Resnick part is made rare, and in the others
    the inverted part. The remaining part is an ordinary one.
    """
    share = draw.mixture_share("areal return levels and return periods")
    if share in (0, 1):
        given = _tilted_values(rarest, n, rng)
        z = _completed(draw, given if share else invert(given), rng)
        z = z if share else invert(z)
        return z, 1 / (n * _density_ratio(z, rarest))
    half = n // 2
    heights = [
        _tilted_values(rarest, half, rng),
        invert(_tilted_values(rarest, half, rng)),
        1 / rng.standard_exponential(n // _REUSED),
    ]
    fields = _completed(draw, np.concatenate(heights), rng)
    rare_stormy, rare_calm, ordinary = np.split(fields, [half, 2 * half])
    ordinary = ordinary[rng.permutation(half) % len(ordinary)]
    stormy = np.vstack([rare_stormy, ordinary])
    calm = invert(np.vstack([ordinary, rare_calm]))
    ratio = (_density_ratio(stormy, rarest) + _density_ratio(calm, rarest)) / 2
    return np.maximum(share * stormy, (1 - share) * calm), 1 / (2 * half * ratio)


def _tilted_values(rarest: float, n: int, rng: np.random.Generator) -> Floats:
    """Stratified unit Fréchet values. Their chances are even in the log down to `rarest`."""
    span = -np.log(rarest)
    along = (np.arange(n) + rng.uniform(1e-9, 1 - 1e-9, n)) / n * (span + 1)
    chance = np.where(along < span, np.exp(-along), rarest * (span + 1 - along))
    return -1 / np.log1p(-chance)


def _density_ratio(z: Floats, rarest: float) -> Floats:
    """The sites' mean of r, for the values of `_tilted_values`."""
    chance = np.maximum(-np.expm1(-1 / z), rarest)
    return (1 / chance).mean(axis=1) / (1 - np.log(rarest))


def _completed(draw: Draw, heights: Floats, rng: np.random.Generator) -> Floats:
    """Brown-Resnick replicates, each with its height at one site. The sites take turns."""
    size = len(draw.process.sites)
    anchors: Ints = rng.permutation(size)[np.arange(len(heights)) % size]
    stable = draw.brown_resnick()
    return simulate_sites(stable.process, stable.theta, len(heights), rng, (anchors, [heights]))
