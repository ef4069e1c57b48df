"""How well the levels at each site are predicted from the other sites."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._margins.arguments import as_periods, require_probability
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.levels import levels_with_bounds
from bayes_nsbr._margins.prediction.places import fitted_covariates, margins_of
from bayes_nsbr._margins.prediction.surface import Interpolator, surface_of
from bayes_nsbr._types import Floats

_TOO_POOR = 0.5  # a relative error
_VERDICT_PERIOD = 20


def _own_levels(surface: Interpolator, period: float, probability: float = 0.95) -> Floats:
    model = surface.model
    fit = model.design, model.coefficients, model.covariance
    return levels_with_bounds(*fit, period, probability, model.lower_tail)


def relative_error(surface: Interpolator) -> float:
    """The median error of left-out sites' 20-block levels, over their rise from 2 blocks."""
    own, usual = (_own_levels(surface, period)[0] for period in (_VERDICT_PERIOD, 2))
    level = surface.left_out.estimated_levels(_VERDICT_PERIOD, slice(None), 0.95)[0]
    return float(np.median(np.abs(level - own) / np.maximum(own - usual, 1e-300)))


def poor_interpolation(surface: Interpolator) -> str | None:
    """A sentence, if neighbours do not tell a site's levels."""
    error = relative_error(surface)
    if error <= _TOO_POOR:
        return None
    return (
        "Interpolation does not work for these data. At a left-out site, the 20-block level is "
        f"typically wrong by {error:.0%} of the gap between its 2-block and 20-block levels. Give "
        "covariates that tell the sites apart, such as elevation or a river's log catchment area, "
        "or make the values comparable first, as flow per area does."
    )


def cross_validate_return_level(
    fitted: Any, period: float, *, covariates: Any = None, probability: float = 0.95
) -> xr.Dataset:
    """Check `predict_return_level` by predicting each site's level from the other sites.

    The fields' covariances are those inferred from all sites. A `DataWarning` says when
    interpolation does not work.

    Parameters
    ----------
    fitted
        The result of `fit` or of `fit_margins`.
    period
        One return period, in blocks.
    covariates
        Names of the sites' coordinates to use, such as "elevation". By default, the site
        covariates of the fit.
    probability
        Of the intervals.

    Returns
    -------
    xarray.Dataset
        Over `site`: the predicted `level`, `lower` and `upper`, the site's `own_level`, and the
        mean quantile loss of each on the site's record, `loss` and `own_loss`. As single values:
        `coverage`, the share of sites whose two levels agree within their joint uncertainty;
        `relative_error`, the median error of the 20-block level over the gap between the 2-block
        and 20-block levels; and `reliable`, whether that is at most a half.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> margins = nsbr.fit_margins(nsbr.simulate_example(seed=1), seed=1)
    >>> bool(nsbr.cross_validate_return_level(margins, 20, covariates="elevation")["reliable"])
    True
    """
    margins = margins_of(fitted)
    require_probability(probability)
    if as_periods(period).ndim:
        raise InputError(f"period must be one number of blocks, not {period!r}.")
    if margins.kind == "frechet":
        raise InputError(
            "Unit Fréchet data have the same levels everywhere: nothing is interpolated."
        )
    surface = surface_of(margins, chosen_covariates(margins, covariates))
    found = surface.left_out.levels(period, slice(None), probability)
    own = _own_levels(surface, period, probability)

    def loss(level: Floats) -> Floats:
        excess = margins.maxima.values - level
        return np.nanmean(excess * ((excess > 0) - 1 / period), axis=0)

    centre, lower, upper = surface.left_out.estimated_levels(period, slice(None), probability)
    reach = np.where(
        own[0] > centre,
        np.hypot(upper - centre, own[0] - own[1]),
        np.hypot(centre - lower, own[2] - own[0]),
    )
    columns = dict(zip(margins._bound_names, margins._sign * found, strict=True))
    columns |= {
        "own_level": margins._sign * own[0],
        "loss": loss(found[0]),
        "own_loss": loss(own[0]),
    }
    table = margins._over_sites(columns)
    for column in table.values():
        column.attrs = margins._units
    doubt = poor_interpolation(surface)
    if doubt:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    table["coverage"] = np.mean(np.abs(own[0] - centre) <= reach)
    table["relative_error"] = relative_error(surface)
    table["reliable"] = doubt is None
    return table.assign_coords(period=period).assign_attrs(probability=probability)


def chosen_covariates(margins: Margins, covariates: Any) -> tuple[str, ...]:
    """The names that a cross-validation is given, or else those of the fit."""
    if covariates is None:
        return tuple(fitted_covariates(margins))
    names = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError("covariates must be a name or a list of names, such as 'elevation'.")
    return tuple(dict.fromkeys(names))
