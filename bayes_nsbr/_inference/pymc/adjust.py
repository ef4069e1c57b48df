"""The adjusted likelihood as a tensor: on regions, and in a model that a user wrote.

A user's variables x reach the likelihood only through theta(x). Near the mode they move it along
the columns of its Jacobian, so those are the directions to adjust, as if they were a design.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad
from scipy import optimize

from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._inference.adjust.adjustment import Adjusted, LocalLikelihood
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.pymc.op import loglik_tensor
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._types import Floats

Objective = Callable[[Floats], tuple[float, Floats]]
_STEP = 1e-5
_RUNS_PER_DIRECTION = 2  # with fewer, the score's covariance is too noisy to give a shape


def adjusted_tensor(adjusted: Adjusted, phi: Any, loglik: Callable[[Any], Any]) -> Any:
    """The adjusted log-likelihood at `phi`, given the plain one as a function."""
    step = phi - adjusted.centre
    if not len(adjusted.shape):
        return adjusted.magnitude * loglik(adjusted.origin + step)
    value = loglik(adjusted.origin + pt.dot(adjusted.shape, step)) + pt.sum(adjusted.tilt * step)
    slope = adjusted.gradient - pt.dot(adjusted.precision / 4, step)
    return value - pt.softplus(value - adjusted.ceiling - pt.sum(slope * step))


class _UserModel:
    """theta and the log density so far, as functions of the continuous free variables in a row."""

    def __init__(self, model: pm.Model, theta: Any) -> None:
        self._point = model.initial_point(random_seed=0)
        free = model.continuous_value_vars
        if not free:
            raise InputError("The model has no continuous variable to adjust for. Add the priors.")
        self._shapes = {v.name: self._point[v.name].shape for v in free}
        self.start = np.concatenate([self._point[v.name].ravel() for v in free]).astype(float)
        (theta,) = model.replace_rvs_by_values([theta])
        logp = model.logp()
        slope = pt.dvector("slope of the likelihood")
        slopes: Any = grad(logp + pt.sum(slope * theta), free, disconnected_inputs="ignore")
        # These graphs are small and are called a few hundred times, so compiling would not pay.
        options: dict[str, Any] = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        self._theta = pm.compile(model.value_vars, theta, **options)
        self._logp = pm.compile(
            [slope, *model.value_vars],
            [logp, pt.concatenate([s.ravel() for s in slopes])],
            **options,
        )
        self._inputs = model.value_vars

    def _values(self, x: Floats) -> list[Floats]:
        parts = np.split(x, np.cumsum([math.prod(shape) for shape in self._shapes.values()]))
        point = self._point | {
            name: part.reshape(shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=False)
        }
        return [np.asarray(point[v.name], v.dtype) for v in self._inputs]

    def theta(self, x: Floats) -> Floats:
        return np.array(self._theta(*self._values(x)), float)

    def mode(self, objective: Objective, weight: float, start: Floats) -> Floats:
        """The maximum of the log density plus `weight` times the `objective` of theta."""

        def loss(x: Floats) -> tuple[float, Floats]:
            if np.isfinite(theta := self.theta(x)).all():
                value, slope = objective(theta)
                logp, gradient = self._logp(weight * slope, *self._values(x))
                if np.isfinite(logp + value + gradient.sum()):
                    return -float(logp + weight * value), -gradient
            return wall, np.zeros_like(x)

        # Beyond a bound the loss is only a little higher, as a line search gives up at infinity.
        wall = math.inf
        options = {"maxiter": 300, "ftol": 1e-11}
        with np.errstate(all="ignore"):
            if (wall := loss(start)[0] + 1) == math.inf:
                raise InputError(
                    "The model's density or its parameters are not finite at its initial point. "
                    "Give each term a prior within its bounds, and check model.debug()."
                )
            return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x

    def jacobian(self, x: Floats) -> Floats:
        return _differences(self.theta, x)

    def precision(self, x: Floats) -> Floats:
        """Minus the Hessian of the log density."""
        slope = np.zeros_like(self.theta(x))
        matrix = _differences(lambda at: self._logp(slope, *self._values(at))[1], x)
        return -(matrix + matrix.T) / 2


def _differences(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    columns = [function(x + step) - function(x - step) for step in _STEP * np.eye(len(x))]
    return np.column_stack(columns) / (2 * _STEP)


def _span(jacobian: Floats, surface: Surface) -> Floats:
    """A basis of the columns, in which a unit step moves a field by 1 in root mean square."""
    scale = surface.process.join(
        np.full((2, surface.regions), math.sqrt(surface.regions)),
        np.ones(len(surface.process.free)),
    )[:, None]
    size = np.linalg.norm(jacobian / scale, axis=0)
    if not (moves := size > 1e-9).any():
        raise InputError("No variable of the model moves the dependence, so nothing is adjusted.")
    axes, values, _ = np.linalg.svd(jacobian[:, moves] / scale / size[moves], full_matrices=False)
    return scale * axes[:, values > 1e-6]


def _informed_weight(local: LocalLikelihood, by_variable: Floats, precision: Floats) -> float:
    """The magnitude weight over the directions that the data fix, and not the prior.

    A flexible field has many rough directions, in which pairs are nearly independent. An average
    over all of them would be far too high for the smooth ones, which are all that the data reach.
    """
    moves = np.abs(by_variable).max(axis=0) > 1e-9
    values, axes = np.linalg.eigh(precision[np.ix_(moves, moves)])
    root = (
        local.sandwich.root.T @ by_variable[:, moves] @ (axes / np.sqrt(np.maximum(values, 1e-6)))
    )
    modes, spread, _ = np.linalg.svd(root, full_matrices=False)
    variance = np.maximum(np.square(modes.T @ local.sandwich.whitened).sum(axis=1), 1.0)
    share = spread**2 / (spread**2 + variance)
    return float(share.sum() / (share @ variance))


def adjust_to_model(surface: Surface, theta: Any, adjustment: str) -> Any:
    """The adjusted log-likelihood at the tensor `theta` of the current model's variables."""
    model = _UserModel(pm.modelcontext(None).root, theta)
    # Far from the data the likelihood is flat, so the climb starts near the stationary fit.
    flat = stationary_start(surface.likelihood, surface.regions)
    x = model.mode(lambda at: (-0.5 * np.sum((at - flat) ** 2), flat - at), 25.0, model.start)
    x = model.mode(surface.value_and_gradient, 1.0, x)
    noise = score_variance(surface, model.theta(x))

    def expand(x: Floats) -> tuple[LocalLikelihood, Floats, bool]:
        jacobian = model.jacobian(x)
        span = _span(jacobian, surface)
        local = LocalLikelihood(surface, span, np.zeros(span.shape[1]), model.theta(x), noise)
        if wide := _RUNS_PER_DIRECTION * local.size > noise.groups:
            by_variable = np.linalg.lstsq(span, jacobian)[0]
            local.weight = _informed_weight(local, by_variable, model.precision(x))
        return local, span, wide

    weight = expand(x)[0].weight
    x = model.mode(surface.value_and_gradient, weight, x)
    if surface.rows.layers > 1:  # The table follows the family's parameter to this model's mode.
        surface = Surface(surface.at(model.theta(x)), surface.design)
        x = model.mode(surface.value_and_gradient, weight, x)
    local, span, wide = expand(x)
    centre = model.theta(x)
    if wide and adjustment == "curvature":
        message = (
            f"The model moves the dependence in {local.size} directions, which are too many for "
            f"{noise.groups} runs of blocks to adjust one by one. So the likelihood "
            f"takes one weight, {local.weight:.3g}, which is right only on average. Check by "
            'simulation the intervals that matter. adjustment="magnitude" silences this.'
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    if wide or adjustment == "magnitude":
        adjusted = local.magnitude()
        return adjusted.magnitude * loglik_tensor(surface, theta + span @ adjusted.origin)

    # A model that is not linear also leaves the span. That `rest` takes the magnitude's weight.
    pull = surface.information(centre) @ span + 1e-3 * span
    phi = pt.dot(np.linalg.solve(span.T @ pull, pull.T), theta - centre)
    rest = theta - centre - pt.dot(span, phi)
    shrink = math.sqrt(local.weight)
    tilt = pt.sum((local.weight - shrink) * surface.value_and_gradient(centre)[1] * rest)
    return adjusted_tensor(
        local.curvature(np.zeros((local.size,) * 2)),
        phi,
        lambda at: loglik_tensor(surface, centre + pt.dot(span, at) + shrink * rest) + tilt,
    )
