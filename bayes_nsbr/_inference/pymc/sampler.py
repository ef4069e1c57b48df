"""A posterior's PyMC model, sampled by PyMC's own NUTS."""

import warnings

import pymc as pm
import xarray as xr

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.pymc.model import model_of
from bayes_nsbr._model.prior import FIELDS
from bayes_nsbr._threads import cores


def run_pymc(
    posterior: Posterior,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float,
    thin: int,
) -> xr.DataTree:
    """What `run_nuts` gives."""
    process = posterior.process
    kept = [*process.fields, *(p.name for p in process.free)]
    kept += [f"log_lam_{FIELDS[f]}" for f in posterior.prior.learned]
    with model_of(posterior), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "QuadPotentialFullAdapt")
        trace = pm.sample(
            draws * thin,
            tune=tune,
            chains=chains,
            cores=min(chains, cores()),
            nuts_sampler="pymc",
            init="adapt_full",  # The sill and the range are strongly correlated.
            target_accept=target_accept,
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    groups = {}
    for name in ("posterior", "sample_stats"):
        group = trace[name].to_dataset() if isinstance(trace, xr.DataTree) else trace[name]
        thinned = group.isel(draw=slice(None, None, thin))
        if name == "sample_stats":
            thinned["diverging"] = thinned["diverging"].copy(
                data=group["diverging"].values.reshape(chains, draws, thin).any(axis=2)
            )
        chosen = thinned[kept] if name == "posterior" else thinned
        groups[name] = chosen.assign_coords(draw=range(draws))
    return xr.DataTree.from_dict(groups)
