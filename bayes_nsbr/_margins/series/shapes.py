"""The tails' shapes, pooled across the sites as those of maxima are."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import median_abs_deviation

from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._margins.parametric.pooling import LEAST_SHAPE, MOST_ANCHORS, WILD, sample_of
from bayes_nsbr._margins.series import pareto
from bayes_nsbr._margins.series.clustering import index_from_ranks
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._margins.spatial.covariance import ErrorCorrelation, standard_terms
from bayes_nsbr._margins.spatial.kriging import Kriging
from bayes_nsbr._margins.spatial.shape_field import OwnShapes, Pooling
from bayes_nsbr._types import Bools, Floats

# The most likely shape of n independent values is too low by about this over n. The estimator makes
# up for that, but counts every value of a cluster in n.
_BIAS = 3.0


@dataclass(frozen=True, eq=False)
class PooledShapes:
    shape: Floats  # (site,)
    variance: Floats  # (site,)
    influence: Floats  # (site, year): how far each year moves the shape
    pooling: Pooling


def own_estimates(peaks: Peaks) -> tuple[Floats, Floats, Floats]:
    """Each site's own shape, its standard error, and each year's influence on it.

    Exceedances that come in clusters repeat each other. The sums over whole years show by how
    much, on average over the sites: a site's own variance would go with its estimate, and as a
    weight would bias the field. A record that happens to lack a great event shows too little
    repetition, so it is at least the mean size of a cluster.
    """
    shape = np.maximum(pareto.own_shape(peaks.excess, peaks.count), LEAST_SHAPE)
    scale = pareto.scale_given_shape(peaks.excess, peaks.count, shape)
    terms = pareto.pareto_influence(pareto.exponential_values(peaks.excess, scale, shape), shape)[1]
    influence = peaks.influence(terms)
    if_independent = (terms**2 * peaks.real).sum(axis=1) / peaks.count**2
    repetition = np.average((influence**2).sum(axis=1) / if_independent, weights=peaks.count)
    cluster_size = 1 / index_from_ranks(peaks)
    independent = peaks.count / max(repetition, cluster_size)
    shape = shape + _BIAS * (cluster_size - 1) / peaks.count
    # In a record of finite length, the estimates vary more than their information says.
    excess = 1 + 9 / independent
    error_sd = (1 + pareto.regular_shape(np.median(shape))) * np.sqrt(excess / independent)
    influence *= (error_sd / (np.linalg.norm(influence, axis=1) + 1e-300))[:, None]
    return shape, error_sd, influence


def pool_shapes(peaks: Peaks, points: Floats, covariates: Columns, trusted: Bools) -> PooledShapes:
    """Krige the `trusted` sites' shapes. Each keeps as much of its own as the nugget allows."""
    values, error_sd, influence = own_estimates(peaks)
    middle = np.median(values)
    reach = WILD * np.maximum(median_abs_deviation(values, scale="normal"), error_sd)
    values = np.clip(values, middle - reach, middle + reach)
    anchors = sample_of(trusted, MOST_ANCHORS)
    shared = ErrorCorrelation.of(points[trusted], influence[trusted])
    own = OwnShapes(anchors, values[anchors], error_sd[anchors], shared)

    columns = np.array(list(covariates.values())).reshape(-1, len(points)).T
    network = own.network(points, columns)
    prior = own.infer_covariance(network)
    kriging = Kriging.at(network, prior, points, standard_terms(columns, columns))
    field = np.maximum(kriging(own.values), LEAST_SHAPE)
    weight = prior.nugget**2 / (prior.nugget**2 + error_sd**2)
    variance = (1 - weight) * prior.nugget**2 + (1 - weight**2) * own.variance_at(field, kriging)
    on_field = kriging(influence[anchors])
    pilot = values[anchors, None]
    return PooledShapes(
        shape=field + weight * (values - field),
        variance=variance,
        influence=on_field + weight[:, None] * (influence - on_field),
        pooling=Pooling(pilot, own, prior, field, weight, columns, tuple(covariates)),
    )
