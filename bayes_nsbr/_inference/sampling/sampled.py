"""Draws of one posterior, whichever sampler made them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._model.prior import FIELDS
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._types import Floats

GRID = ("chain", "draw")


@dataclass(frozen=True)
class Sampled:
    """`theta` is (chain, draw, parameter), and `log_scale` (chain, draw, field) the two log tau.

    The `statistics` are the sampler's, each (chain, draw). `about` names the sampler, and holds
    what is known of the run as a whole, such as its diagnostics.
    """

    posterior: Posterior
    theta: Floats
    log_scale: Floats
    statistics: dict[str, Floats]
    about: dict[str, Any] = field(default_factory=dict)

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    def values(self) -> Values:
        """As users see them: the fields (chain, draw, column), the terms and learned lambdas."""
        prior = self.posterior.prior
        values = self.posterior.process.decode(self.theta)
        for f in prior.learned:
            values[f"log_lam_{FIELDS[f]}"] = np.log(prior.lam_of(np.exp(self.log_scale[..., f])))
        return values

    def log_priors(self) -> Values:
        """The log density of each prior that users can set, (chain, draw)."""
        return self.posterior.prior.log_densities(self.theta, self.log_scale)

    def to_idata(self) -> xr.DataTree:
        """For ArviZ, with the fields over the regions."""
        index = dict(zip(GRID, map(np.arange, self.theta.shape), strict=False))
        about = dict(self.about)
        maker = {key: about.pop(key) for key in ("inference_library", "tuning_steps")}
        groups = {
            "posterior": over_regions(self.values(), self.posterior.region_names).assign_attrs(
                maker
            ),
            "sample_stats": xr.Dataset({k: (GRID, v) for k, v in self.statistics.items()}, index),
            "log_prior": xr.Dataset({k: (GRID, v) for k, v in self.log_priors().items()}, index),
        }
        idata = xr.DataTree.from_dict(groups)
        idata.attrs.update(about)
        return idata


def over_regions(values: Values, names: Floats) -> xr.Dataset:
    """Draws (chain, draw) or (chain, draw, region) as a group for ArviZ."""
    # With text labels, the pair plot of arviz-plots 0.8 fails if a scalar comes first or last.
    first, second, *scalars = values
    table = xr.Dataset(
        {k: ((*GRID, "region")[: values[k].ndim], values[k]) for k in (first, *scalars, second)}
    )
    grid = {dim: np.arange(table.sizes[dim]) for dim in GRID}
    return table.assign_coords(grid).assign_coords(region=names)
