"""The posterior on given regions."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning, InputError, require_count
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.doubts import (
    MAX_RHAT,
    MIN_ESS,
    range_warnings,
    record_warnings,
    sampler_health,
    sampler_warnings,
)
from bayes_nsbr._inference.influence import influence_warnings
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.coarse import TOLERANCE, coarse_inputs
from bayes_nsbr._inference.sampling.nuts import run_nuts
from bayes_nsbr._model.prior import Lambda
from bayes_nsbr._model.terms import check_keywords, takes_terms
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats

MIN_BLOCKS = 10
SAMPLERS = ("compiled", "pymc")
_ACCEPT = (0.85, 0.95, 0.99)
_LONGEST = 4  # times as long as the first run, for the last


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
    **terms
        The shared terms below.

    Returns
    -------
    xarray.DataTree
        Draws for ArviZ. The group `posterior` holds `log_sill` and `log_range` over (chain, draw,
        region), each learned term, and `log_lam_sill` and `log_lam_range` where lambda is learned.
        The attributes hold the worst `rhat`, the least `ess_bulk` and the `divergences`.
        If like pairs were pooled for speed, `density_error` estimates the most that this moves any
        mean, in posterior standard deviations. It is at most 0.03.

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
    data = prepare(z, blocks=MIN_BLOCKS, run_length=run_length)
    seed = whole_seed(seed)
    with serial_blas():
        likelihood = likelihood_of(data, pairs, family, terms)
        posterior = pose(data, likelihood, regions, penalty=penalty, lam=lam).posterior(adjustment)
        idata = draw_checked(posterior, settings, seed)
    for note in posterior_warnings(idata, posterior):
        warnings.warn(note, FitWarning, stacklevel=2)
    return idata


@dataclass(frozen=True)
class Chains:
    """A sampler's checked settings. Without a `target_accept`, a poor run is tried again."""

    count: int
    draws: int
    tune: int
    target_accept: float | None = None
    sampler: str = SAMPLERS[0]

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 8)
        require_count("tune", self.tune, 10)
        require_count("chains", self.count)
        rate = self.target_accept
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < 1):
            raise InputError(f"target_accept must be between 0 and 1, not {rate!r}.")


def draw_checked(
    posterior: Posterior, chains: Chains, seed: int, report: Callable[[float], None] | None = None
) -> xr.DataTree:
    """Draws, with their diagnostics as attributes. `report` is told the fraction of a run done."""
    visited: list[Floats] = []
    coarse = None
    if chains.sampler != "pymc":
        coarse = coarse_inputs(posterior, np.random.default_rng(seed))

    def run(**options: Any) -> xr.DataTree:
        nonlocal coarse
        if chains.sampler == "pymc":
            from bayes_nsbr._inference.pymc.sampler import run_pymc

            return run_pymc(posterior, **options)
        if coarse is not None:
            idata = run_nuts(posterior, coarse, report=report, visited=visited, **options)
            if idata.attrs["density_error"] <= TOLERANCE:
                return idata
            coarse = None
        return run_nuts(posterior, report=report, visited=visited, **options)

    accept = chains.target_accept or _ACCEPT[0]
    thin = 1
    for tries_left in reversed(range(1 if chains.target_accept else len(_ACCEPT))):
        idata = run(
            draws=chains.draws,
            tune=chains.tune,
            chains=chains.count,
            seed=seed,
            target_accept=accept,
            thin=thin,
        )
        health = sampler_health(idata)
        if not tries_left:
            break
        again = _remedy(health, chains.count * chains.draws, accept, thin, last=tries_left == 1)
        if again == (accept, thin):
            break
        accept, thin = again
    idata.attrs.update(health, target_accept=accept, likelihood_weight=posterior.adjusted.weight)
    return idata


def _remedy(
    health: dict[str, float], draws: int, accept: float, thin: int, *, last: bool
) -> tuple[float, int]:
    """The rate and the thinning for the next run: the same again, if another would not help."""
    poor = draws >= 5 * MIN_ESS and (health["rhat"] >= MAX_RHAT or health["ess_bulk"] <= MIN_ESS)
    if health["divergences"]:
        accept = _ACCEPT[_ACCEPT.index(accept) + 1]
    elif poor and last:  # The highest rate doubles the steps, and helps only against divergences.
        accept = _ACCEPT[1]
    if not poor:
        return accept, thin
    least = MIN_ESS * thin / health["ess_bulk"]
    # Length alone will not free a stranded chain, and a first bridge seldom needs it.
    if not last or not least < _LONGEST:
        return accept, 2
    return accept, max(thin + 1, min(math.ceil(2 * least), _LONGEST))  # The size is noisy.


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
