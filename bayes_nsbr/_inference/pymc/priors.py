"""The priors as PyMC variables, which can be drawn from and whose log densities can be computed.

Each variable's first parameter is where samplers start. With an `initval`, PyMC could not copy it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_nsbr._geometry.graphs import laplacian
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._model.prior import FIELDS, Prior
from bayes_nsbr._model.prior_draws import draw_field, draw_scale, draw_shared
from bayes_nsbr._types import Floats


def _at_start(rv: Any, size: Any, start: Any, *parameters: Any) -> Any:
    return start


def _variable(name: str, law: Any, start: Any, *parameters: Any, **options: Any) -> Any:
    """A scalar or a vector, with the `logp` and the single `draw` of a `law`."""
    core = "(n)" if np.ndim(start) else "()"
    return pm.CustomDist(
        name,
        pt.constant(start, dtype="float64"),
        *parameters,
        logp=law.logp,
        random=law.random,
        support_point=_at_start,
        signature=f"{core}{',()' * len(parameters)}->{core}",
        **options,
    )


@dataclass(frozen=True, eq=False)
class _Law:
    prior: Prior

    def draw(self, rng: np.random.Generator, *parameters: float) -> Any:
        raise NotImplementedError

    def random(self, start: Any, *parameters: Any, rng: Any = None, size: Any = None) -> Floats:
        shape = () if size is None else tuple(size)
        given = [np.broadcast_to(value, shape) for value in parameters]
        draws = [self.draw(rng, *(float(v[k]) for v in given)) for k in np.ndindex(shape)]
        return np.reshape(draws, shape + np.shape(draws[0]))


def _normal(value: Any, mean: Any, precision: Any) -> Any:
    return pm.logp(pm.Normal.dist(mean, precision**-0.5), value)


@dataclass(frozen=True, eq=False)
class _Shared(_Law):
    """The shared parameter at this `place`, or at the anisotropy's its two coordinates."""

    place: int

    @property
    def is_ring(self) -> bool:
        return self.prior.levels_kernel.ring == 2 * self.prior.count + self.place

    def logp(self, value: Any, start: Any) -> Any:
        levels = self.prior.levels_kernel
        group = levels.group[2 * self.prior.count + self.place]
        if not self.is_ring:
            return _normal(value, levels.mean[group], levels.precision[group])
        log_size = 0.5 * pt.log(pt.sum(value**2, axis=-1) + 1e-12)
        radial = _normal(log_size, levels.mean[group], levels.precision[group])
        return radial - 2 * log_size - math.log(2 * math.pi)

    def draw(self, rng: np.random.Generator, *parameters: float) -> Any:
        shared = draw_shared(self.prior, rng)
        return shared[self.place : self.place + 2] if self.is_ring else shared[self.place]


@dataclass(frozen=True, eq=False)
class _Scale(_Law):
    f: int

    def logp(self, value: Any, start: Any) -> Any:
        mean, sd = self.prior.scale_priors[self.f]
        return pm.logp(pm.LogNormal.dist(mean, sd) if sd else pm.HalfNormal.dist(1.0), value)

    def draw(self, rng: np.random.Generator, *parameters: float) -> Any:
        return draw_scale(self.prior, self.f, rng)


@dataclass(frozen=True, eq=False)
class _Field(_Law):
    """Field `f` on the regions, given its lambda and the smoothness that stretches its level."""

    f: int

    def level(self, values: Any, stretch: Any) -> Any:
        """The log density of its level."""
        levels = self.prior.levels_kernel
        own = self.prior.process.split(levels.group)[0][self.f]
        groups = np.unique(own)
        means = pt.dot(values, (own[:, None] == groups) / levels.size[groups])
        mean, precision = levels.mean[groups], levels.precision[groups]
        if levels.stretched[groups].any():
            mean = levels.pivot + stretch * (mean - levels.pivot)
            precision = precision / stretch**2
        return pt.sum(_normal(means, mean, precision))

    def smoothing(self, values: Any, lam: Any) -> Any:
        """Minus its penalty."""
        prior = self.prior
        gap = values[prior.edges[:, 0]] - values[prior.edges[:, 1]]
        return -lam * pt.sum(pt.abs(gap) if prior.power == 1 else pt.square(gap))

    @property
    def is_smoothed(self) -> bool:
        return bool(self.prior.rank) and self.prior.lam[self.f] not in (0, math.inf)

    def logp(self, value: Any, start: Any, lam: Any, stretch: Any) -> Any:
        values = pt.broadcast_to(value, (self.prior.count,))  # One value may stand for all.
        total = self.level(values, stretch)
        if self.is_smoothed:
            normaliser = self.prior.rank / self.prior.power * pt.log(lam)
            total += self.smoothing(values, lam) + normaliser
        return total

    def draw(self, rng: np.random.Generator, *parameters: float) -> Any:
        field = draw_field(self.prior, self.f, parameters[0], parameters[1], rng)
        return field[0] if self.prior.lam[self.f] == math.inf else field


@dataclass(frozen=True, eq=False)
class _Scores(_Law):
    """A field with a learned scale, non-centred along each mode as far as the data leave it free.

    In the `axes` of the regions' graph, each mode has the precision `known` from the data and its
    `roughness` over tau^2 from the prior. The scores are the modes, standardised by the two.
    """

    field: _Field
    axes: Floats
    roughness: Floats
    known: Floats
    pull: Floats  # each mode's mean times its precision

    def precision(self, scale: Any) -> Any:
        return self.known + self.roughness / scale**2

    def values(self, scores: Any, scale: Any) -> Any:
        precision = self.precision(scale)
        return pt.dot(self.axes, self.pull / precision + scores / pt.sqrt(precision))

    def logp(self, value: Any, start: Any, scale: Any, stretch: Any) -> Any:
        own = self.field.logp(self.values(value, scale), start, self.prior.lam_of(scale), stretch)
        return own - 0.5 * pt.sum(pt.log(self.precision(scale)))

    def draw(self, rng: np.random.Generator, *parameters: float) -> Any:
        scale, stretch = parameters
        values = self.field.draw(rng, float(self.prior.lam_of(np.array(scale))), stretch)
        precision = self.precision(scale)
        return (self.axes.T @ values - self.pull / precision) * np.sqrt(precision)


def add_shared(posterior: Posterior) -> list[Any]:
    """Add the learned shared parameters to the model. Returns them on their free scales."""
    prior = posterior.prior
    start = prior.process.split(posterior.centre)[1]
    shared: list[Any] = []
    for place, parameter in enumerate(prior.process.free):
        law = _Shared(prior, place)
        if law.is_ring:
            point = _variable(f"{parameter.name}_point", law, start[place : place + 2])
            for k, own in enumerate(prior.process.free[place : place + 2]):
                shared.append(pm.Deterministic(f"{own.name}_free", point[k]))
        elif len(shared) == place:
            shared.append(_variable(f"{parameter.name}_free", law, start[place]))
    return shared


def add_field(posterior: Posterior, f: int, name: str, shared: list[Any]) -> tuple[Any, Any]:
    """Add one field to the model. Returns its free values, and the log density of its level."""
    prior = posterior.prior
    law = _Field(prior, f)
    centre = prior.process.split(posterior.centre)[0][f]
    lam: Any = pt.constant(prior.lam[f] if prior.rank else 0.0, dtype="float64")
    stretch = pt.constant(1.0, dtype="float64")
    if prior.levels_kernel.stretched.any():
        stretch = prior.process.free[0]._bounded(shared[0], pt)
    if prior.lam[f] == math.inf:
        free = _variable(f"{name}_shared", law, centre[0], lam, stretch)[None]
        values = pm.Deterministic(name, pt.full(prior.count, free[0]), dims="region")
    elif f in prior.learned:
        typical = math.exp(posterior.gaussian.log_scale[0][f])
        log = pm.distributions.transforms.log
        scale = _variable(f"{FIELDS[f]}_scale", _Scale(prior, f), typical, default_transform=log)
        lam = prior.lam_of(scale)
        pm.Deterministic(f"log_lam_{FIELDS[f]}", pt.log(lam))
        standardised = _scores(posterior, law, centre, typical)
        scores = _variable(
            f"{FIELDS[f]}_scores", standardised, np.zeros(prior.count), scale, stretch
        )
        free = values = pm.Deterministic(name, standardised.values(scores, scale), dims="region")
    else:
        free = values = _variable(name, law, centre, lam, stretch, dims="region")
    if law.is_smoothed:
        pm.Deterministic(f"{FIELDS[f]}_smoothing", law.smoothing(values, lam))
    return free, law.level(values, stretch)


def _scores(posterior: Posterior, law: _Field, centre: Floats, typical_scale: float) -> _Scores:
    prior = posterior.prior
    roughness, axes = np.linalg.eigh(laplacian(prior.count, prior.edges, np.ones(len(prior.edges))))
    roughness[: prior.count - prior.rank] = 0
    own = prior.process.split(prior.slot)[0][law.f]
    precision = posterior.adjusted.precision + 0.01 * np.eye(len(posterior.adjusted.centre))
    known = 1 / np.diag(axes.T @ np.linalg.inv(precision)[np.ix_(own, own)] @ axes)
    pull = axes.T @ centre * (known + roughness / typical_scale**2)
    return _Scores(prior, law, axes, roughness, known, pull)
