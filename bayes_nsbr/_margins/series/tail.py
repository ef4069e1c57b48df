"""From the exceedances to the GEV of the yearly maximum.

With a threshold u, a Pareto scale s, and r clusters of exceedances a year (their rate times the
extremal index), the yearly maximum has the tail's shape, and

    location = u + s (r^shape - 1) / shape,        scale = s r^shape.

Whole years are the independent units of every error.
"""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._margins.series import pareto
from bayes_nsbr._margins.series.clustering import Clustering, TailErrors, estimate_clustering
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._margins.series.shapes import PooledShapes, pool_shapes
from bayes_nsbr._margins.spatial.shape_field import Pooling
from bayes_nsbr._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class YearlyTail:
    """The coefficients are the location, the log scale and the shape, until a change is added."""

    coefficients: Floats  # (site, coefficient)
    covariance: Floats  # (site, coefficient, coefficient)
    influence: Floats  # (site, year, coefficient)
    pooling: Pooling
    clustering: Clustering


def _yearly_gev(
    level: Floats, log_clusters: Floats, scale: Floats, shape: Floats
) -> tuple[Floats, Floats]:
    """The coefficients, and their derivatives in log r, log s and the shape."""
    rise = scale * gev.standard_value(log_clusters, shape)
    log_scale = np.log(scale) + shape * log_clusters
    above, below = (gev.standard_value(log_clusters, shape + step) for step in (1e-5, -1e-5))
    jacobian = np.zeros((len(shape), 3, 3))
    jacobian[:, 0] = np.column_stack([np.exp(log_scale), rise, scale * (above - below) / 2e-5])
    jacobian[:, 1] = np.column_stack([shape, np.ones(len(shape)), log_clusters])
    jacobian[:, 2, 2] = 1
    return np.column_stack([level + rise, log_scale, shape]), jacobian


def _covariance(
    influence: Floats, peaks: Peaks, shapes: PooledShapes, clustering: Clustering
) -> Floats:
    """Of log r, of log s at a known shape, and of the shape.

    One site's years give a noisy covariance. So the sites share one, in proportion to their
    numbers of independent exceedances.
    """
    size = 1 / np.sqrt(peaks.count * clustering.index)
    shape_sd = np.linalg.norm(shapes.influence, axis=1) + 1e-300
    scaled = influence / np.column_stack([size, size, shape_sd])[:, None, :]
    shared = np.einsum("s,syi,syj->ij", peaks.years / peaks.years.sum(), scaled, scaled)
    sd = np.column_stack([size, size, np.minimum(shape_sd, np.sqrt(shapes.variance))])
    covariance = shared * sd[:, :, None] * sd[:, None, :]
    covariance[:, 0, 0] += clustering.unresolved
    covariance[:, 2, 2] = shapes.variance
    n_years = int(peaks.exposure.any(axis=0).sum())
    return covariance * rules.student_factor(n_years) ** 2 * n_years / (n_years - 1)


def fit_yearly_tail(
    peaks: Peaks, points: Floats, covariates: Columns, trusted: Bools
) -> YearlyTail:
    """Pool the shapes, and then fit each site's scale and extremal index."""
    shapes = pool_shapes(peaks, points, covariates, trusted)
    shape = shapes.shape
    scale = pareto.scale_given_shape(peaks.excess, peaks.count, shape)
    exponential = pareto.exponential_values(peaks.excess, scale, shape)

    on_scale = peaks.influence(pareto.pareto_influence(exponential, shape)[0])
    on_rate = peaks.rate_influence
    # A larger shape leaves the same excesses a smaller scale.
    scale_by_shape = -1 / (1 + pareto.regular_shape(shape))
    errors = TailErrors(
        log_rate=on_rate,
        log_scale=on_scale + scale_by_shape[:, None] * shapes.influence,
        shape=shapes.influence,
    )
    clustering = estimate_clustering(peaks, exponential, shape, errors)

    log_clusters = np.log(peaks.rate * clustering.index)
    coefficients, jacobian = _yearly_gev(peaks.level, log_clusters, scale, shape)
    jacobian[:, :, 2] += jacobian[:, :, 1] * scale_by_shape[:, None]
    transposed = jacobian.transpose(0, 2, 1)
    influence = np.stack([on_rate + clustering.influence, on_scale, shapes.influence], axis=2)
    covariance = jacobian @ _covariance(influence, peaks, shapes, clustering) @ transposed
    return YearlyTail(coefficients, covariance, influence @ transposed, shapes.pooling, clustering)
