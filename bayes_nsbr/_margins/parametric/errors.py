"""Joint draws of the errors in a fitted GEV's coefficients."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_nsbr._margins.parametric.likelihood import block_scores
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.sitewise import invert_each
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.shape_field import Pooling
from bayes_nsbr._types import Floats


def _scores_in_batches(model: GevModel, maxima: xr.DataArray) -> Iterator[tuple[slice, Floats]]:
    """Some sites at a time, with each block's score there, (site, time, coefficient)."""
    mode, covariance = model.sitewise
    if model.influence is not None:
        yield slice(None), model.influence @ invert_each(covariance)
        return
    objective = model.objective(maxima)
    for sites in objective.batches():
        yield sites, np.nan_to_num(block_scores(objective.records.take(sites), mode[sites]))


def site_influence(model: GevModel, maxima: xr.DataArray) -> Floats:
    """(site, coefficient, time): the site-wise fits' errors for each block's standard normal.

    Each site's errors are normal with its own covariance. Sites see the same storms, so their
    errors are correlated: every block's score gets one normal multiplier, shared by all sites.
    """
    mode, covariance = model.sitewise
    influence = np.empty((*mode.shape, maxima.sizes["time"]))
    for sites, scores in _scores_in_batches(model, maxima):
        sd = np.sqrt(np.diagonal(covariance[sites], axis1=1, axis2=2))[:, :, None]
        values, vectors = np.linalg.eigh(covariance[sites] / sd / sd.transpose(0, 2, 1))
        root = sd * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        left, _, right = np.linalg.svd(scores @ root, full_matrices=False)
        influence[sites] = root @ (left @ right).transpose(0, 2, 1)
    return influence


def site_errors(
    model: GevModel, maxima: xr.DataArray, rng: np.random.Generator
) -> Iterator[Floats]:
    """Endless draws of the site-wise fits' errors, (site, coefficient)."""
    influence = site_influence(model, maxima)
    while True:
        yield influence @ rng.standard_normal(influence.shape[2])


def coefficient_errors(
    model: GevModel, maxima: xr.DataArray, rng: np.random.Generator
) -> Iterator[Floats]:
    """Endless joint draws of the true minus the fitted coefficients, (site, coefficient)."""
    errors = site_errors(model, maxima, rng)
    if model.pooling is not None:
        return _pooled_errors(model.covariance, model.pooling, maxima, errors, rng)
    if model.smoothing is None:
        return errors
    smoother = model.smoothing.smoother(maxima)
    return (smoother.error(error, rng) for error in errors)


def _pooled_errors(
    covariance: Floats,
    pooling: Pooling,
    maxima: xr.DataArray,
    errors: Iterator[Floats],
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """`errors`, with the shape's made up of the field's error, the nugget and the site's own."""
    kriging = pooling.kriging(coordinates.points(maxima))
    weight, nugget = pooling.own_weight, pooling.covariance.nugget
    sd = np.sqrt(covariance[:, -1, -1])
    slopes = covariance[:, -1] / sd[:, None] ** 2
    own_sd = np.sqrt(weight * (1 - weight)) * nugget
    total = np.sqrt((1 - weight**2) * kriging.variance + (1 - weight) * nugget**2)
    for error, field in zip(errors, kriging.errors(rng), strict=True):
        shape = np.sqrt(1 - weight**2) * field + own_sd * error[:, -1] / sd
        shape += (1 - weight) * nugget * rng.standard_normal(len(sd))
        yield error + slopes * (shape * sd / total - error[:, -1])[:, None]
