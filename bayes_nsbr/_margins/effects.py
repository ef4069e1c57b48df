"""What the margins' trend and covariates do: at each site, and on average over the sites."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_nsbr._margins.climate import counts_years
from bayes_nsbr._margins.parametric.design import term_of
from bayes_nsbr._margins.parametric.errors import site_influence
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._types import Floats

_BOUNDS = ndtri([0.5, 0.025, 0.975])


@dataclass(frozen=True, eq=False)
class Effect:
    """One slope, in the data's own sign. Estimates are followed by their 95% bounds."""

    name: str  # as in `Margins.parameters`
    per: str  # such as "a year"
    at_sites: Floats  # (3, site)
    mean: Floats  # (3,): over the sites

    @property
    def of_scale(self) -> bool:
        return self.name.startswith("log_scale")

    @property
    def rising(self) -> np.ndarray:
        """(site,): whether the interval lies above 0."""
        return self.at_sites[1] > 0

    @property
    def falling(self) -> np.ndarray:
        return self.at_sites[2] < 0


def fitted_effects(model: GevModel | None, maxima: xr.DataArray) -> list[Effect]:
    """The slopes in the trend and the covariates.

    The mean's interval allows for errors that the sites share, since they see the same blocks.
    """
    if model is None or not (changes := model.design.changes()):
        return []
    mean_sd = np.linalg.norm(site_influence(model, maxima).mean(axis=0), axis=1)
    covariates = model.design.covariates()
    effects = []
    for name, k in changes.items():
        is_negated = name.startswith("location") and maxima.attrs.get("extreme") == "min"
        slopes = -model.coefficients[:, k] if is_negated else model.coefficients[:, k]
        per = "a year" if counts_years(maxima) else "per unit of time"
        if term_of(name) in covariates:
            per = f"per unit of {term_of(name)}"
        at_sites = slopes + np.outer(_BOUNDS, np.sqrt(model.covariance[:, k, k]))
        effects.append(Effect(name, per, at_sites, slopes.mean() + _BOUNDS * mean_sd[k]))
    return effects
