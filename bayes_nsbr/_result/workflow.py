"""A result as the groups that ArviZ's plots and checks take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_nsbr._diagnostics.replicates import DistanceClasses
from bayes_nsbr._inference.sampling.sampled import GRID, over_regions
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.families.base import has_method
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.prior_draws import draw_prior
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.problem import problem_of
from bayes_nsbr._result.records.events import SHORTEST_PERIOD
from bayes_nsbr._result.records.simulated import SimulatedRecords
from bayes_nsbr._seeds import RiskStream, generator, whole_seed
from bayes_nsbr._types import Floats

if TYPE_CHECKING:
    from bayes_nsbr._result.result import Result

_PRIOR_DRAWS = 1000
_REPLICATES = 100
_CLASSES, _SITES = 8, 100


def arviz_groups(result: Result) -> dict[str, xr.Dataset]:
    """Every group that the result can give."""
    rng = generator(result.seed, RiskStream.WORKFLOW)
    groups = _posterior_groups(result.idata, result.site_draws())
    if "adjustment" in result.specification:  # The prior behind `as_result` is not known.
        problem = problem_of(result)
        prior = problem.prior
        if problem.tuned:  # A tuned lambda is scaled down with the likelihood.
            prior = prior.at(np.multiply(prior.lam, result.idata.attrs["likelihood_weight"]))
        groups["prior"] = _prior_group(prior, problem.names, rng)
    if has_method(result._process.family, "simulate"):
        groups |= _predictive_groups(result._draws, result.margins, rng)
    return groups


def _posterior_groups(idata: xr.DataTree, site_draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Those of `idata`, its adjusted log-likelihood, and the draws at the sites as one chain."""
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    if "adjusted_loglik" in groups.get("sample_stats", ()):
        total = groups["sample_stats"]["adjusted_loglik"]
        groups["log_likelihood"] = total.to_dataset(name="pairwise")
    at_sites = site_draws.reset_coords(drop=True).rename(sample="draw").expand_dims(chain=[0])
    groups["posterior_sites"] = at_sites.assign_coords(draw=np.arange(at_sites.sizes["draw"]))
    return groups


def _prior_group(prior: Prior, names: Floats, rng: np.random.Generator) -> xr.Dataset:
    """Draws of the prior on the regions `names`, laid out like the posterior's."""
    values = draw_prior(prior, _PRIOR_DRAWS, rng)
    return over_regions({name: draws[None] for name, draws in values.items()}, names)


def _predictive_groups(
    draws: Draws, margins: Margins, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The dependence by distance in the record, and in simulated ones."""
    if margins.series is None:
        return _of_maxima(draws, margins.frechet.values, rng)
    return _of_events(draws, margins, rng)


def _of_maxima(draws: Draws, z: Floats, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Extremal coefficients by distance in the record `z`, and in one like it from each draw."""
    classes = DistanceClasses.of(draws.sites, z, np.zeros(z.shape[1], int), _CLASSES, _SITES, rng)
    if classes is None:
        return {}
    own = draws.at(classes.index).take(_REPLICATES)
    replicates = np.array(
        [classes.coefficients(draw.simulate(classes.blocks, rng)) for draw in own]
    )
    filled = classes.counts > 0
    found = np.vstack([classes.observed, replicates])[:, filled]
    return _by_distance("extremal_coefficient", found, classes.distance[filled], draws)


def _of_events(draws: Draws, margins: Margins, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The share of a site's 2-year extremes that another has in the same event."""
    records = SimulatedRecords.of(draws, margins, _SITES, _REPLICATES, whole_seed(rng))
    if not len(records.pairs):
        return {}
    groups = records.pairs_by_distance(_CLASSES)
    found = records.shares(groups, np.array([SHORTEST_PERIOD]))[..., 0]
    distance = np.array([records.sites.distance(*group.T).mean() for group in groups])
    return _by_distance("joint_exceedance", found, distance, draws)


def _by_distance(name: str, found: Floats, distance: Floats, draws: Draws) -> dict[str, xr.Dataset]:
    """The two groups, from a statistic (record, class) whose first record is the real one."""
    units = {"units": "km"} if draws.sites.spherical else {}
    classes = {"distance": ("distance", distance, units)}
    grid = {"chain": [0], "draw": np.arange(len(found) - 1)}
    return {
        "observed_data": xr.Dataset({name: ("distance", found[0])}, classes),
        "posterior_predictive": xr.Dataset(
            {name: ((*GRID, "distance"), found[None, 1:])}, grid | classes
        ),
    }


def for_installed_arviz(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> Any:
    """An InferenceData, or from ArviZ 1.0 a DataTree."""
    import arviz

    copies: dict[str, Any] = {name: group.copy() for name, group in groups.items()}
    if int(arviz.__version__.split(".")[0]):
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs))} | copies)
    return arviz.InferenceData(attrs=dict(attrs), **copies)
