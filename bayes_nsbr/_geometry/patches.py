"""Patches: small groups of neighbouring sites, which stand for the sites of a large network.

Neighbouring cells of a fine grid tell much the same. So a large fit takes a sample of its pairs,
and searches for regions among patches, each of which has as many pairs as a site usually has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import pieces, region_edges
from bayes_nsbr._geometry.plane import Plane
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._types import Floats, Ints

_LARGE = 3000  # sites, up to which each is a patch of its own
_ROUNDS = 6  # of k-means, which even out the patches' sizes


def default_patches(sites: int) -> int:
    """How many patches suit so many sites: 4,481 for 10,000, and 9,655 for 100,000."""
    return min(sites, round(_LARGE * (sites / _LARGE) ** (1 / 3)))


@dataclass(frozen=True, eq=False)
class Patches:
    """Connected patches, as a network like `Cells`, whose `sites` are their `centres`.

    `of_site` is each site's patch, `centres` is a site near the middle of each patch, and `links`
    holds the pairs of patches that touch.
    """

    of_site: Ints
    centres: Ints
    sites: Sites
    links: Ints
    plane: Plane

    @classmethod
    def single(cls, cells: Cells) -> Patches:
        """With each site as a patch."""
        each = np.arange(len(cells.sites))
        return cls(each, each, cells.sites, cells.links, cells.plane)

    @classmethod
    def of(cls, cells: Cells, count: int, rng: np.random.Generator) -> Patches:
        """About `count` patches, with similar numbers of sites."""
        points = cells.sites.points
        middles = points[rng.choice(len(points), count, replace=False)]
        for _ in range(_ROUNDS):
            labels = np.unique(KDTree(middles).query(points)[1], return_inverse=True)[1]
            middles = _means(points, labels)
        labels = pieces(labels, cells.links)

        offset = np.linalg.norm(points - _means(points, labels)[labels], axis=1)
        inside_out = np.lexsort([offset, labels])
        centres = inside_out[np.searchsorted(labels[inside_out], np.arange(labels.max() + 1))]
        links = region_edges(labels, cells.links)
        return cls(labels, centres, cells.sites.take(centres), links, cells.plane)

    def __len__(self) -> int:
        return len(self.centres)


def _means(points: Floats, labels: Ints) -> Floats:
    sums = np.column_stack([np.bincount(labels, axis) for axis in points.T])
    return sums / np.bincount(labels)[:, None]
