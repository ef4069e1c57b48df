"""How the margin at a place passes from a site's own to the kriged one.

Kriging leaves out what is peculiar to a site, whose own record knows it. That may be the shelter of
a slope or the noise of one storm, and a place a few metres away shares both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._types import Bools, Floats, Ints

_REACH = 0.25  # of the median distance from a site to the nearest other
_COVARIATE_REACH = 0.5  # standard deviations over the sites
_SAME_PLACE = 1e-7  # of the network's extent
_MOST_SITES = 6


@dataclass(frozen=True, eq=False)
class Nearby:
    """The `places` that are close to sites, and how much of their margins those sites decide."""

    places: Ints
    share: Floats  # (place,): 1 at a site, and 0 at the end of its reach
    sites: Ints  # (place, site)
    weights: Floats  # (place, site): they add up to 1

    @classmethod
    def of(
        cls, points: Floats, terms: Floats, site_points: Floats, site_terms: Floats, trusted: Bools
    ) -> "Nearby":
        """`terms` are standardised covariates. A doubtful site reaches only its very spot."""
        distinct = KDTree(np.unique(site_points, axis=0))
        spacing = np.median(distinct.query(distinct.data, 2)[0][:, 1])
        spot = _SAME_PLACE * np.ptp(site_points, axis=0).max()
        reach = np.where(trusted, max(_REACH * spacing, 2 * spot), 2 * spot)
        distance, sites = KDTree(site_points).query(points, min(_MOST_SITES, len(site_points)))
        unlike = ((terms[:, None] - site_terms[sites]) ** 2).sum(axis=2) / _COVARIATE_REACH**2
        square = (np.where(distance > spot, distance, 0) / reach[sites]) ** 2 + unlike
        closeness = np.maximum(1 - square, 0) ** 2
        places = np.flatnonzero(closeness.any(axis=1))
        weights = (closeness / (square + 1e-30))[places]
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(places, closeness[places].max(axis=1), sites[places], weights)

    def blend(self, kriged: Floats, own: Floats) -> Floats:
        """The `kriged` values at all places, drawn towards the sites' `own`."""
        share = self.share.reshape(-1, *[1] * (own.ndim - 1))
        near = np.einsum("ps,ps...->p...", self.weights, own[self.sites])
        blended = kriged.copy()
        blended[self.places] = (1 - share) * kriged[self.places] + share * near
        return blended
