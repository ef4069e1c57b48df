"""The model in PyMC, for users to extend and to sample in their own way."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayes_nsbr._inference.adjust.gaussian import laplacian
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.pymc.adjust import adjusted_tensor
from bayes_nsbr._inference.pymc.op import loglik_tensor
from bayes_nsbr._model.prior import FIELDS, Lambda
from bayes_nsbr._model.terms import check_keywords, takes_terms
from bayes_nsbr._model.variograms.base import Variogram
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats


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
    data = prepare(z, blocks=5, run_length=run_length)
    with serial_blas():
        likelihood = likelihood_of(data, pairs, family, terms)
        problem = pose(data, likelihood, regions, penalty=penalty, lam=lam)
        return model_of(problem.posterior(adjustment))


def model_of(posterior: Posterior) -> pm.Model:
    """The PyMC model of a posterior on regions."""
    prior, process = posterior.prior, posterior.process
    # Where a variogram has coordinates of its own, what users see is derived from those.
    coded = type(process.variogram)._decode is not Variogram._decode
    with pm.Model(coords={"region": posterior.region_names}) as model:
        fields = [
            _field(posterior, f, name + "_coded" * coded) for f, name in enumerate(process.fields)
        ]
        shared = [
            _started(f"{p.name}_free", start)
            for p, start in zip(process.free, process.split(posterior.centre)[1], strict=True)
        ]
        phi = pt.concatenate([*fields, *(value[None] for value in shared)])
        wide = [pt.broadcast_to(field, (prior.count,)) for field in fields]
        for name, value in process.show(wide, shared, pt).items():
            if name not in model.named_vars:
                pm.Deterministic(name, value, dims="region" if value.ndim else None)
        lift = phi - posterior.gaussian.level_mean
        precision = prior.level_weight
        group = np.unique(np.column_stack([prior.slot, prior.level_group]), axis=0)[:, 1]
        means = pt.zeros(group.max() + 1)[group].inc(lift / np.bincount(group)[group])
        pm.Potential(
            "level_prior", -0.5 * pt.sum(np.bincount(prior.level_group, precision) * means**2)
        )
        value = adjusted_tensor(
            posterior.adjusted, phi, lambda at: loglik_tensor(posterior.surface, at[prior.slot])
        )
        pm.Potential("pairwise", value)
    return model


def _flat(value: Any, start: Any) -> Any:
    return pt.zeros_like(value)


def _half_normal(value: Any, start: Any) -> Any:
    return pm.logp(pm.HalfNormal.dist(1.0), value)


def _at_start(rv: Any, size: Any, start: Any) -> Any:
    return start


def _started(name: str, start: Any, logp: Any = _flat, **options: Any) -> Any:
    """A variable that samplers begin at `start`. With an `initval`, PyMC could not copy it."""
    return pm.CustomDist(
        name, pt.constant(start, dtype="float64"), logp=logp, support_point=_at_start, **options
    )


def _field(posterior: Posterior, f: int, name: str) -> Any:
    """Add one field and its smoothing prior to the model, and return its free parameters."""
    prior = posterior.prior
    centre, lam = prior.process.split(posterior.centre)[0][f], prior.lam[f]
    if lam == math.inf:
        shared = _started(f"{name}_shared", centre[0])
        pm.Deterministic(name, pt.full(prior.count, shared), dims="region")
        return shared[None]
    if f in prior.learned:
        values, lam = _learned_field(posterior, f, centre)
        values = pm.Deterministic(name, values, dims="region")
    else:
        values = _started(name, centre, dims="region")
    if prior.rank and prior.lam[f] != 0:
        gap = values[prior.edges[:, 0]] - values[prior.edges[:, 1]]
        energy = pt.sum(pt.abs(gap) if prior.power == 1 else pt.square(gap))
        pm.Potential(f"{FIELDS[f]}_smoothing", -lam * energy)
    return values


def _learned_field(posterior: Posterior, f: int, centre: Floats) -> tuple[Any, Any]:
    """A field and its lambda, non-centred along each mode as far as the data leave it free."""
    prior = posterior.prior
    name = FIELDS[f]
    gaussian = posterior.gaussian
    typical_scale = math.exp(gaussian.log_scale[0][f])
    log = pm.distributions.transforms.log
    scale = _started(f"{name}_scale", typical_scale, _half_normal, default_transform=log)
    lam = prior.lam_of(scale)
    pm.Deterministic(f"log_lam_{name}", pt.log(lam))

    roughness, axes = np.linalg.eigh(laplacian(prior.count, prior.edges, np.ones(len(prior.edges))))
    roughness[: prior.count - prior.rank] = 0
    own = prior.process.split(prior.slot)[0][f]
    precision = posterior.adjusted.precision + 0.01 * np.eye(len(posterior.adjusted.centre))
    known = 1 / np.diag(axes.T @ np.linalg.inv(precision)[np.ix_(own, own)] @ axes)
    total = known + roughness / scale**2
    mean = axes.T @ centre * (known + roughness / typical_scale**2) / total
    scores = pm.Flat(f"{name}_scores", shape=prior.count)
    # The normalising factor of the field, and the Jacobian of the change of variables.
    pm.Potential(f"{name}_normaliser", -prior.rank * pt.log(scale) - 0.5 * pt.sum(pt.log(total)))
    return pt.dot(axes, mean + scores / pt.sqrt(total)), lam
