"""The model in PyMC, for users to extend and to sample in their own way."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.covariates import VariesWith
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.pymc.adjust import adjusted_tensor
from bayes_nsbr._inference.pymc.op import loglik_tensor
from bayes_nsbr._inference.pymc.priors import add_field, add_shared
from bayes_nsbr._inference.varying import varying
from bayes_nsbr._model.prior import Lambda
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import check_keywords, takes_terms
from bayes_nsbr._model.user_priors import Priors
from bayes_nsbr._model.variograms.base import Variogram
from bayes_nsbr._threads import serial_blas


@takes_terms
def build_model(
    z: Frechet,
    regions: ArrayLike,
    *,
    penalty: str = "l2",
    lam: Lambda = "learn",
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    adjustment: str = "curvature",
    run_length: int | None = None,
    priors: Priors = None,
    threshold: float | None = None,
    varies_with: VariesWith = None,
    **terms: Any,
) -> pm.Model:
    """The model on given regions in PyMC, to extend or to sample in your own way.

    Differences between neighbouring regions have a Markov random field prior, and the levels of
    the log-sill and the log-range a weak normal one.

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
    pymc.Model
        It has `log_sill` and `log_range` over `region`, and starts at their highest mode. The
        potential "pairwise" is the adjusted likelihood.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> model = nsbr.build_model(z, np.where(x < 0.5, "west", "east"), lam=1)
    >>> [variable.name for variable in model.free_RVs]
    ['log_sill', 'log_range']
    """
    check_keywords(terms, build_model)
    data = prepare(z, blocks=5, run_length=run_length, threshold=threshold)
    data = varying(data, varies_with)
    with serial_blas():
        likelihood = likelihood_of(data, pairs, family, terms, priors=priors)
        problem = pose(data, likelihood, regions, penalty=penalty, lam=lam)
        return model_of(problem.posterior(adjustment))


def coded_names(process: Process) -> list[str]:
    """The model's names for the two fields of theta.

    Where a variogram has coordinates of its own, what users see is derived from those.
    """
    is_coded = type(process.variogram)._decode is not Variogram._decode
    return [f"{name}_coded" if is_coded else name for name in process.fields]


def model_of(posterior: Posterior) -> pm.Model:
    """The PyMC model of a posterior on regions."""
    prior = posterior.prior
    process = posterior.process
    with pm.Model(coords={"region": posterior.region_names}) as model:
        shared = add_shared(posterior)
        added = [
            add_field(posterior, f, name, shared) for f, name in enumerate(coded_names(process))
        ]
        fields, levels = zip(*added, strict=True)
        pm.Deterministic("level_prior", levels[0] + levels[1])
        wide = [pt.broadcast_to(field, (prior.count,)) for field in fields]
        for name, value in process.show(wide, shared, pt).items():
            if name not in model.named_vars:
                pm.Deterministic(name, value, dims="region" if value.ndim else None)
        phi = pt.concatenate([*fields, *(value[None] for value in shared)])
        value = adjusted_tensor(
            posterior.adjusted, phi, lambda at: loglik_tensor(posterior.surface, at[prior.slot])
        )
        pm.Potential("pairwise", value)
    return model
