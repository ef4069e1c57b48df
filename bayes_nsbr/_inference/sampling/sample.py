"""The posterior on given regions."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.covariates import VariesWith
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.doubts import (
    range_warnings,
    record_warnings,
    sampler_warnings,
)
from bayes_nsbr._inference.influence import influence_warnings
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.checked import Chains, draw_checked
from bayes_nsbr._inference.varying import varying
from bayes_nsbr._model.prior import Lambda
from bayes_nsbr._model.terms import check_keywords, takes_terms
from bayes_nsbr._model.user_priors import Priors
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._threads import serial_blas

MIN_BLOCKS = 10


@takes_terms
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
    priors: Priors = None,
    threshold: float | None = None,
    varies_with: VariesWith = None,
    **terms: Any,
) -> xr.DataTree:
    """Sample the posterior of the sills and ranges on given regions.

    The model is that of `build_model`, and the sampler is NUTS, the No-U-Turn sampler. Any
    reason to distrust the draws gives a `FitWarning`.

    Parameters
    ----------
    z
        Maxima on the unit Fréchet scale, (time, site). With real data pass the result of
        `fit_margins`, so that the margins' uncertainty counts.
    regions
        A label per site. Sites with one label share a sill and a range: see `simulate`.
    penalty
        The prior on the differences between neighbouring regions' log-sills and log-ranges: "l2"
        is Gaussian, and "l1" Laplace.
    lam
        That prior's strength, lambda. "learn" samples it, and "holdout" tunes it on held-out
        blocks. A number or a pair (sill, range) fixes it, from 0 for no smoothing to inf for one
        shared value.
    pairs
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array of
        site positions. A scheme gives the same pairs in every call.
    family
        "brown-resnick", "inverted" or "mixture", as in `simulate`. "auto" lets the data choose.
    adjustment
        How to correct for counting each value in many pairs: "curvature" in each direction,
        "magnitude" by one power, or "none", whose intervals are far too narrow.
    run_length
        How many consecutive blocks (rows of the data) count as one independent replicate. By
        default it is chosen from their autocorrelation.
    draws
        Draws to keep from each chain.
    tune
        Steps of each chain that tune the sampler, and are thrown away.
    chains
        The number of independent chains.
    target_accept
        The acceptance rate that tuning aims at. Left unset, it starts at 0.85 and rises if there
        are divergences or poor mixing, which also makes the run longer.
    seed
        A whole number or a NumPy generator, which makes the call repeatable.
    priors
        A central 95% interval for any of "sill" and "range" (their levels over the domain), the
        shared terms, and "sill_scale" and "range_scale" (how much neighbouring regions differ), as
        in ``{"range": (20, 200)}``. A term with a prior is learned.
    threshold
        A probability, such as 0.95. The rows of `z` are then the steps of a series, each value is
        censored at that probability, and years are the blocks. Margins of a series bring their own.
    varies_with
        What the strength of the dependence changes with: "time", "season", a dict such as
        ``{"enso": a value per block}``, or a list of those. See `fit`.
    **terms
        The shared terms below.

    Returns
    -------
    xarray.DataTree
        Draws for ArviZ. The group `posterior` holds `log_sill` and `log_range` over (chain, draw,
        region), each learned term, and `log_lam_sill` and `log_lam_range` where lambda is learned.
        `log_prior` has the log density of each prior that can be set.
        The attributes hold the worst `rhat`, the least `ess_bulk` and the `divergences`.
        If like pairs were pooled for speed, `density_error` estimates the most that this moves any
        mean, in posterior standard deviations. It is at most 2 / sqrt(all draws), and 0.1.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> idata = nsbr.sample(z, np.where(x < 0.5, "west", "east"), seed=0)
    >>> sill = np.exp(idata["posterior"]["log_sill"])
    >>> float((sill.sel(region="east") > sill.sel(region="west")).mean()) > 0.99
    True
    """
    check_keywords(terms, sample)
    settings = Chains(chains, draws, tune, target_accept)
    data = prepare(z, blocks=MIN_BLOCKS, run_length=run_length, threshold=threshold)
    data = varying(data, varies_with)
    seed = whole_seed(seed)
    with serial_blas():
        likelihood = likelihood_of(data, pairs, family, terms, priors=priors)
        posterior = pose(data, likelihood, regions, penalty=penalty, lam=lam).posterior(adjustment)
        idata = draw_checked(posterior, settings, seed).to_idata()
    for note in posterior_warnings(idata, posterior):
        warnings.warn(note, FitWarning, stacklevel=2)
    return idata


def posterior_warnings(idata: xr.DataTree, posterior: Posterior) -> list[str]:
    """The warnings that draws from `draw_checked` deserve."""
    draws = idata["posterior"].to_dataset()
    process = posterior.process
    log_sill, log_range = (np.concatenate(draws[k].values) for k in process.fields)
    health = {key: idata.attrs[key] for key in ("rhat", "ess_bulk", "divergences")}
    likelihood = posterior.surface.likelihood
    observations = likelihood.observations
    return (
        sampler_warnings(health)
        + record_warnings(observations.n_blocks, posterior.prior.count, observations.estimated)
        + range_warnings(log_sill, log_range, likelihood.distance, posterior.region_names, process)
        + influence_warnings(posterior)
    )
