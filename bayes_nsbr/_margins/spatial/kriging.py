"""Kriging: the best linear estimate of X b + u anywhere, from the sites' estimates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.spatial.covariance import Covariance, Network
from bayes_nsbr._margins.spatial.simulation import field_sampler
from bayes_nsbr._types import Floats, Ints

# Up to this many sites all take part. More are cut into tiles, and a place uses those near the
# tile of its nearest site, and some from everywhere.
_MOST_EXACT = 750
_TILE, _NEAR, _EVERYWHERE = 50, 140, 60
_DRAWS_AT_ONCE = 25


def split_into_tiles(points: Floats, sites: Ints, most: int) -> list[Ints]:
    """The `sites`, halved along their longest axis until no tile has more than `most`."""
    if len(sites) <= most:
        return [sites]
    ordered = sites[
        np.argsort(points[sites, np.ptp(points[sites], axis=0).argmax()], kind="stable")
    ]
    halves = np.array_split(ordered, 2)
    return [tile for half in halves for tile in split_into_tiles(points, half, most)]


def _neighbourhoods(sites: Floats, places: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Groups of places, each with the sorted sites that it is estimated from."""
    every = np.arange(len(sites))
    if len(sites) <= _MOST_EXACT:
        yield np.arange(len(places)), every
        return
    tree = KDTree(sites)
    everywhere = sample_of_sites(len(sites), _EVERYWHERE)
    nearest = tree.query(places)[1]
    for tile in split_into_tiles(sites, every, _TILE):
        group = np.flatnonzero(np.isin(nearest, tile))
        if group.size:
            around = tree.query(sites[tile].mean(axis=0), _NEAR)[1]
            beside = tree.query(sites[tile], 8)[1].ravel()
            yield group, np.unique(np.concatenate([tile, around, beside, everywhere]))


@dataclass(frozen=True, eq=False)
class Kriging:
    """Call it on the sites' values, (site, ...), for the estimates at its places."""

    network: Network
    covariance: Covariance
    points: Floats
    terms: Floats
    groups: list[tuple[Ints, Ints, Floats]]  # places, sites, and weights (place, site)
    variance: Floats  # (place,): of the error in X b + u, so without the nugget

    @classmethod
    def at(
        cls,
        network: Network,
        covariance: Covariance,
        points: Floats,
        terms: Floats,
        without: Ints | None = None,
    ) -> "Kriging":
        """For the places at `points`, whose fixed effects multiply `terms`.

        `without` holds a site for each place that it may not use, or -1.
        """
        groups = []
        variance = covariance.sd**2 + terms**2 @ covariance.effect_sd**2
        for places, sites in _neighbourhoods(network.points, points):
            near = network.take(sites)
            root = cho_factor(covariance.of_estimates(near), check_finite=False)
            cross = covariance.between(
                cdist(points[places], near.points), terms[places], near.terms
            )
            weights = cho_solve(root, cross.T, check_finite=False).T
            if without is not None:
                own = sites == without[places, None]
                precision = cho_solve(root, own.T.astype(float), check_finite=False).T
                share = (weights * own).sum(axis=1) / ((precision * own).sum(axis=1) + 1e-300)
                weights = weights - share[:, None] * precision
            variance[places] -= (weights * cross).sum(axis=1)
            groups.append((places, sites, weights))
        floor = 1e-12 * covariance.sd**2
        return cls(network, covariance, points, terms, groups, np.maximum(variance, floor))

    def __call__(self, values: Floats) -> Floats:
        result = np.empty((len(self.points), *values.shape[1:]))
        for places, sites, weights in self.groups:
            result[places] = weights @ values[sites]
        return result

    def errors(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Endless joint draws of the true X b + u minus its estimate, (place,).

        Each draws a truth and the sites' estimates of it from the model, and kriges those.
        """
        network = self.network
        prior = self.covariance
        shared = self.network.correlation
        count = len(network.points)
        points = np.vstack([network.points, self.points])
        terms = np.vstack([network.terms, self.terms])
        field = field_sampler(points / prior.range, prior.smoothness)
        storms = field_sampler(network.points / shared.range, 0.5)
        own_error = network.error_sd**2 - (shared.far + shared.near) * network.shared_sd**2
        own_sd = np.sqrt(own_error + prior.nugget**2)

        def normal(rows: int) -> Floats:
            return rng.standard_normal((rows, _DRAWS_AT_ONCE))

        while True:
            truth = prior.sd * field(normal(len(points)))
            truth += (terms * prior.effect_sd) @ normal(terms.shape[1])
            error = np.sqrt(shared.far) * normal(1) + np.sqrt(shared.near) * storms(normal(count))
            seen = (
                truth[:count] + network.shared_sd[:, None] * error + own_sd[:, None] * normal(count)
            )
            yield from (truth[count:] - self(seen)).T
