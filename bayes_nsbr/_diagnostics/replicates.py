"""Mean extremal coefficients by class of distance, for a record and for replicates of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_nsbr._diagnostics.madogram import madogram_coefficient
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.observations import filled_rows
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """The record `z` at the sites `index`, and `pairs` of those, each in a `cell`.

    The cells run over each group's classes in turn. `counts` and `lengths` are their numbers of
    pairs, and the pairs' distances.
    """

    index: Ints
    z: Floats
    pairs: Ints
    cell: Ints
    counts: Ints
    lengths: Floats

    @classmethod
    def of(
        cls,
        sites: Sites,
        z: Floats,
        groups: Ints,
        classes: int,
        max_sites: int,
        rng: np.random.Generator,
    ) -> DistanceClasses | None:
        """For pairs within the `groups` other than -1, or None if no pair shares enough blocks."""
        index = some_sites(sites.points, groups, max_sites, rng)
        z = z[filled_rows(z)][:, index]
        pairs = pairs_within(groups[index])
        pairs = pairs[np.isfinite(madogram_coefficient(z, pairs))]
        if not len(pairs):
            return None
        lengths = sites.take(index).distance(*pairs.T)
        cell = groups[index][pairs[:, 0]] * classes + distance_classes(lengths, classes)
        counts = np.bincount(cell, minlength=(groups.max() + 1) * classes)
        return cls(index, z, pairs, cell, counts, lengths)

    @property
    def blocks(self) -> int:
        return len(self.z)

    def _means(self, values: Floats) -> Floats:
        totals = np.bincount(self.cell, values, len(self.counts))
        return totals / np.where(self.counts, self.counts, np.nan)

    @property
    def distance(self) -> Floats:
        return self._means(self.lengths)

    @property
    def observed(self) -> Floats:
        return self.coefficients(self.z)

    def coefficients(self, z: Floats) -> Floats:
        """Each cell's mean F-madogram coefficient, for blocks that are given the record's gaps."""
        with_gaps = np.where(np.isnan(self.z), np.nan, z)
        return self._means(madogram_coefficient(with_gaps, self.pairs, clip=False))


def some_sites(points: Floats, codes: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Up to `count` sites, shared evenly among the groups. A third are others' near neighbours."""
    turn = np.full(len(codes), np.inf)
    for group in range(codes.max() + 1):
        members = rng.permutation(np.flatnonzero(codes == group))
        near = KDTree(points[members]).query(points[members], k=[min(2, len(members))])[1].ravel()
        own = np.arange(len(members))
        queue = np.column_stack([own, np.where(own % 2, own, near)]).ravel()
        turn[members[pd.unique(queue)]] = own
    return np.sort(np.argsort(turn, kind="stable")[: min(count, (codes >= 0).sum())])


def pairs_within(codes: Ints) -> Ints:
    """All pairs (n, 2) whose sites have the same code."""
    return np.argwhere(np.triu(codes[:, None] == codes, 1))


def distance_classes(distance: Floats, classes: int) -> Ints:
    """Each distance's class. They are narrow at short distances, where dependence falls fast."""
    edges = np.quantile(distance, (np.arange(1, classes) / classes) ** 2)
    return np.searchsorted(edges, distance)
