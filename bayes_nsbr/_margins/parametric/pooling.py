"""Pooled margins: each site's prior for the shape is learned from the other sites.

1. A pilot fit under a weak prior gives each site's own shape.
2. These are kriged, allowing for errors that neighbours share.
3. Each site is fitted again, with a prior at the kriged shape that is as wide as the nugget.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import xlogy
from scipy.stats import median_abs_deviation

from bayes_nsbr._margins.parametric.design import Columns, Design
from bayes_nsbr._margins.parametric.dry import dry_share, dry_thresholds
from bayes_nsbr._margins.parametric.likelihood import SiteRecords, block_scores, log_likelihood
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.sitewise import (
    PILOT_SD,
    Objective,
    fit_sites,
    invert_each,
    median_shape,
    sample_of_sites,
)
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.covariance import ErrorCorrelation, standard_terms
from bayes_nsbr._margins.spatial.kriging import Kriging
from bayes_nsbr._margins.spatial.shape_field import OwnShapes, Pooling
from bayes_nsbr._types import Bools, Floats, Ints

LEAST_SHAPE = -0.7  # of a prior's mode; at -1 the likelihood has no maximum
MOST_ANCHORS = 1500
WILD = 5  # robust standard deviations, beyond which an own shape counts for no more


def fit_pilot(
    values: Floats, design: Design, censor: float, positive: bool
) -> tuple[GevModel, Bools]:
    """The site-wise fit under a weak prior, and which sites converged.

    `positive` says that no value was recorded below zero. In seasonal data, low values and zeros
    may be a dry season, which the harmonics must see.
    """
    wet = np.where(values < censor, np.nan, values)
    threshold = dry_thresholds(wet) if positive and not design.seasonal else None
    low = -np.inf if threshold is None else np.where(threshold > 0, threshold, -np.inf)
    records = SiteRecords.of(wet, design, low)
    centre = max(round(median_shape(records), 2), -0.4)
    objective = Objective.of(records, centre).pilot()
    dry = None
    if censor > 0 and (not design.seasonal or _zeros_stand_apart(values, objective, censor)):
        dry = dry_share(values)
    elif censor > 0:
        objective = replace(objective, records=SiteRecords.of(values, design, censor))
    mode, information, converged = fit_sites(objective)
    model = GevModel(design, mode, invert_each(information), centre, censor, values)
    return replace(model, pilot=True, dry=dry, threshold=threshold), converged


def _zeros_stand_apart(values: Floats, wet: Objective, censor: float) -> bool:
    """Whether a point mass has a better AIC than a GEV whose own lower tail is cut off at zero."""
    sites = np.flatnonzero((values < censor).any(axis=0))
    sites = sites[sample_of_sites(len(sites))]
    values = values[:, sites]
    wet = wet.take(sites)
    cut = replace(wet, records=SiteRecords.of(values, wet.records.design, censor))
    apart, together = (
        log_likelihood(objective.records, fit_sites(objective, 1e-3)[0]).value
        for objective in (wet, cut)
    )
    share = dry_share(values)
    count = (~np.isnan(values)).sum(axis=0)
    apart += count * (xlogy(share, share) + xlogy(1 - share, 1 - share)) - 1
    return not np.nansum(together - apart) > 0


def influence(model: GevModel, objective: Objective, sites: Ints) -> Floats:
    """How far each block moves the coefficients of `sites`, (site, time, coefficient)."""
    scores = block_scores(objective.records.take(sites), model.coefficients[sites])
    return np.nan_to_num(scores) @ model.covariance[sites]


def unshrinking(error_sd: Floats) -> Floats:
    """The factor by which the pilot fit's prior has drawn a shape towards its centre."""
    return 1 + (error_sd / PILOT_SD) ** 2


def _shape_error_sd(pilot: GevModel, anchors: Ints) -> Floats:
    """From the record's length alone.

    A site's own variance, and its count of low values, go with its estimate. As weights they
    would bias the field.
    """
    count = (~np.isnan(pilot.untied[:, anchors])).sum(axis=0)
    precision = np.maximum(1 / pilot.covariance[anchors, -1, -1] - PILOT_SD**-2, 1.0)
    # In a record of finite length, the estimates vary more than their information says.
    excess = 1 + 3 * pilot.design.size / count
    return np.sqrt(np.median(count / precision) / count * excess)


def sample_of(trusted: Bools, limit: int) -> Ints:
    """Positions of at most `limit` of the `trusted` sites."""
    return np.flatnonzero(trusted)[sample_of_sites(int(trusted.sum()), limit)]


def _own_shapes(pilot: GevModel, objective: Objective, points: Floats, trusted: Bools) -> OwnShapes:
    anchors = sample_of(trusted, MOST_ANCHORS)
    error_sd = _shape_error_sd(pilot, anchors)
    shift = (pilot.coefficients[anchors, -1] - pilot.shape_centre) * unshrinking(error_sd)
    middle = np.median(shift)
    reach = WILD * np.maximum(median_abs_deviation(shift, scale="normal"), error_sd)
    values = pilot.shape_centre + np.clip(shift, middle - reach, middle + reach)
    some = sample_of(trusted, 300)
    shared = ErrorCorrelation.of(points[some], influence(pilot, objective, some)[:, :, -1])
    return OwnShapes(anchors, values, error_sd, shared)


def pool(
    pilot: GevModel, maxima: xr.DataArray, covariates: Columns, trusted: Bools
) -> tuple[GevModel, Bools]:
    """The pooled model from the `pilot` fit, and which sites converged.

    Only the `trusted` sites inform the others.
    """
    points = coordinates.points(maxima)
    objective = pilot.objective(maxima)
    columns = np.array(list(covariates.values())).reshape(-1, len(points)).T
    own = _own_shapes(pilot, objective, points, trusted)
    network = own.network(points, columns)
    prior = own.infer_covariance(network)
    kriging = Kriging.at(network, prior, points, standard_terms(columns, columns))
    centre = np.maximum(kriging(own.values), LEAST_SHAPE)
    objective = objective.pooled(centre, prior.nugget)
    mode, information, converged = fit_sites(objective, start=pilot.coefficients)

    # So far the prior's mode counts as known. Its error adds to the shape's, and reaches the other
    # coefficients along their regression on the shape. Where that is negative, the correlation is
    # left out: a storm that lifts the neighbours' shapes lifts the site's scale too.
    covariance = invert_each(information)
    variance = covariance[:, -1, -1]
    own_weight = np.clip(1 - variance / prior.nugget**2, 0, 1)
    slopes = covariance[:, -1] / variance[:, None]
    added = (1 - own_weight**2) * own.variance_at(centre, kriging)
    rising, falling = np.maximum(slopes, 0)[:, :, None], np.minimum(slopes, 0)[:, :, None]
    spread = rising * rising.transpose(0, 2, 1) + falling**2 * np.eye(mode.shape[1])
    covariance = covariance + added[:, None, None] * spread
    start = pilot.coefficients[own.anchors]
    pooling = Pooling(start, own, prior, centre, own_weight, columns, tuple(covariates))
    model = replace(pilot, coefficients=mode, covariance=covariance, pilot=False, pooling=pooling)
    return model, converged
