"""The model in PyMC, for users to extend and to sample in their own way."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.adjustment import Adjusted
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.gaussian import laplacian
from bayes_nsbr._inference.op import loglik_tensor
from bayes_nsbr._inference.posterior import Posterior
from bayes_nsbr._inference.prior import FIELDS, LEVEL_SD, Lambda, Prior
from bayes_nsbr._inference.problem import pose
from bayes_nsbr._likelihood.pairwise import Likelihood, Surface
from bayes_nsbr._threads import serial_blas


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
) -> pm.Model:
    """A `pm.Model` with `log_sill` and `log_range` over `region`, started at their highest mode.

    Neighbour differences have a Laplace ("l1") or Gaussian ("l2") Markov random field prior, and
    each field's level a weak normal one. `lam` is as in `fit_map`, or "learn" for a hyperprior, for
    one field or both. The potential "pairwise" is the likelihood under the `adjustment`:
    "curvature", "magnitude" or "none". Its score variance treats runs of `run_length` blocks as
    independent; by default the length follows the data's autocorrelation.
    """
    data = prepare(z, blocks=5)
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
    prior, adjusted, gaussian = posterior.prior, posterior.adjusted, posterior.gaussian
    with pm.Model(coords={"region": problem.names}) as model:
        phi = pt.concatenate([_field(posterior, f) for f in (0, 1)])
        lift = phi - gaussian.level_mean
        level = np.unique(np.column_stack([prior.slot, prior.level_group]), axis=0)[:, 1]
        means = pt.zeros(level.max() + 1)[level].inc(lift / np.bincount(level)[level])
        pm.Potential("level_prior", -0.5 * pt.sum(pt.square(means / LEVEL_SD)))
        pm.Potential("pairwise", _adjusted(posterior.surface, prior, adjusted, phi))
    return model


def _adjusted(surface: Surface, prior: Prior, adjusted: Adjusted, phi: Any) -> Any:
    step = phi - adjusted.centre
    if not len(adjusted.shape):
        return adjusted.power * loglik_tensor(surface, (adjusted.origin + step)[prior.slot])
    moved = adjusted.origin + pt.dot(adjusted.shape, step)
    value = loglik_tensor(surface, moved[prior.slot]) + pt.sum(adjusted.tilt * step)
    slope = adjusted.gradient - pt.dot(adjusted.precision / 4, step)
    return value - pt.softplus(value - adjusted.ceiling - pt.sum(slope * step))


def _field(posterior: Posterior, f: int) -> Any:
    """Add one field and its smoothing prior to the model, and return its free parameters."""
    prior, name = posterior.prior, FIELDS[f]
    centre, lam = posterior.centre.reshape(2, -1)[f], prior.lam[f]
    if lam == math.inf:
        shared = pm.Flat(f"log_{name}_shared", initval=centre[0])
        pm.Deterministic(f"log_{name}", pt.full(prior.count, shared), dims="region")
        return shared[None]
    if f in prior.learned:
        values, lam = _learned_field(posterior, f)
    else:
        values = pm.Flat(f"log_{name}", dims="region", initval=centre)
    if prior.rank and prior.lam[f] != 0:
        gap = values[prior.edges[:, 0]] - values[prior.edges[:, 1]]
        pm.Potential(
            f"{name}_smoothing", -lam * pt.sum(pt.abs(gap) if prior.power == 1 else pt.square(gap))
        )
    return values


def _learned_field(posterior: Posterior, f: int) -> tuple[Any, Any]:
    """A field and its lambda, non-centred along each mode as far as the data leave it free."""
    prior, name, gaussian = posterior.prior, FIELDS[f], posterior.gaussian
    scale = pm.HalfNormal(f"{name}_scale", 1.0, initval=math.exp(gaussian.log_scale[0][f]))
    lam = prior.lam_of(scale)
    pm.Deterministic(f"log_lam_{name}", pt.log(lam))

    roughness, axes = np.linalg.eigh(laplacian(prior.count, prior.edges, np.ones(len(prior.edges))))
    roughness[: prior.count - prior.rank] = 0
    own = prior.slot.reshape(2, -1)[f]
    precision = posterior.adjusted.precision + 0.01 * np.eye(len(posterior.adjusted.centre))
    known = 1 / np.diag(axes.T @ np.linalg.inv(precision)[np.ix_(own, own)] @ axes)
    total = known + roughness / scale**2
    typical = known + roughness * math.exp(-2 * gaussian.log_scale[0][f])
    mean = axes.T @ posterior.centre.reshape(2, -1)[f] * typical / total
    scores = pm.Flat(f"{name}_scores", shape=prior.count)
    # The normalising factor of the field, and the Jacobian of the change of variables.
    pm.Potential(f"{name}_normaliser", -prior.rank * pt.log(scale) - 0.5 * pt.sum(pt.log(total)))
    return pm.Deterministic(
        f"log_{name}", pt.dot(axes, mean + scores / pt.sqrt(total)), dims="region"
    ), lam


def pairwise_potential(
    z: Frechet,
    log_sill: Any,
    log_range: Any,
    *,
    regions: ArrayLike | None = None,
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    weight: float = 1.0,
    name: str = "pairwise",
) -> Any:
    """Add `weight` times the pairwise log-likelihood to the current PyMC model, as a potential.

    `log_sill` and `log_range` are tensors: scalars, or a value per site, or with `regions` a value
    per region in the labels' sorted order. At a weight of 1 the posterior is far too narrow. Take
    the weight from `sample(z, regions, adjustment="magnitude").attrs["likelihood_weight"]`.
    """
    data = prepare(z)
    if not weight > 0:
        raise InputError(f"weight must be positive, not {weight!r}.")
    labels = np.arange(len(data.sites)) if regions is None else encode(regions, data.sites)[0]
    surface = Surface(
        Likelihood(data.z, data.sites, resolve_pairs(pairs, data.sites), family), labels
    )
    fields = []
    for label, value in (("log_sill", log_sill), ("log_range", log_range)):
        value = pt.as_tensor_variable(value)
        if value.ndim > 1 or value.type.shape not in ((), (None,), (surface.count,)):
            raise InputError(
                f"{label} has shape {value.type.shape}. Give a scalar, or {surface.count} values: "
                f"one per {'site' if regions is None else 'region'}."
            )
        fields.append(
            pt.specify_shape(value, surface.count) if value.ndim else pt.full(surface.count, value)
        )
    return pm.Potential(name, weight * loglik_tensor(surface, pt.concatenate(fields)))
