"""Rounded values and zeros: find what each could have been, and draw one possibility.

Exact ties mimic strong dependence, and independent jitter weakens it. So each value is drawn
within its interval given the nearest sites in the same block, by a Gibbs sampler.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._types import Floats, Ints

TIES = ("conditional", "random", "average")
_NEIGHBOURS = 8
_SWEEPS = 30
_EDGE = 1e-12


class Scale(NamedTuple):
    """A scale on which a site is taken as linear in its neighbours, with normal errors."""

    from_probability: Callable[[Floats], Floats]
    to_probability: Callable[[Floats], Floats]


# Brown-Resnick increments are close to normal in log z, which suits GEV margins. Ranks keep only
# the order of the draws, and there that scale overstates dependence while normal scores do not.
GUMBEL = Scale(lambda p: -np.log(-np.log(p)), gev.probability)
NORMAL = Scale(ndtri, ndtr)


def censoring_point(values: Floats, fewest: int = 2) -> float:
    """Half the smallest positive value if the data stop at `fewest` zeros or more, as rain does."""
    if np.nanmin(values) != 0 or np.count_nonzero(values == 0) < fewest:
        return -np.inf
    return float(values[values > 0].min() / 2)


def resolution(values: Floats, censor: float = -np.inf) -> Floats:
    """Each site's rounding step: its smallest gap if it has ties above `censor`, else 0."""
    ordered = np.sort(values, axis=0)
    gaps = np.diff(ordered, axis=0)
    noise = 1e-12 * np.abs(ordered[1:])
    tied = ((gaps <= noise) & (ordered[1:] > censor)).any(axis=0)
    step = np.where(gaps > noise, gaps, np.inf).min(axis=0)
    return np.where(tied & np.isfinite(step), step, 0.0)


def jitter(values: Floats, censor: float, rng: np.random.Generator) -> Floats:
    """`values`, each moved uniformly within its rounding interval. Zeros stay."""
    moved = values + resolution(values, censor) * (rng.random(values.shape) - 0.5)
    return np.where(values < censor, values, np.maximum(moved, censor))


def draw_within(
    lower: Floats, upper: Floats, points: Floats, ties: str, scale: Scale, rng: np.random.Generator
) -> Floats:
    """A probability between `lower` and `upper` for each (time, site); NaN at gaps."""
    if ties == "average":
        return (lower + upper) / 2
    drawn = lower + rng.random(lower.shape) * (upper - lower)
    n_neighbours = min(_NEIGHBOURS, len(points) - 1, len(lower) // 5)
    loose = (upper > lower).any(axis=0)
    if ties == "random" or n_neighbours < 1 or not loose.any():
        return drawn

    present = ~np.isnan(lower.T)
    # A gap at a neighbour is drawn too, without bounds.
    low, high, latent = (
        scale.from_probability(np.where(present, p.T, at_gap).clip(_EDGE, 1 - _EDGE)).copy("C")
        for p, at_gap in ((lower, 0.0), (upper, 1.0), (drawn, 0.5))
    )
    neighbours = nearest_others(points, n_neighbours)
    groups = _unlinked_groups(neighbours, np.flatnonzero(loose | ~present.all(axis=1)))
    for _ in range(_SWEEPS):
        for sites in groups:
            mean, sd = _predict(latent[sites], latent[neighbours[sites]], present[sites], rng)
            bounds = (low[sites] - mean) / sd, (high[sites] - mean) / sd
            latent[sites] = mean + sd * truncated_normal(*bounds, rng)
    return np.clip(scale.to_probability(latent.T), lower, upper)


def nearest_others(points: Floats, count: int) -> Ints:
    """Each site's nearest other sites, also when several share a place."""
    found = KDTree(points).query(points, count + 1)[1]
    itself_last = np.argsort(found == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, itself_last, axis=1)[:, :count]


def _unlinked_groups(neighbours: Ints, sites: Ints) -> list[Ints]:
    """Split `sites` so that none is in a group with a neighbour, and a group moves at once."""
    linked = [set(row) for row in neighbours.tolist()]
    for site, row in enumerate(neighbours.tolist()):
        for other in row:
            linked[other].add(site)
    colour: dict[int, int] = {}
    for site in sites.tolist():
        taken = {colour.get(other) for other in linked[site]}
        colour[site] = next(c for c in range(len(taken) + 1) if c not in taken)
    colours = np.array(list(colour.values()))
    return [sites[colours == c] for c in np.unique(colours)]


def _predict(
    own: Floats, others: Floats, present: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Mean and standard deviation of each site given its neighbours.

    The regression is drawn from its posterior. Its best fit would understate the noise.
    """
    terms = np.concatenate([others, np.ones_like(others[:, :1])], axis=1)
    size = terms.shape[1]
    seen = terms * present[:, None, :]
    gram = seen @ terms.transpose(0, 2, 1) + 0.01 * np.eye(size)
    best = np.linalg.solve(gram, seen @ own[:, :, None])
    residual = (own - (best * terms).sum(axis=1)) * present
    freedom = np.maximum(present.sum(axis=1) - size, 0) + 1
    sd = np.sqrt(((residual**2).sum(axis=1) + 1e-3) / rng.chisquare(freedom))[:, None]
    root = np.linalg.cholesky(gram).transpose(0, 2, 1)
    slopes = best + sd[:, None] * np.linalg.solve(root, rng.standard_normal(best.shape))
    return (slopes * terms).sum(axis=1), sd


def truncated_normal(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    # Mirror each interval into the lower tail, where the distribution function keeps its digits.
    sign = np.where(low + high > 0, -1.0, 1.0)
    a, b = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    start = ndtr(a)
    drawn = ndtri(start + rng.random(a.shape) * (ndtr(b) - start))
    return sign * np.where(np.isfinite(drawn), np.clip(drawn, a, b), b)
