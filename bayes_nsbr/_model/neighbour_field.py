"""Gaussian fields at many places, each drawn given a few near places that came before it.

This is Vecchia's approximation, and its cost is linear in the places. They are visited in a random
order, so the first ones lie far apart and carry the large scales. Only differences between places
are modelled, by ordinary kriging. So it needs no sill, and a free field starts at 0 in one place.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._model.special import kernel
from bayes_nsbr._types import Floats, Ints

_NEIGHBOURS = 30
_BATCH = 1000  # places whose kriging systems are solved at once
_JITTER = 1e-9  # of the largest variance in a system, for places that coincide

HalfVariance = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True, eq=False)
class NeighbourField:
    """Place `order[k]` is `weights[k]` times the field at `near[k]`, plus noise of `sd[k]`."""

    size: int
    given: int
    order: Ints
    near: Ints
    weights: Floats
    sd: Floats

    @classmethod
    def of(
        cls,
        points: Floats,
        half_variance: HalfVariance,
        rng: np.random.Generator,
        given: int = 0,
        *,
        hub: bool = False,
    ) -> NeighbourField:
        """At `points` (place, axis), of which the first so many are to be `given`.

        `half_variance(i, j)` is half the variance of the difference between two places, for flat
        arrays of their positions. With a `hub`, the first place is a neighbour of all the others.
        """
        order = np.append(np.arange(given), given + rng.permutation(len(points) - given))
        first = max(given, 1)
        near, used = _earlier_neighbours(points[order], first)
        if hub:
            lacks = ~((near == 0) & used).any(axis=1)
            near[lacks, -1] = 0
            used[lacks, -1] = True
        near = order[near]
        order = order[first:]
        weights = np.zeros(near.shape)
        sd = np.empty(len(order))
        for start in range(0, len(order), _BATCH):
            part = slice(start, start + _BATCH)
            weights[part], sd[part] = _krige(order[part], near[part], used[part], half_variance)
        return cls(len(points), given, order, near, weights, sd)

    def draw(self, n: int, rng: np.random.Generator, known: Floats | None = None) -> Floats:
        """`n` fields (place, n) in single precision. `known` is (given, n)."""
        fields = np.zeros((self.size, n), np.float32)
        if self.given:
            fields[: self.given] = known
        noise = rng.standard_normal((len(self.order), n), np.float32)
        weights = self.weights.astype(np.float32)
        _in_turn(fields, self.order, self.near, weights, self.sd.astype(np.float32), noise)
        return fields


def _earlier_neighbours(points: Floats, first: int) -> tuple[Ints, Ints]:
    """For each point from `first` on, near points before it, and which of those are real.

    The points are taken in stretches that double, each with one tree of all points up to its end.
    At least half of those come before any point of the stretch.
    """
    near = np.zeros((len(points) - first, _NEIGHBOURS), np.int64)
    used = np.zeros(near.shape, bool)
    start = first
    while start < len(points):
        stop = min(2 * start, len(points))
        ranks = list(range(1, min(3 * _NEIGHBOURS, stop) + 1))
        found = KDTree(points[:stop]).query(points[start:stop], ranks)[1]
        is_earlier = found < np.arange(start, stop)[:, None]
        best = np.argsort(~is_earlier, axis=1, kind="stable")[:, :_NEIGHBOURS]
        rows = slice(start - first, stop - first), slice(best.shape[1])
        used[rows] = np.take_along_axis(is_earlier, best, axis=1)
        near[rows] = np.take_along_axis(found, best, axis=1) * used[rows]
        start = stop
    used[:, 0] = True  # A point that found none, among many that coincide, takes the very first.
    return near, used


def _krige(
    places: Ints, near: Ints, used: Ints, half_variance: HalfVariance
) -> tuple[Floats, Floats]:
    """The weights of each place's neighbours, which sum to 1, and the standard error."""
    members = np.column_stack([near, places])
    i, j = np.triu_indices(members.shape[1], 1)
    gamma = np.zeros((len(places), members.shape[1], members.shape[1]))
    first, second = members[:, i].ravel(), members[:, j].ravel()
    gamma[:, i, j] = (half_variance(first, second) * (first != second)).reshape(len(places), -1)
    gamma += gamma.mT
    # The covariance of the differences from the nearest neighbour. The place's own comes last.
    covariance = gamma[:, 1:, :1] + gamma[:, :1, 1:] - gamma[:, 1:, 1:]
    real = used[:, 1:]
    among = covariance[:, :-1, :-1] * (real[:, :, None] & real[:, None])
    jitter = _JITTER * gamma.max(axis=(1, 2))[:, None] + 1e-300
    among += (jitter + ~real)[:, :, None] * np.eye(real.shape[1])
    cross = covariance[:, :-1, -1] * real
    others = np.linalg.solve(among, cross[:, :, None])[:, :, 0]
    variance = covariance[:, -1, -1] - (others * cross).sum(axis=1)
    return np.column_stack([1 - others.sum(axis=1), others]), np.sqrt(np.maximum(variance, 0))


@kernel
def _in_turn(
    fields: Floats, order: Ints, near: Ints, weights: Floats, sd: Floats, noise: Floats
) -> None:
    row = np.empty(fields.shape[1], np.float32)
    for k in range(len(order)):
        for n in range(len(row)):
            row[n] = sd[k] * noise[k, n]
        for m in range(near.shape[1]):
            weight = weights[k, m]
            earlier = fields[near[k, m]]
            for n in range(len(row)):
                row[n] += weight * earlier[n]
        for n in range(len(row)):
            fields[order[k], n] = row[n]
