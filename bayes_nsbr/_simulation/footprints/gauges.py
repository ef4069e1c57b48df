"""What the gauges say about an event's normal scores.

A gauge's score is only known to lie in an interval, which is wide if it is dry or coarsely rounded.
A Gibbs sampler draws each score within its interval, given the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from bayes_nsbr._margins.empirical.ties import truncated_normal
from bayes_nsbr._margins.scores import score_bounds
from bayes_nsbr._margins.spatial.kriging import split_into_tiles
from bayes_nsbr._result.result import Result
from bayes_nsbr._simulation.footprints.copula import Copula
from bayes_nsbr._types import Floats, Ints

_SWEEPS = 40
_NARROW = 0.02  # A score that is known this closely is not drawn.
_GROUP = 500  # the most gauges that are drawn together, besides their neighbours
_BORDER = 10  # nearest gauges, which take part with each one of a group


@dataclass(frozen=True, eq=False)
class Gauges:
    """The `sites` that have a value in an event, with the bounds of its normal score."""

    sites: Ints
    low: Floats
    high: Floats
    level: float  # the score at which the copula matches the fitted process

    @classmethod
    def of(cls, result: Result, values: Floats, rows: Ints | None) -> Gauges:
        """From `values` by site, with NaN at gaps. `rows` holds the block of the margins.

        The level is the gauges' mean score. But a series is fitted only above its threshold, so
        the level is at least that, and for maxima at least the median.
        """
        sites = np.flatnonzero(~np.isnan(values))
        low, high = score_bounds(result.margins, values[sites], sites, rows)
        lowest = ndtri(result.margins.threshold or 0.5)
        return cls(sites, low, high, float(max(_middle(low, high).mean(), lowest)))


def _middle(low: Floats, high: Floats) -> Floats:
    """The median of a standard normal between the bounds."""
    return -ndtri((ndtr(-low) + ndtr(-high)) / 2)


@dataclass(frozen=True, eq=False)
class GaugeGroup:
    """Gauges that are drawn together. Those that are not its `own` only border on it."""

    members: Ints  # positions among the gauges
    own: Ints  # positions among the members
    low: Floats
    high: Floats
    precision: Floats  # (member, member): the inverse of their correlation

    def sample(self, chains: int, rng: np.random.Generator) -> Floats:
        """The last scores (chain, member) of independent chains."""
        scores = np.tile(_middle(self.low, self.high), (chains, 1))
        loose = np.flatnonzero(self.high - self.low > _NARROW)
        for member in np.tile(loose, _SWEEPS):
            mean, sd = self._given_others(scores, member)
            low, high = (self.low[member] - mean) / sd, (self.high[member] - mean) / sd
            scores[:, member] = mean + sd * truncated_normal(low, high, rng)
        return scores

    def left_out(self, scores: Floats, n: int, rng: np.random.Generator) -> Floats:
        """`n` scores (n, own) of each gauge, given only the other gauges' values.

        The chains' `scores` have seen the gauge's own value. So each chain is weighted by one over
        the chance that it gives to that value, which takes the value out again.
        """
        drawn = np.empty((n, len(self.own)))
        for column, member in enumerate(self.own):
            mean, sd = self._given_others(scores, member)
            seen = _log_between((self.low[member] - mean) / sd, (self.high[member] - mean) / sd)
            drawn[:, column] = rng.normal(rng.choice(mean, n, p=softmax(-seen)), sd)
        return drawn

    def _given_others(self, scores: Floats, member: int) -> tuple[Floats, float]:
        """A member's mean in each chain, and its standard deviation, given the others' scores."""
        row = self.precision[member]
        return scores[:, member] - scores @ row / row[member], row[member] ** -0.5


def _log_between(low: Floats, high: Floats) -> Floats:
    """The log of the chance that a standard normal lies between the bounds."""
    # Mirror each interval into the lower tail, where the distribution function keeps its digits.
    is_mirrored = low > -high
    upper = log_ndtr(np.where(is_mirrored, -low, high))
    lower = log_ndtr(np.where(is_mirrored, -high, low))
    return upper + np.log(-np.expm1(lower - upper))


def gauge_groups(gauges: Gauges, copula: Copula) -> Iterator[GaugeGroup]:
    """All gauges as one group, or a large network in tiles. The `copula` is at the gauges."""
    points = copula.draw.process.sites.points
    tree = KDTree(points)
    for tile in split_into_tiles(points, np.arange(len(points)), _GROUP):
        members = np.union1d(tile, tree.query(points[tile], min(_BORDER, len(points)))[1])
        own = np.searchsorted(members, tile)
        precision = cho_solve(cho_factor(copula.among(members)), np.eye(len(members)))
        yield GaugeGroup(members, own, gauges.low[members], gauges.high[members], precision)


def draw_gauge_scores(
    gauges: Gauges, copula: Copula, chains: int, rng: np.random.Generator
) -> Floats:
    """Independent draws of the scores, (chain, gauge)."""
    scores = np.empty((chains, len(gauges.sites)))
    for group in gauge_groups(gauges, copula):
        scores[:, group.members[group.own]] = group.sample(chains, rng)[:, group.own]
    return scores
