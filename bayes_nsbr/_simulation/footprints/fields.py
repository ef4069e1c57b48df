"""Fields at the targets, given one observed event or block."""

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._margins.scores import values_of_scores
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import draws_of, sites_of
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._simulation.footprints.conditioning import scores_given
from bayes_nsbr._simulation.footprints.copula import Copula
from bayes_nsbr._simulation.footprints.gauges import Gauges, draw_gauge_scores
from bayes_nsbr._simulation.footprints.observation import Observation
from bayes_nsbr._types import Floats, Ints

CHAINS = 200  # the most draws of the gauges' scores, and of the margins. Fields take them in turn.
_PLACE_DRAWS = 20_000  # gauges and places, times the draws of the dependence
_FEWEST_DRAWS = 4
_SAME_PLACE = 1e-7  # of the network's extent


def footprint_fields(targets: Targets, observation: Observation, n: int, seed: int) -> Floats:
    """`n` fields (n, target) in the data's units and sign."""
    measured = _measured(targets, observation.values)
    fields = np.tile(measured, (n, 1))
    unknown = np.flatnonzero(np.isnan(measured))
    if not len(unknown):
        return fields
    chains = min(n, CHAINS)
    scores = _scores(targets, unknown, observation, n, generator(seed, RiskStream.FOOTPRINTS))
    positions = targets.positions[unknown]
    transforms = targets.transforms(chains, generator(seed, RiskStream.MARGIN_DRAWS))
    for chain, transform in enumerate(transforms):
        values = values_of_scores(transform, scores[chain::chains], positions, observation.rows)
        fields[chain::chains, unknown] = np.maximum(values, observation.floor)
    return fields


def _measured(targets: Targets, values: Floats) -> Floats:
    """The value at each target that is a gauge, or at one's very spot; NaN at the others."""
    if targets.places is None:
        return values[targets.index]
    sites = sites_of(targets.result)
    present = np.flatnonzero(~np.isnan(values))
    distance, nearest = KDTree(sites.points[present]).query(targets.sites.points)
    return np.where(distance <= _SAME_PLACE * sites.extent, values[present[nearest]], np.nan)


def _scores(
    targets: Targets, unknown: Ints, observation: Observation, n: int, rng: np.random.Generator
) -> Floats:
    """Normal scores (n, place) at the `unknown` targets."""
    result = targets.result
    gauges = Gauges.of(result, observation.values, observation.rows)
    estimate = Copula.matching(draws_of(result).at(gauges.sites).point_estimate(), gauges.level)
    chains = min(n, CHAINS)
    known = draw_gauge_scores(gauges, estimate, chains, rng)

    gauges_first = np.append(len(targets.index) + np.arange(len(gauges.sites)), unknown)
    posterior = targets.draws(also=gauges.sites).at(gauges_first)
    count = min(chains, max(_PLACE_DRAWS // len(gauges_first), _FEWEST_DRAWS))
    chain_of = np.arange(n) % chains
    scores = np.empty((n, len(unknown)))
    for k, draw in enumerate(posterior.shuffled(count, rng)):
        copula = Copula.matching(draw, gauges.level)
        scores[k::count] = scores_given(copula, known[chain_of[k::count]].T, rng).T
    return scores
