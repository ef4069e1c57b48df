"""The second step of Max-and-Smooth: from site-wise fits to smooth ones, less their bias."""

from dataclasses import replace
from itertools import islice

import numpy as np
import xarray as xr

from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._margins.parametric.errors import site_errors
from bayes_nsbr._margins.parametric.likelihood import SiteRecords
from bayes_nsbr._margins.parametric.model import GevModel, Smoothing, simulate_records
from bayes_nsbr._margins.parametric.sitewise import Objective, fit_sites, invert_each
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.field import Lattice
from bayes_nsbr._margins.spatial.smoother import Smoother
from bayes_nsbr._types import Bools, Floats

_BIAS_DRAWS = 20
_COVARIANCE_DRAWS = 200


def _bias(model: GevModel, smoother: Smoother, rng: np.random.Generator) -> Floats:
    """The part of the site-wise modes' bias that survives smoothing, by a parametric bootstrap.

    Smoothing averages the noise away but not the bias of order 1 / n that all sites share.
    """
    truth = smoother.mean
    errors = []
    for _ in range(_BIAS_DRAWS):
        values = simulate_records(model.design, truth, np.isnan(model.untied), rng)
        objective = Objective.of(
            SiteRecords.of(values, model.design, model.censor), model.shape_centre
        )
        mode, information, converged = fit_sites(objective, tolerance=1e-3)
        error = np.where(converged[:, None], mode - truth, 0.0)
        covariance = model.covariance.copy()
        covariance[converged] = invert_each(information[converged])
        errors.append(smoother.filter(error, covariance))
    return np.mean(errors, axis=0)


def smooth(model: GevModel, maxima: xr.DataArray, covariates: Columns, trusted: Bools) -> GevModel:
    """The second step of Max-and-Smooth, on the site-wise `model`."""
    rng = np.random.default_rng(0)  # These draws only integrate, so the user's seed plays no part.
    columns = np.array(list(covariates.values())).reshape(-1, maxima.sizes["site"]).T
    chosen = None if trusted.all() else trusted
    lattice = Lattice.of(coordinates.plane(maxima), columns)
    smoother = Smoother(lattice, *model.sitewise, trusted=chosen)
    bias = _bias(model, smoother, rng)
    errors = (smoother.error(error, rng) for error in site_errors(model, maxima, rng))
    total = sum(e[:, :, None] * e[:, None, :] for e in islice(errors, _COVARIANCE_DRAWS))
    return replace(
        model,
        coefficients=smoother.mean - bias,
        covariance=np.asarray(total) / _COVARIANCE_DRAWS,
        smoothing=Smoothing(
            *model.sitewise, smoother.hyperparameters, bias, columns, tuple(covariates), chosen
        ),
    )
