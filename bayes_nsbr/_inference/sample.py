"""The posterior on given regions."""

import warnings
from collections.abc import Callable
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning, InputError, require_count
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.nuts import run_nuts
from bayes_nsbr._inference.posterior import Posterior
from bayes_nsbr._inference.prior import Lambda
from bayes_nsbr._inference.problem import pose
from bayes_nsbr._inference.verdict import (
    MAX_RHAT,
    MIN_ESS,
    record_warnings,
    ridge_warnings,
    sampler_health,
    sampler_warnings,
)
from bayes_nsbr._seeds import Seed, settle
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats

MIN_BLOCKS = 10


def sample(
    z: Frechet,
    regions: ArrayLike,
    *,
    penalty: str = "l2",
    lam: Lambda = "learn",
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    adjustment: str = "curvature",
    run_length: int | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    seed: Seed = None,
) -> xr.DataTree:
    """Sample the posterior of the model that `build_model` describes, with NUTS.

    Pass the result of `fit_margins` as `z`, so that the margins' uncertainty counts. The DataTree's
    posterior holds `log_sill` and `log_range` over `region`, and `log_lam_sill` and `log_lam_range`
    where lambda is learned. Left unset, `target_accept` starts at 0.85 and rises if there are
    divergences or poor mixing, which also makes the run longer. Remaining doubts give a FitWarning.
    """
    check_sampler(draws, tune, chains, target_accept)
    data, seed = prepare(z, blocks=MIN_BLOCKS), settle(seed)
    with serial_blas():
        problem = pose(
            data,
            regions,
            penalty=penalty,
            lam=lam,
            pairs=pairs,
            family=family,
            run_length=run_length,
        )
        posterior = problem.posterior(adjustment)
        idata = draw_checked(posterior, problem.names, draws, tune, chains, target_accept, seed)
    for note in doubts(idata, data, problem.surface.likelihood.distance):
        warnings.warn(note, FitWarning, stacklevel=2)
    return idata


def check_sampler(draws: int, tune: int, chains: int, target_accept: float | None) -> None:
    require_count("draws", draws, 8)
    require_count("tune", tune, 10)
    require_count("chains", chains)
    if target_accept is not None and not (
        isinstance(target_accept, Real) and 0 < target_accept < 1
    ):
        raise InputError(f"target_accept must be between 0 and 1, not {target_accept!r}.")


def draw_checked(
    posterior: Posterior,
    names: Floats,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float | None,
    seed: int,
    start_run: Callable[[], Callable[[], None] | None] = lambda: None,
) -> xr.DataTree:
    """Draws, with their diagnostics as attributes.

    `start_run` is called before each run of the sampler, and may return its progress callback.
    """
    thin = 1
    for accept in (0.85, 0.95, 0.99) if target_accept is None else (target_accept,):
        idata = run_nuts(
            posterior,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            target_accept=accept,
            thin=thin,
            names=names,
            advance=start_run(),
        )
        health = sampler_health(idata)
        # In a run that is long enough to pass, poor mixing earns a longer one, thinned.
        slow = chains * draws >= 5 * MIN_ESS and (
            health["rhat"] >= MAX_RHAT or health["ess_bulk"] <= MIN_ESS
        )
        if not (health["divergences"] or slow):
            break
        thin += slow
    idata.attrs.update(health, target_accept=accept, likelihood_weight=posterior.adjusted.weight)
    return idata


def doubts(idata: xr.DataTree, data: Data, distance: Floats) -> list[str]:
    """The warnings that draws from `draw_checked` deserve, given the pairs' distances."""
    posterior = idata["posterior"].to_dataset()
    log_sill, log_range = (np.concatenate(posterior[k].values) for k in ("log_sill", "log_range"))
    health = {key: idata.attrs[key] for key in ("rhat", "ess_bulk", "divergences")}
    short = record_warnings(len(data.z), log_sill.shape[1], data.margins is not None)
    return (
        sampler_warnings(health)
        + short
        + ridge_warnings(log_sill, log_range, distance, posterior["region"].values)
    )
