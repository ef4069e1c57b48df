"""Normal scores at places, given those at the gauges."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from bayes_nsbr._model.neighbour_field import NeighbourField
from bayes_nsbr._simulation.footprints.copula import Copula
from bayes_nsbr._types import Floats, Ints

MOST_DENSE = 1200  # gauges and places together. The sparse field is quicker for more.
_PAIRS = 500_000  # correlations that are held at once


def scores_given(copula: Copula, known: Floats, rng: np.random.Generator) -> Floats:
    """A field (place, n) for each column of `known` (gauge, n).

    The copula's places are the gauges, and then the places that are drawn.
    """
    size = len(copula.draw.process.sites)
    if size > MOST_DENSE:
        return _from_neighbours(copula, known, rng)
    given = len(known)
    root = cholesky(copula.among(np.arange(size)), lower=True)
    at_gauges = solve_triangular(root[:given, :given], known, lower=True)
    at_places = rng.standard_normal((size - given, known.shape[1]))
    return root[given:] @ np.vstack([at_gauges, at_places])


def _from_neighbours(copula: Copula, known: Floats, rng: np.random.Generator) -> Floats:
    """The same at a cost that is linear in the places, each drawn given a few near ones."""

    def half_variance(i: Ints, j: Ints) -> Floats:
        return 1 - copula.between(i, j)

    given, n = known.shape
    field = NeighbourField.of(copula.draw.process.sites.points, half_variance, rng, given=given)
    if given > MOST_DENSE:
        return field.draw(n, rng, known)[given:].astype(float)
    # The sparse field knows no mean, so far from the gauges an event would never fade. It gives
    # only the scatter around the exact mean.
    scatter = field.draw(n, rng, np.zeros_like(known))[given:]
    return _kriged_mean(copula, known) + scatter


def _kriged_mean(copula: Copula, known: Floats) -> Floats:
    gauges = np.arange(len(known))
    places = np.arange(len(known), len(copula.draw.process.sites))
    weights = cho_solve(cho_factor(copula.among(gauges)), known)
    means = []
    for part in np.array_split(places, 1 + len(places) * len(gauges) // _PAIRS):
        cross = copula.between(np.repeat(part, len(gauges)), np.tile(gauges, len(part)))
        means.append(cross.reshape(len(part), len(gauges)) @ weights)
    return np.vstack(means)
