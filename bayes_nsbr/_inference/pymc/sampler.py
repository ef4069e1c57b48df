"""A posterior's PyMC model, sampled by PyMC's own NUTS."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.pymc.model import coded_names, model_of
from bayes_nsbr._inference.sampling.density import adjusted_logliks, density_inputs
from bayes_nsbr._inference.sampling.sampled import Sampled
from bayes_nsbr._model.prior import FIELDS
from bayes_nsbr._threads import cores


def run_pymc(
    posterior: Posterior, chains: int, draws: int, tune: int, accept: float, thin: int, seed: int
) -> Sampled:
    """One iteration in `thin` is kept, and counts as divergent if any of them was."""
    with model_of(posterior), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "QuadPotentialFullAdapt")
        trace = pm.sample(
            draws * thin,
            tune=tune,
            chains=chains,
            cores=min(chains, cores()),
            nuts_sampler="pymc",
            init="adapt_full",  # The sill and the range are strongly correlated.
            target_accept=accept,
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    values, steps = (
        trace[name].to_dataset() if isinstance(trace, xr.DataTree) else trace[name]
        for name in ("posterior", "sample_stats")
    )
    values = values.isel(draw=slice(None, None, thin))
    statistics = {str(k): v.values[:, ::thin] for k, v in steps.items() if v.ndim == 2}
    statistics["diverging"] = steps["diverging"].values.reshape(chains, draws, thin).any(axis=2)

    prior = posterior.prior
    names = [*coded_names(prior.process), *(f"{p.name}_free" for p in prior.process.free)]
    theta = np.dstack([values[name].values for name in names])
    log_scale = np.zeros((chains, draws, 2))
    for f in prior.learned:
        log_scale[..., f] = np.log(values[f"{FIELDS[f]}_scale"].values)
    phi = theta[..., np.unique(prior.slot, return_index=True)[1]]
    statistics["adjusted_loglik"] = adjusted_logliks(phi, density_inputs(posterior))
    about = {"inference_library": "pymc", "tuning_steps": tune}
    return Sampled(posterior, theta, log_scale, statistics, about)
